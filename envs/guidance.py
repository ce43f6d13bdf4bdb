"""`Guidance-v0` and `Wardens-v0`: an instruction for each node, and the whole crowd."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from evacgym.rollout.actions import require_shape
from evacgym.scenario.geometry import make_geometry
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim import episode
from evacgym.sim.layout import Size
from evacgym.sim.observation import Observation, action_mask, observe
from evacgym.sim.threat.danger import Danger
from evacgym.sim.view import Sighting, View, follow

from .changes import COMPACT, GRAPH, LOCAL
from .observations.seen import Place, Seen
from .outcomes import at_nodes, in_hindsight, make_weights, no_danger, score, totals
from .pure import PureEnv, with_features


class State(NamedTuple):
    episode: episode.State
    struck: Danger | None  # in the second just played, if asked for


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Guidance(PureEnv):
    """One controller gives every node its action."""

    weights: Float[Array, "2"]
    hindsight: bool = field(metadata={"static": True})

    @classmethod
    def build(
        cls,
        scenario: Scenario,
        size: Size,
        exposure_weight: float = 0.0,
        escape_weight: float = 0.0,
        hindsight: bool = False,
    ) -> Self:
        weights = make_weights(exposure_weight, escape_weight)
        return cls(make_world(scenario, size), make_geometry(scenario, size), weights, hindsight)

    def start(self, key: Array) -> State:
        return State(episode.reset(self.world, key), no_danger(self.world) if self.hindsight else None)

    def advance(self, state: State, action: Array) -> tuple[State, Array]:
        world, before = self.world, state.episode
        after = episode.step(world, before, self._requests(episode.observe(before), action))
        change = (getattr(after.crowd, k) - getattr(before.crowd, k) for k in ("casualties", "exposure", "escaped"))
        reward = score(self.weights, *change) / jnp.maximum(episode.head_count(world), 1)
        return State(after, world.tracker.danger(before.track) if self.hindsight else None), reward

    def _redraw(self, state: State, key: Array) -> State:
        return state._replace(episode=episode.reseed(self.world, state.episode, key))

    def observe(self, state: State) -> Observation:
        return self._show(self._seen(episode.observe(state.episode)))

    def _seen(self, view: View) -> Seen:
        return Seen(view, {"action_mask": action_mask(self.world.layout)})

    def _graph(self, seen: Seen) -> Observation:
        return observe(self.world.layout, self.geometry, seen.view, self.world.horizon, walking=True)

    def _requests(self, view: View, action: Array) -> Int[Array, " arcs"]:
        nodes = self.world.layout.kind.shape
        require_shape(action, nodes, (1,))
        return follow(self.world.layout, view, jnp.broadcast_to(action, nodes))

    def _for_batches(self) -> Self:
        env = super()._for_batches()
        return replace(env, world=episode.compact(env.world))

    def terminated(self, state: State) -> Array:
        return episode.ended(self.world, state.episode)

    def info(self, state: State) -> dict[str, Array]:
        return totals(state.episode.crowd, episode.head_count(self.world)) | in_hindsight(self.world, state.struck)

    def picture(self, state: State) -> tuple[Array, Sighting, Array]:
        track = state.episode.track
        return at_nodes(self.world, state.episode.crowd), track.threat.at, self.world.tracker.danger(track).seen


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Wardens(Guidance):
    """The same, with an agent for each node. All get the same reward."""

    # JAX tells dataclasses apart by their fields alone, and would run the code that it compiled for Guidance.
    many_agents: bool = field(default=True, metadata={"static": True})

    def advance(self, state: State, action: Array) -> tuple[State, Array]:
        state, reward = super().advance(state, action)
        return state, jnp.full(self.world.layout.kind.shape, reward)

    def _seen(self, view: View) -> Seen:
        return super()._seen(view)._replace(place=Place.at(jnp.arange(len(self.world.layout.kind), dtype=jnp.int32)))

    def _graph(self, seen: Seen) -> Observation:
        return super()._graph(seen) | {"own": jnp.eye(len(self.world.layout.kind), dtype=jnp.float32)}

    def _own_keys(self) -> dict[str, tuple[str, ...]]:
        return {GRAPH: ("own", "action_mask"), COMPACT: ("place", "action_mask"), LOCAL: ("features", "action_mask")}

    def terminated(self, state: State) -> Array:
        return jnp.full(self.world.layout.kind.shape, super().terminated(state))


def view_as_shown(env: Guidance, view: View) -> Observation:
    return with_features(env, env._show(env._seen(view)))


def requests_of(env: Guidance, view: View, action: Array) -> Int[Array, " arcs"]:
    return env._requests(view, action)
