"""From the scenarios of a batch to what the exact solver needs of each, or to the reason that it cannot serve."""

from typing import cast

import numpy as np

from evacgym.core.errors import require_memory
from evacgym.envs.evacuee import Evacuee
from evacgym.envs.evacuees import Evacuees
from evacgym.envs.guidance import Guidance
from evacgym.envs.oracles.subclasses import fields_in_use
from evacgym.envs.pure import PureEnv
from evacgym.rollout.regret import SUPPORTED as _OF_REGRETS
from evacgym.sim import people as engine
from evacgym.sim.rules import Supported, rules_of
from evacgym.sim.threat.kinds import MovingThreat
from evacgym.solvers.markov import backward
from evacgym.solvers.markov.chain import count_states
from evacgym.solvers.markov.joint import can_be_full, count_places, require_room
from evacgym.solvers.markov.model import Model, make_model

from .pool import Pool

Simulated = Evacuee | Evacuees | Guidance

_WOULD_WORK = (
    "An oracle needs a patrol or a random-walk: give Evacuee-v0 threat='patrol', and the others a scenario such as "
    "evacgym.load_scenario('acyclic-school', ['threat.kind=patrol']). evacgym.compare has a bound for any threat"
)
_FIELDS = {"weights", "hindsight", "others", "others_memory", "others_act", "people"}
_FIELDS |= {"many_agents", "choices", "can_press", "casualties_by_node", "near"}
_NO_CHAIN = {**_OF_REGRETS.reasons, "static": "a static threat has no moves to foresee"}
_SUPPORTED = Supported(
    "a batch's oracle",
    _OF_REGRETS.rules | _FIELDS,
    {kind: f"{reason}. {_WOULD_WORK}" for kind, reason in _NO_CHAIN.items()},
)


def models_of(pool: Pool, with_table: bool) -> list[Model]:
    _SUPPORTED.require(rules_of(pool.envs.world) | fields_in_use(pool.envs))
    envs = cast(list[Simulated], pool.on_the_host())
    _require_room(envs, with_table)
    return [_model(env) for env in envs]


def is_alone(env: PureEnv) -> bool:
    return isinstance(env, Evacuee) and not env.others.size


def _model(env: Simulated) -> Model:
    layout, people = env.world.layout, env.world.crowd.standing[:, 0]
    held_up = None if is_alone(env) else can_be_full(layout, int(people.sum()) + isinstance(env, Evacuee))
    if isinstance(env, Evacuee):
        people = engine.starting_places(layout)
    if isinstance(env, Evacuees) and np.ptp(env.people.speed[env.people.inside]):
        held_up = np.ones_like(layout.tail, bool)  # one who is slow walks as the quickest does, and then waits
    return make_model(env.world, env.weights, people, held_up).pruned()


def _require_room(envs: list[Simulated], with_table: bool) -> None:
    states = [count_states(env.world.layout, cast(MovingThreat, env.world.tracker.threat)) for env in envs]
    require_room(max(states), max(count_places(env.world.layout) for env in envs))
    columns = backward.Columns.of(envs[0].world.layout, is_alone(envs[0]))
    size = 4 * max(int(env.world.horizon) for env in envs) * sum(states) * columns.width
    mend = "pass q_values=False to keep the values alone, or use fewer scenarios or a shorter horizon"
    require_memory("the table of Q-values", with_table * size, mend)
