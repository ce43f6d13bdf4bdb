"""`Guidance-v1` and `Wardens-v1`: an action for each arc, which is the engine's own request."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int
from pydantic import Field

from evacgym.core.errors import require_memory
from evacgym.core.schema import Schema, Whole
from evacgym.rollout.actions import require_shape
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import can_press
from evacgym.sim import episode
from evacgym.sim.batching import batch_first, batch_last, rows, take
from evacgym.sim.layout import Layout, Size, allowances, pad
from evacgym.sim.observation import Observation
from evacgym.sim.threat.danger import Danger
from evacgym.sim.view import View

from .changes import COMPACT, GRAPH, LOCAL
from .guidance import Guidance
from .observations.seen import Place, Seen

_OF_PEOPLE = ("nodes", "edges", "globals", "walking")  # the keys that tell of people


class State(NamedTuple):
    episode: episode.State
    struck: Danger | None  # in the second just played, if asked for
    casualties: Int[Array, " nodes"] | None  # the same


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class GuidanceV1(Guidance):
    """One controller says how many ask for each arc."""

    choices: int = field(metadata={"static": True})  # an action is from 0 to one less than this
    can_press: bool = field(metadata={"static": True})  # whether to offer more than a door allows
    casualties_by_node: bool = field(metadata={"static": True})

    @classmethod
    def build(
        cls,
        scenario: Scenario,
        size: Size,
        exposure_weight: float = 0.0,
        escape_weight: float = 0.0,
        hindsight: bool = False,
        casualties_by_node: bool = False,
    ) -> Self:
        require_memory("the mask of actions", 16 * size.arcs * size.request, "lower the capacities, or the crowd")
        plain = Guidance.build(scenario, size, exposure_weight, escape_weight, hindsight)
        actions = size.request + 1, can_press(scenario)
        return cls(plain.world, plain.geometry, plain.weights, hindsight, *actions, bool(casualties_by_node))

    def start(self, key: Array) -> Any:
        return State(*super().start(key), jnp.zeros_like(self.world.layout.kind) if self.casualties_by_node else None)

    def advance(self, state: Any, action: Array) -> tuple[Any, Array]:
        (after, reward), casualties = super().advance(state, action), None
        if self.casualties_by_node:
            requests = self._requests(episode.observe(state.episode), action)
            casualties = episode.casualties_by_node(self.world, state.episode, requests)
        return State(*after, casualties), reward

    def info(self, state: Any) -> dict[str, Array]:
        return super().info(state) | ({"casualties_by_node": state.casualties} if self.casualties_by_node else {})

    def _seen(self, view: View) -> Seen:
        return Seen(view, {"action_limit": self._limit(view)})

    def _requests(self, view: View, action: Array) -> Int[Array, " arcs"]:
        require_shape(action, self.world.layout.tail.shape)
        return jnp.clip(action, 0, self.choices - 1)

    def _limit(self, view: View) -> Int[Array, " arcs"]:
        """The most that it makes sense to ask for."""
        layout = self.world.layout
        door = layout.flow.clip(0, 1) * self.choices if self.can_press else allowances(layout, view.second)
        return _at_tails(layout, view.standing, door.clip(0, self.choices - 1))

    def _mask(self, choices: Observation) -> Array:
        limit = batch_first(choices["action_limit"])
        if self.choices <= 64:  # a CPU copies a short row sooner than it works one out
            return take(np.tri(self.choices, dtype=np.int8), limit)
        return (jnp.arange(self.choices, dtype=jnp.int32) <= limit[..., None]).astype(jnp.int8)


class _Radius(Schema):
    radius: Whole | None = Field(ge=0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class WardensV1(GuidanceV1):
    """The same, with an agent for the arcs that leave each node. All get the same reward."""

    near: Bool[Array, "nodes nodes"] | None = None  # where each agent sees people; None for everywhere

    @classmethod
    def build(
        cls,
        scenario: Scenario,
        size: Size,
        exposure_weight: float = 0.0,
        escape_weight: float = 0.0,
        hindsight: bool = False,
        casualties_by_node: bool = False,
        radius: int | None = None,
    ) -> Self:
        env = super().build(scenario, size, exposure_weight, escape_weight, hindsight, casualties_by_node)
        if (radius := _Radius.parse({"radius": radius}, "Wardens-v1").radius) is None:
            return env
        return replace(env, near=pad(scenario.building.graph.hops <= radius, size.nodes, size.nodes))

    def advance(self, state: Any, action: Array) -> tuple[Any, Array]:
        state, reward = super().advance(state, action)
        return state, jnp.full(self.world.layout.kind.shape, reward)

    def terminated(self, state: Any) -> Array:
        return jnp.full(self.world.layout.kind.shape, super().terminated(state))

    def _seen(self, view: View) -> Seen:
        layout = self.world.layout
        choices = {"action_limit": rows(self._limit(view), layout.arcs[:, 1:])}
        return Seen(view, choices, Place.at(jnp.arange(len(layout.kind), dtype=jnp.int32)), near=self.near)

    def _graph(self, seen: Seen) -> Observation:
        layout, view, of_all = self.world.layout, seen.view, super()._graph

        def within(near: Array) -> Observation:
            part = view._replace(standing=view.standing * near, walking=view.walking * near[layout.tail])
            graph = of_all(seen._replace(view=part))
            return {name: graph[name] for name in _OF_PEOPLE}

        own = {"own": jnp.eye(len(layout.kind), dtype=jnp.float32)}
        return of_all(seen) | own | ({} if self.near is None else jax.vmap(within)(self.near))

    def _requests(self, view: View, action: Array) -> Int[Array, " arcs"]:
        layout = self.world.layout
        require_shape(action, layout.arcs[:, 1:].shape)
        return super()._requests(view, action[layout.tail, layout.action - 1] * (layout.action > 0))

    def _whole(self, state: State) -> Observation:
        return super()._graph(self._unless_forgotten(self._seen(episode.observe(state.episode))))

    def _own_keys(self) -> dict[str, tuple[str, ...]]:
        has_radius = self.near is not None
        return {
            GRAPH: ("own", "action_limit", "action_mask", *(_OF_PEOPLE if has_radius else ())),
            COMPACT: ("place", "action_limit", *(("standing", "walking") if has_radius else ())),
            LOCAL: ("features", "action_mask"),
        }


@batch_last
def _at_tails(layout: Layout, standing: Array, most: Array) -> Array:
    return jnp.minimum(take(standing, layout.tail), most)
