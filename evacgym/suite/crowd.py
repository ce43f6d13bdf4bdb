"""A crowd's casualties, in the same rollout as `compare`."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PyTree

from evacgym.core.errors import InputError
from evacgym.envs.bridges.crowd import for_crowd
from evacgym.envs.description import GUIDANCE_V1
from evacgym.envs.make import make_pure
from evacgym.rollout.actor import Act, Actor, Home
from evacgym.rollout.crowd import Outcomes, crowd_rollout
from evacgym.rollout.play import Numbers, play
from evacgym.rollout.regret import CausalBound
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim.episode import seed_key
from evacgym.sim.view import View
from evacgym.suite.definition import Case, Definition
from evacgym.suite.entrants import Entrant, Unfit
from evacgym.suite.sampling import Sampler


class CrowdScorer:
    """An entrant in the cases of one task."""

    def __init__(self, entrant: Entrant, task: Definition) -> None:
        self.entrant, self.task = entrant, task
        actor, radius = entrant.actor, task.options.get("radius")
        if radius is None or _is_a_warden(actor):
            self.actor = _in(actor, Home(task.env.id, entrant.options))
        elif actor.host:
            raise Unfit(f"{actor.label} plans for the whole crowd, which no warden sees")
        else:
            self.actor = each_warden(_in(actor, Home(GUIDANCE_V1.id)), radius)

    def exact(self, case: Case) -> None:
        """A crowd has too many states."""

    def sampler(self, case: Case) -> Sampler:
        scenario, task = self.task.tuned(case), self.task
        try:
            start = self.actor.start(scenario)
        except InputError as error:
            raise Unfit(str(error)) from None
        # Padded alike, the buildings share what is compiled. A policy of `compare` knows nothing of padding.
        is_padded = task.unseen and self.entrant.actor.home is not None
        world = make_pure(task.env.id, **case.options).world if is_padded else make_world(scenario)
        rollout, key = crowd_rollout(world, self.actor, start, task.is_sparing), seed_key(case.seed)
        causal = None
        if task.top == "causal bound" and not task.unseen:  # twenty buildings' tolls would outlast all their episodes
            causal = _causal_bound(*task.buildings.test, *task.overrides.items())

        def chunk(numbers: Numbers) -> np.ndarray:
            if causal is None:
                return Outcomes.of(np.asarray(play(rollout, key, numbers).outcomes)).casualties
            _, expected = causal.play(rollout, key, numbers)
            return expected

        size = 32 if task.unseen else 64

        def in_chunks(numbers: Numbers) -> np.ndarray:
            """The last is filled out with repeats, so that one size is compiled."""
            width = min(size, len(numbers))
            parts = np.resize(numbers, (-(-len(numbers) // width), width))
            return np.concatenate([chunk(part) for part in parts])[: len(numbers)]

        return in_chunks


@lru_cache(maxsize=1)
def _causal_bound(building: str, *overrides: tuple[str, object]) -> CausalBound:
    """It takes seconds to set up, and serves three tasks and every agent."""
    scenario = load_scenario(building, dict(overrides))
    return CausalBound(scenario, make_world(scenario))


def _in(actor: Actor, home: Home) -> Actor:
    return actor if actor.home is None else for_crowd(replace(actor, home=home))


def _is_a_warden(actor: Actor) -> bool:
    """Whether it was made for a warden's view: the user's own agent of the task, or weights trained with a radius."""
    home = actor.home
    return home is not None and (not home.portable or home.options.get("radius") is not None)


def each_warden(actor: Actor, radius: int) -> Actor:
    """It is asked once for each node at which people stand, and is shown only the people within `radius` of that.

    It remembers only what all wardens see, which is the clock and the sightings.
    """

    def start(scenario: Scenario) -> _Wardens:
        near = jnp.asarray(scenario.building.graph.hops <= radius)
        return _Wardens(near, scenario.layout.tail, actor.start(scenario))

    return replace(actor, start=start, act=_EachWarden(actor.act))


class _Wardens(NamedTuple):
    near: Bool[Array, "nodes nodes"]
    tail: Int[Array, " arcs"]
    own: PyTree  # the actor's memory


class _Round(NamedTuple):
    waiting: Bool[Array, " nodes"]  # the wardens who have yet to ask
    requests: Int[Array, " arcs"]


@dataclass(frozen=True)
class _EachWarden:
    act: Act

    def __call__(self, memory: _Wardens, view: View, key: Array) -> tuple[_Wardens, Array]:
        def ask(seen: Bool[Array, " nodes"]) -> tuple[PyTree, Array]:
            part = view._replace(standing=view.standing * seen, walking=view.walking * seen[memory.tail])
            return self.act(jax.tree.map(lambda leaf: leaf, memory.own), part, key)  # it may write into its memory

        def next_warden(so_far: _Round) -> _Round:
            node = so_far.waiting.argmax()
            _, requests = ask(memory.near[node])
            return _Round(so_far.waiting.at[node].set(False), jnp.where(memory.tail == node, requests, so_far.requests))

        first = _Round(view.standing > 0, jnp.zeros(memory.tail.shape, jnp.int32))
        last = jax.lax.while_loop(lambda so_far: so_far.waiting.any(), next_warden, first)
        own, _ = ask(jnp.zeros_like(first.waiting))
        return memory._replace(own=own), last.requests
