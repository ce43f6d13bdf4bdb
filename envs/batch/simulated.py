"""A batch's exact answers in the simulator's environments, for one person or for many."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from evacgym.core.errors import InputError, require_memory
from evacgym.envs.evacuee import Evacuee
from evacgym.envs.evacuees import Evacuees
from evacgym.envs.guidance import Guidance, requests_of
from evacgym.envs.oracles.subclasses import fields_in_use
from evacgym.envs.persons import own_mask
from evacgym.envs.pure import PureEnv
from evacgym.rollout.regret import SUPPORTED as _OF_REGRETS
from evacgym.sim import episode
from evacgym.sim import people as engine
from evacgym.sim.batching import batch_first, take
from evacgym.sim.layout import Layout
from evacgym.sim.observation import action_mask
from evacgym.sim.rules import CAMERAS, ONE_SIGHTING, Supported, rules_of
from evacgym.sim.threat.kinds import MovingThreat
from evacgym.sim.threat.tracker import Track
from evacgym.solvers.markov import backward
from evacgym.solvers.markov.chain import count_states
from evacgym.solvers.markov.joint import can_be_full, count_places, require_room
from evacgym.solvers.markov.model import Model, make_model, one_of, stacked

from .evaluator import SimulatedEvaluator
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


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SimulatedAnswers:
    value: Float[Array, " scenarios"]
    table: Float[Array, "seconds rows columns"] | None  # as `backward.Optimum` has it
    first_row: Int[Array, " scenarios"]
    models: Model  # stacked
    _evaluator: SimulatedEvaluator | None
    _why_no_evaluator: str | None = field(metadata={"static": True})
    exact: bool = field(metadata={"static": True})

    gamma = 1.0

    @classmethod
    def of(cls, pool: Pool, keep: bool, progress: Callable[[int], None]) -> Self:
        _SUPPORTED.require(rules_of(pool.envs.world) | fields_in_use(pool.envs))
        envs = cast(list[Simulated], pool.on_the_host())
        _require_room(envs, keep)
        each = [_model(env) for env in envs]
        models, evaluator, why_not = jax.device_put(stacked(each)), None, None
        try:
            evaluator = SimulatedEvaluator.of(each, models, _every(envs[0]))
        except InputError as error:
            why_not = str(error)
        exact = _is_alone(envs[0]) and bool(envs[0].world.tracker.every == 1)
        return cls(*backward.solve(each, keep, progress), models, evaluator, why_not, exact)

    def q_values(self, env: PureEnv, state: PyTree, scenario: Array) -> Float[Array, "*nodes actions"]:
        model, track = one_of(self.models, scenario), _track(env, state)
        layout, is_one = model.layout, isinstance(env, Evacuee)
        node = state.people.node[0] if is_one else jnp.arange(len(layout.kind), dtype=jnp.int32)
        best = self._look_up(model, track, scenario, _columns(model).values.start + node)
        regrets = self._look_up(model, track, scenario, model.moves(track.second, node[..., None], layout.arcs[node]))
        q = best[..., None] - regrets
        if not is_one:
            return jnp.where(action_mask(layout) > 0, q, -jnp.inf)
        return jnp.where(own_mask(layout, state.people)[0] > 0, jnp.where(state.people.standing[0], q, 0), -jnp.inf)

    def regret(self, env: PureEnv, state: PyTree, scenario: Array, action: Array) -> Float[Array, ""]:
        model, track = one_of(self.models, scenario), _track(env, state)
        if model.held_up is None:
            node = state.people.node[0]
            move = model.moves(track.second, node, model.layout.arcs[node, action])
            move = batch_first(move)
            return jnp.where(state.people.standing[0], self._look_up(model, track, scenario, move), 0)
        made, head_count = _moves_made(env, state, action)
        row = self._look_up(model, track, scenario, slice(_columns(model).waits.stop))
        return _summed_regrets(model.layout, row, made) / jnp.maximum(head_count, 1)

    def evaluator(self) -> SimulatedEvaluator:
        if self._evaluator is None:
            raise InputError(self._why_no_evaluator)
        return self._evaluator

    def _look_up(self, model: Model, track: Track, scenario: Array, columns: Array | slice) -> Array:
        row = take(self.first_row, scenario) + model.numbering.state(model.layout, track.threat.at)
        # Written out, the look-ups are a short loop of their own, and wait for the memory many at a time.
        return batch_first(take(self.table, (track.second, batch_first(row), columns)))


def _columns(model: Model) -> backward.Columns:
    return backward.Columns.of(model.layout, model.held_up is None)


def _track(env: PureEnv, state: PyTree) -> Track:
    return state.episode.track if isinstance(env, Guidance) else state.track


def _is_alone(env: Simulated) -> bool:
    return isinstance(env, Evacuee) and not len(env.others)


def _every(env: Simulated) -> int:
    """The seconds between the sightings of one who is alone. For others a policy has no exact value."""
    if not _is_alone(env):
        raise InputError(
            "for_policy is for one person alone, in Evacuee-v0 or Asters-v0, since a crowd has too many states; "
            "estimate its return as the value less its mean regrets"
        )
    if rules_of(env.world) & {CAMERAS, ONE_SIGHTING}:
        raise InputError(
            "for_policy needs timed sightings and no cameras, as in sightings={'every': 5}; otherwise estimate the "
            "return as the value less its mean regrets"
        )
    return int(env.world.tracker.every)


def _model(env: Simulated) -> Model:
    layout, people = env.world.layout, env.world.crowd.standing[:, 0]
    held_up = None if _is_alone(env) else can_be_full(layout, int(people.sum()) + isinstance(env, Evacuee))
    if isinstance(env, Evacuee):
        people = engine.starting_places(layout)
    if isinstance(env, Evacuees) and np.ptp(env.people.speed[env.people.inside]):
        held_up = np.ones_like(layout.tail, bool)  # one who is slow walks as the quickest does, and then waits
    return make_model(env.world, env.weights, people, held_up).pruned()


def _require_room(envs: list[Simulated], keep: bool) -> None:
    states = [count_states(env.world.layout, cast(MovingThreat, env.world.tracker.threat)) for env in envs]
    require_room(max(states), max(count_places(env.world.layout) for env in envs))
    columns = backward.Columns.of(envs[0].world.layout, _is_alone(envs[0]))
    size = 4 * max(int(env.world.horizon) for env in envs) * sum(states) * columns.width
    mend = "pass q_values=False to keep the values alone, or use fewer scenarios or a shorter horizon"
    require_memory("the table of Q-values", keep * size, mend)


def _moves_made(env: PureEnv, state: PyTree, action: Array) -> tuple[Int[Array, " moves"], Array | int]:
    """By those whose rewards count, and how many those are. They follow from behaviours, doors and queues too."""
    if isinstance(env, Guidance):
        requests = requests_of(env, episode.observe(state.episode), action)
        return episode.moves(env.world, state.episode, requests), episode.head_count(env.world)
    after, _ = env.advance(state, action)
    if isinstance(env, Evacuees):
        return engine.moves(env.world.layout, state.people, after.people), episode.head_count(env.world)
    agent = jax.tree.map(lambda values: values[:1], (state.people, after.people))
    return engine.moves(env.world.layout, *agent), 1


def _summed_regrets(layout: Layout, row: Float[Array, " columns"], made: Int[Array, " moves"]) -> Float[Array, ""]:
    of_moves, of_waits = jnp.split(row, [len(layout.kind) + len(layout.tail)])
    moving, entering, waiting = jnp.split(batch_first(made), [len(of_moves), len(row)])
    at_ends = jnp.where(of_waits > 0, entering, -waiting) * of_waits
    return (moving * of_moves).sum() + at_ends.sum()
