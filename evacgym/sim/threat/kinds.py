"""Threats. Each is scripted, never reacts to the crowd, and has a random stream of its own."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt32

from evacgym.sim.batching import select
from evacgym.sim.draws import pick
from evacgym.sim.draws.threefry import Key, split
from evacgym.sim.layout import Layout, walk_seconds
from evacgym.sim.threat.danger import Danger
from evacgym.sim.view import Sighting


class ThreatState(NamedTuple):
    at: Sighting  # what a sighting would show now
    memory: Any = None


class Threat(Protocol):
    """A pytree of arrays with these methods. A state is that of one second, its move already chosen."""

    def start(self, layout: Layout, key: Key) -> ThreatState: ...

    def advance(self, layout: Layout, state: ThreatState, key: Key) -> ThreatState: ...

    def danger(self, state: ThreatState) -> Danger: ...

    def redraw(self, layout: Layout, state: ThreatState, key: Key) -> ThreatState:
        """Draw anew, given what has happened, whatever the memory holds of the future."""


def standing_at(node: Array, nodes: Array | None = None) -> Sighting:
    none = jnp.full((), -1, jnp.int32)
    return Sighting(node, none, none, jnp.zeros((), jnp.int32), nodes)


def walk_on(layout: Layout, at: Sighting) -> Sighting:
    """One second later, before any new move is chosen."""
    arrived = (at.arc >= 0) & (at.elapsed + 1 >= walk_seconds(layout.time[at.arc]))
    return Sighting(
        node=jnp.where(arrived, layout.head[at.arc], at.node),
        previous=jnp.where(arrived, at.node, at.previous),
        arc=jnp.where(arrived, -1, at.arc),
        elapsed=jnp.where(arrived, 0, at.elapsed + 1),
    )


def set_off(at: Sighting, arc: Array) -> Sighting:
    """Take `arc`, or stay if it is −1."""
    return at._replace(arc=arc, elapsed=jnp.where(arc >= 0, 0, at.elapsed))


class MovingThreat(NamedTuple):
    """One threat on foot, at speed 1."""

    script: Any  # one of the classes in scripts.py
    spawn: Int[Array, " nodes"]  # weights
    seen: UInt32[Array, "nodes words"]
    deadly: UInt32[Array, "nodes words"]

    def start(self, layout: Layout, key: Key) -> ThreatState:
        spawn_key, memory_key, move_key = split(key, 3)
        node = pick(spawn_key, self.spawn)
        return self._choose(layout, standing_at(node), self.script.start(layout, node, memory_key), move_key)

    def advance(self, layout: Layout, state: ThreatState, key: Key) -> ThreatState:
        return self._choose(layout, walk_on(layout, state.at), state.memory, key)

    def danger(self, state: ThreatState) -> Danger:
        return Danger(self.seen[state.at.node], self.deadly[state.at.node], state.at.arc >> 1)

    def redraw(self, layout: Layout, state: ThreatState, key: Key) -> ThreatState:
        if not hasattr(self.script, "redraw"):
            return state
        return state._replace(memory=self.script.redraw(layout, state.at, state.memory, key))

    def _choose(self, layout: Layout, at: Sighting, memory: Any, key: Key) -> ThreatState:
        memory, arc = self.script.choose(layout, at, memory, key)
        return ThreatState(select(at.arc < 0, set_off(at, arc), at), memory)


class Still(NamedTuple):
    """A threat that stands at each of `nodes`; in a drill, at none."""

    first: Int[Array, ""]
    nodes: Bool[Array, " nodes"] | None
    harm: Danger

    def start(self, layout: Layout, key: Key) -> ThreatState:
        return ThreatState(standing_at(self.first, self.nodes))

    def advance(self, layout: Layout, state: ThreatState, key: Key) -> ThreatState:
        return ThreatState(state.at._replace(elapsed=state.at.elapsed + 1))

    def danger(self, state: ThreatState) -> Danger:
        return self.harm

    def redraw(self, layout: Layout, state: ThreatState, key: Key) -> ThreatState:
        return state
