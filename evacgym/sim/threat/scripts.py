"""How each walking threat chooses its next move. None of them sees the crowd.

`start` gives the threat's memory. `choose` is asked whenever the threat stands at a node, with `at.elapsed` the
seconds that it has stood there, and returns the memory and an arc, or −1 to stay a second.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evacgym.building.graph import EXIT, ROOM
from evacgym.sim.layout import Layout
from evacgym.sim.view import Sighting


def pick(key: Array, weights: Array) -> Int[Array, ""]:
    """Draw an index in proportion to its weight. Zeros added at the end do not change the draw."""
    return _quantile(jax.random.uniform(key, dtype=jnp.float32), weights)


def _quantile(share: Float[Array, ""], weights: Array) -> Int[Array, ""]:
    running = jnp.cumsum(weights, dtype=jnp.float32)
    possible = jnp.where(weights > 0, jnp.arange(len(weights), dtype=jnp.int32), 0)
    return jnp.where((running > share * running[-1]) & (weights > 0), possible, possible.max()).min()


class RandomWalk(NamedTuple):
    """Stays one second or takes any edge, all equally likely."""

    def start(self, layout: Layout, node: Array, key: Array) -> None:
        return None

    def options(self, layout: Layout, at: Sighting) -> Bool[Array, " actions"]:
        return (layout.arcs[at.node] >= 0).at[0].set(True)

    def choose(self, layout: Layout, at: Sighting, memory: None, key: Array) -> tuple[None, Array]:
        return None, layout.arcs[at.node, pick(key, self.options(layout, at))]


class Patrol(NamedTuple):
    """Goes on by any edge but the one it came by and those to exits, and stays a while in each room."""

    dwell: Int[Array, ""]

    def start(self, layout: Layout, node: Array, key: Array) -> None:
        return None

    def options(self, layout: Layout, at: Sighting) -> Bool[Array, " actions"]:
        arcs = layout.arcs[at.node]
        inside = (arcs >= 0) & (layout.kind[layout.head[arcs]] != EXIT)
        onward = inside & (layout.head[arcs] != at.previous)
        dwelling = (layout.kind[at.node] == ROOM) & (at.previous >= 0) & (at.elapsed < self.dwell)
        moves = jnp.where(onward.any(), onward, inside) & ~dwelling
        return moves.at[0].set(~moves.any())

    def choose(self, layout: Layout, at: Sighting, memory: None, key: Array) -> tuple[None, Array]:
        return None, layout.arcs[at.node, pick(key, self.options(layout, at))]


class Scripted(NamedTuple):
    """Makes the given moves, then stays."""

    moves: Int[Array, " moves"]  # arcs and stays; the last is a stay

    def start(self, layout: Layout, node: Array, key: Array) -> Array:
        return jnp.zeros((), jnp.int32)

    def choose(self, layout: Layout, at: Sighting, made: Array, key: Array) -> tuple[Array, Array]:
        return jnp.minimum(made + 1, len(self.moves) - 1), self.moves[made]


class Tour(NamedTuple):
    rooms: Int[Array, " legs"]  # numbered among the rooms; −1 where there is none to go to
    leg: Int[Array, ""]


class Sweep(NamedTuple):
    """Goes from room to room by the shortest route, nearer rooms likelier, and begins again when none is left.

    The whole tour is drawn at the start, so that a second costs one look-up.
    """

    dwell: Int[Array, ""]
    horizon: Int[Array, ""]
    targets: Int[Array, " legs"]  # the room fixed for each leg, or −1 to draw it
    rooms: Int[Array, " rooms"]
    seconds: Float[Array, "nodes rooms"]  # infinite to the room itself, and to one that cannot be reached
    action: Int[Array, "rooms nodes"]

    def start(self, layout: Layout, node: Array, key: Array) -> Tour:
        draws = jax.random.uniform(key, self.targets.shape, jnp.float32)

        def add_leg(state: tuple[Array, ...]) -> tuple[Array, ...]:
            tour, leg, here, visited, clock = state
            weights = self.seconds[here] ** -2
            visited = jnp.where(((weights > 0) & ~visited).any(), visited, False) | (self.rooms == here)
            weights = jnp.where(visited, 0, weights)
            drawn = jnp.where(weights.any(), _quantile(draws[leg], weights), -1)
            room = jnp.where(self.targets[leg] >= 0, self.targets[leg], drawn)
            there = jnp.where(room >= 0, self.rooms[room], here)
            clock += jnp.where(there == here, 0, self.seconds[here, room]).astype(jnp.int32) + self.dwell
            return tour.at[leg].set(room), leg + 1, there, visited, clock

        def unfinished(state: tuple[Array, ...]) -> Array:
            _, leg, _, _, clock = state
            return (clock <= self.horizon) & (leg < len(self.targets))

        zero = jnp.zeros((), jnp.int32)
        start: tuple[Array, ...] = self.targets, zero, node, self.rooms == node, zero
        return Tour(jax.lax.while_loop(unfinished, add_leg, start)[0], zero)

    def choose(self, layout: Layout, at: Sighting, tour: Tour, key: Array) -> tuple[Tour, Array]:
        done = (at.node == self.rooms[tour.rooms[tour.leg]]) & (at.elapsed >= self.dwell)
        leg = jnp.minimum(tour.leg + done, len(tour.rooms) - 1)
        action = jnp.where(tour.rooms[leg] >= 0, self.action[tour.rooms[leg], at.node], 0)
        return tour._replace(leg=leg), layout.arcs[at.node, action]
