"""How each walking threat chooses its next move. None of them sees the crowd.

`start` gives the threat's memory. `choose` is asked in every second, and returns the memory and an arc, or −1 to stay.
The arc counts only where the threat stands at a node: `at.arc` is then −1, and `at.elapsed` its seconds there.
A script whose memory holds draws for the future also has `redraw`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from evacgym.building.graph import EXIT, ROOM
from evacgym.sim.batching import Table, across, batch_first, batch_last, fold, select, skip_unless, take
from evacgym.sim.draws import pick, quantile, typed
from evacgym.sim.draws.threefry import Key, nth_uniform, split, uniform
from evacgym.sim.layout import Layout
from evacgym.sim.view import Sighting


class RandomWalk(NamedTuple):
    """Stays one second or takes any edge, all equally likely."""

    def start(self, layout: Layout, node: Array, key: Key) -> None:
        return None

    def options(self, layout: Layout, at: Sighting) -> Bool[Array, " actions"]:
        return (layout.arcs[at.node] >= 0).at[0].set(True)

    def choose(self, layout: Layout, at: Sighting, memory: None, key: Key) -> tuple[None, Array]:
        return None, layout.arcs[at.node, pick(key, self.options(layout, at))]


class Patrol(NamedTuple):
    """Goes on by any edge but the one it came by and those to exits, and stays a while in each room."""

    dwell: Int[Array, ""]

    def start(self, layout: Layout, node: Array, key: Key) -> None:
        return None

    def options(self, layout: Layout, at: Sighting) -> Bool[Array, " actions"]:
        return _patrol_options((_ways_inside(layout), layout.kind, self.dwell), at)

    def choose(self, layout: Layout, at: Sighting, memory: None, key: Key) -> tuple[None, Array]:
        action = _patrol_action((_ways_inside(layout), layout.kind, self.dwell), at, batch_first(uniform(key)))
        return None, layout.arcs[at.node, batch_first(action)]


def _ways_inside(layout: Layout) -> Int[Array, "actions nodes"]:
    """Where each move leads, or −1 for one that is a stay, leads out, or is not there."""
    heads = layout.head[layout.arcs]
    return jnp.where((layout.arcs >= 0) & (layout.kind[heads] != EXIT), heads, -1).T


def _patrol_options(tables: tuple[Array, Array, Array], at: Sighting) -> Bool[Array, " actions *batch"]:
    ways, kind, dwell = tables
    beyond = ways.at[:, at.node].get(mode="promise_in_bounds", wrap_negative_indices=False)
    inside = beyond >= 0
    onward = inside & (beyond != at.previous)
    dwelling = (take(kind, at.node) == ROOM) & (at.previous >= 0) & (at.elapsed < dwell)
    moves = jnp.where(fold(jnp.logical_or, onward), onward, inside) & ~dwelling
    return moves | (across(np.arange(len(moves)) == 0, moves) & ~fold(jnp.logical_or, moves))


@batch_last
def _patrol_action(tables: tuple[Array, Array, Array], at: Sighting, share: Array) -> Array:
    return quantile(share, _patrol_options(tables, at))


class Scripted(NamedTuple):
    """Makes the given moves, then stays."""

    moves: Int[Array, " moves"]  # arcs and stays; the last is a stay

    def start(self, layout: Layout, node: Array, key: Key) -> Array:
        return jnp.zeros((), jnp.int32)

    def choose(self, layout: Layout, at: Sighting, made: Array, key: Key) -> tuple[Array, Array]:
        return jnp.minimum(made + (at.arc < 0), len(self.moves) - 1), self.moves[made]


_UNDRAWN = -2


class Tour(NamedTuple):
    room: Int[Array, ""]  # the one that it makes for, numbered among the rooms; −1 where there is none to go to
    next: Int[Array, ""]  # the room after that, or `_UNDRAWN`
    legs: Int[Array, ""]  # begun so far
    origin: Int[Array, ""]  # the node at which this leg began
    visited: Bool[Array, " rooms"]
    key: Array


class Sweep(NamedTuple):
    """Goes from room to room by the shortest route, nearer rooms likelier, and begins again when none is left."""

    dwell: Int[Array, ""]
    first: Int[Array, ""]  # the room fixed for the first leg, or −1 to draw it
    rooms: Int[Array, " rooms"]
    weights: Table  # [nodes, rooms]: 1/time², and 0 for the room itself and for one that cannot be reached
    action: Table  # [rooms, nodes]

    def start(self, layout: Layout, node: Array, key: Key) -> Tour:
        undrawn = jnp.full_like(node, _UNDRAWN)
        return Tour(self.first, undrawn, (self.first >= 0).astype(jnp.int32), node, self.rooms == node, typed(key))

    def choose(self, layout: Layout, at: Sighting, tour: Tour, key: Key) -> tuple[Tour, Array]:
        goal = jnp.where(tour.room >= 0, self.rooms[tour.room], at.node)
        done = (tour.legs == 0) | ((at.arc < 0) & (at.node == goal) & (at.elapsed >= self.dwell))
        tour = _look_ahead(self, tour, goal, done)
        undrawn = jnp.full_like(tour.next, _UNDRAWN)
        begun = tour._replace(room=tour.next, next=undrawn, legs=tour.legs + 1, origin=at.node)
        tour = select(done, begun, tour)
        return tour, layout.arcs[at.node, jnp.where(tour.room >= 0, self.action[tour.room, at.node], 0)]

    def redraw(self, layout: Layout, at: Sighting, tour: Tour, key: Key) -> Tour:
        """Draw this leg's room again, among those to which it would have come the same way, and forget the next."""
        room_key, later_key = split(key, 2)
        left, goal = self.rooms == tour.origin, jnp.arange(len(self.rooms)) == tour.room
        # Looking ahead marks the goal as visited. If that was the last room, it also clears all the other marks.
        cleared = ~(tour.visited & left).any()
        visited = jnp.where(tour.legs == 1, left, (tour.visited | cleared) & ~goal)
        room = pick(room_key, jnp.where(self._same_way(layout, at, tour) & ~visited, self.weights[tour.origin], 0))
        drawn = (tour.room >= 0) & ((tour.legs > 1) | (self.first < 0))
        tour = select(drawn, tour._replace(room=room, visited=visited), tour)
        return tour._replace(next=jnp.full_like(tour.next, _UNDRAWN), key=typed(later_key))

    def _same_way(self, layout: Layout, at: Sighting, tour: Tour) -> Bool[Array, " rooms"]:
        """The rooms whose routes make every move of this leg so far, that of this second included."""

        def follow(walked: tuple[Array, ...]) -> tuple[Array, ...]:
            node, same, _ = walked
            actions = self.action[jnp.arange(len(self.rooms)), node]
            own = actions[tour.room]
            return layout.head[layout.arcs[node, own]], same & (actions == own), (node != at.node) & (own > 0)

        going = tour.room >= 0
        start: tuple[Array, ...] = tour.origin, jnp.broadcast_to(going, self.rooms.shape), going
        return jax.lax.while_loop(lambda walked: walked[2], follow, start)[1]


@batch_last
def _look_ahead(sweep: Sweep, tour: Tour, goal: Array, needed: Array) -> Tour:
    """Draw the room after the `goal`. That gives the same whenever it is done, so a batch does it for all at once."""

    def draw() -> tuple[Array, Array]:
        weights = jnp.moveaxis(sweep.weights[goal], -1, 0)
        some_left = jnp.where(tour.visited, 0, weights).max(axis=0) > 0
        visited = (tour.visited & some_left) | (across(sweep.rooms, weights) == goal)
        weights = jnp.where(visited, 0, weights)
        share = jax.vmap(nth_uniform)(tour.key.ravel(), tour.legs.ravel()).reshape(goal.shape)
        return quantile(share, weights), visited

    room, visited = skip_unless(lambda: (needed & (tour.next == _UNDRAWN)).any(), draw, (tour.next, tour.visited))
    return tour._replace(next=room, visited=visited)
