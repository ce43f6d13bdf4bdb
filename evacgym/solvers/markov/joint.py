"""One person and a Markov threat together: where the person can be, and what a second there brings."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from evacgym.building.graph import EXIT
from evacgym.core.errors import require_memory
from evacgym.sim.layout import Layout
from evacgym.sim.view import Sighting
from evacgym.solvers.markov.chain import Chain


class Places(NamedTuple):
    """A place is a node, or one second of a walk. Nodes come first, then each arc's seconds in order."""

    node: Int[Array, " places"]  # itself, or the one last left
    edge: Int[Array, " places"]  # −2 for a node, since a threat that stands is on edge −1
    then: Int[Array, " places"]  # where a second there leads, for one who lives through it
    out: Bool[Array, " places"]  # whether that is an exit


class Hazards(NamedTuple):
    """Of a second in each place."""

    reward: Float[Array, "states places"]
    ends: Bool[Array, "states places"]  # by a casualty or an escape


class Stakes(NamedTuple):
    """A casualty costs 1."""

    seen: UInt32[Array, "nodes words"]  # from each node, as the threat holds them
    deadly: UInt32[Array, "nodes words"]
    exposure: Float[Array, ""]  # the cost of a second in its sight
    escape: Float[Array, ""]

    def hazards(self, threat: Sighting, places: Places) -> Hazards:
        """For each of the threat's states. It takes arrays of NumPy or of JAX."""

        def holds(sets: Array) -> Array:
            return (sets[:, places.node >> 5] >> (places.node & 31).astype(np.uint32) & 1 == 1)[threat.node]

        hit = holds(self.deadly) | (threat.arc[:, None] >> 1 == places.edge)
        reward = self.escape * (places.out & ~hit) - hit - self.exposure * holds(self.seen)
        return Hazards(reward, hit | places.out)


def first_places(layout: Layout) -> Int[Array, " arcs"]:
    """The place of each arc's first second."""
    return len(layout.kind) + layout.walk.cumsum(dtype=np.int32) - layout.walk


def last_places(layout: Layout) -> Int[Array, " arcs"]:
    return first_places(layout) + layout.walk - 1


def count_places(layout: Layout) -> int:
    return len(layout.kind) + int(layout.walk.sum())


def number_places(layout: Layout) -> Places:
    """The layout is on the host."""
    nodes, last = np.arange(len(layout.kind), dtype=np.int32), last_places(layout)
    edges = np.arange(len(layout.tail), dtype=np.int32) // 2
    node = np.concatenate([nodes, layout.tail.repeat(layout.walk)])
    edge = np.concatenate([np.full_like(nodes, -2), edges.repeat(layout.walk)])
    then = np.arange(len(node), dtype=np.int32) + (edge >= 0)
    then[last] = np.where(layout.capacity[layout.head] > 0, layout.head, last)
    return Places._make((node, edge, then, np.isin(then, nodes[layout.kind == EXIT])))


def can_be_full(layout: Layout, head_count: int) -> Bool[np.ndarray, " arcs"]:
    """The arcs whose far node has no room for everyone."""
    return np.asarray((layout.capacity[layout.head] < head_count) & (layout.kind[layout.head] != EXIT))


def require_room(states: int, places: int) -> None:
    require_memory("the joint problem", 32 * states * places, "use a smaller building")


class Problem(NamedTuple):
    """All of it written out, for the solvers that work in NumPy."""

    layout: Layout
    chain: Chain
    first: Int[Array, " arcs"]
    last: Int[Array, " arcs"]
    then: Int[Array, " places"]
    reward: Float[Array, "states places"]
    ends: Bool[Array, "states places"]


def make_problem(
    layout: Layout,
    chain: Chain,
    seen: UInt32[Array, "nodes words"],
    deadly: UInt32[Array, "nodes words"],
    exposure: ArrayLike = 0.0,
    escape: ArrayLike = 0.0,
) -> Problem:
    stakes = Stakes(seen, deadly, *np.array([exposure, escape], np.float32))
    layout, chain, stakes = jax.device_get((layout, chain, stakes))
    require_room(len(chain.initial), count_places(layout))
    places = number_places(layout)
    hazards = stakes.hazards(chain.at, places)
    return Problem(layout, chain, first_places(layout), last_places(layout), places.then, *hazards)
