"""Evaluating a policy of `Evacuee-v0` exactly, in each scenario of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from evacgym.core.errors import InputError
from evacgym.envs.evacuee import State
from evacgym.envs.pure import PureEnv
from evacgym.sim.batching import Table
from evacgym.sim.rules import CAMERAS, DELAY, ONE_SIGHTING, rules_of
from evacgym.sim.view import Sighting
from evacgym.solvers.markov import backward
from evacgym.solvers.markov.joint import last_places
from evacgym.solvers.markov.model import Model, one_of
from evacgym.solvers.markov.pairs import Pairs, make_pairs, stacked_pairs

from .models import is_alone
from .policies import Evaluation, Policy

_MOST_BYTES = 2**28  # of pairs, which every oracle holds whether or not it is asked about a policy


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SimulatedEvaluator:
    models: Model  # stacked
    pairs: Pairs  # the same
    seconds: int = field(metadata={"static": True})

    @classmethod
    def of(cls, envs: PureEnv, each: Sequence[Model], models: Model) -> Self:
        every, seconds, pairs = _every(envs), max(int(model.horizon) for model in each), []
        for model in each:
            pairs.append(make_pairs(model.chain, min(every, seconds), models.size.places))
            if len(each) * pairs[-1].successors.nbytes > _MOST_BYTES:
                raise InputError("for_policy has too much to hold; use fewer scenarios, or sight the threat more often")
        return cls(models, jax.device_put(stacked_pairs(pairs, models.size.states)), seconds)

    @property
    def every(self) -> int:
        return self.pairs.now.shape[-2]

    @property
    def cells(self) -> int:
        return self.seconds * self.pairs.now.shape[-1] * self.models.size.places

    def sightings(self, scenario: Array) -> Sighting:
        return one_of(self.models, scenario).chain.at

    def evaluate(self, env: PureEnv, scenario: Array, policy: Policy, keep: bool) -> Evaluation:
        model, pairs = one_of((self.models, self.pairs), scenario)
        no_bonus = backward.no_bonus(model, self.seconds, policy)
        found = backward.evaluate(model, pairs, policy, no_bonus)
        visits = jax.grad(lambda bonus: backward.evaluate(model, pairs, policy, bonus).value)(no_bonus)
        return Evaluation(found.value, visits[: self.seconds], found.q if keep else None)

    def look_up(self, q: Table, env: PureEnv, state: State, scenario: Array) -> Float[Array, " actions"]:
        model, pairs = one_of((self.models, self.pairs), scenario)
        layout, track = model.layout, state.track
        pair = now = model.numbering.state(layout, track.threat.at)
        if self.every > 1:
            sighted = model.numbering.state(layout, track.sighting)
            pair = ((pairs.sighted[track.age] == sighted) & (pairs.now[track.age] == now)).argmax()
        node, arc, due = state.people.node[0], state.people.arc[0], state.people.due[0]
        chosen = model.spent_in[model.moves(track.second, node, layout.arcs[node])]
        return q[track.second, pair, jnp.where(arc < 0, chosen, last_places(layout)[arc] - due.clip(0))]


def _every(env: PureEnv) -> int:
    """The seconds between the sightings of one who is alone. For others a policy has no exact value."""
    if not is_alone(env):
        raise InputError(
            "for_policy is for one person alone, in Evacuee-v0 or Asters-v0, since a crowd has too many states; "
            "estimate its return as the value less its mean regrets"
        )
    if rules_of(env.world) & {CAMERAS, ONE_SIGHTING, DELAY}:
        raise InputError(
            "for_policy needs timed sightings and no cameras or delay, as in sightings={'every': 5}; otherwise "
            "estimate the return as the value less its mean regrets"
        )
    return int(np.asarray(env.world.tracker.every).max())  # an option sets it for all the scenarios
