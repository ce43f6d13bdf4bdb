"""A threat that is Markov in what a sighting shows, as a finite chain.

The transitions come from the very functions that the simulator samples.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse
from scipy.sparse import csgraph

from evacgym.building.graph import ROOM
from evacgym.sim.layout import Layout, pad
from evacgym.sim.threat.kinds import MovingThreat, set_off, standing_at, walk_on
from evacgym.sim.threat.scripts import Patrol, RandomWalk
from evacgym.sim.view import Sighting


class Numbering(NamedTuple):
    """States are numbered: resting at each node; each second on each arc; each second of a stay after an arc."""

    resting: Int[Array, " nodes"]
    walking: Int[Array, " arcs"]  # the state of an arc's first second
    dwelling: Int[Array, " arcs"]  # the state of the first second in the room that an arc leads to
    dwell: Int[Array, ""]

    def state(self, layout: Layout, at: Sighting) -> Int[Array, ""]:
        arcs = layout.arcs[at.node]
        came_by = jnp.where((arcs >= 0) & (layout.head[arcs] == at.previous), arcs ^ 1, -1).max()
        dwelling = (layout.kind[at.node] == ROOM) & (came_by >= 0) & (at.elapsed < self.dwell)
        standing = jnp.where(dwelling, self.dwelling[came_by] + at.elapsed, self.resting[at.node])
        return jnp.where(at.arc >= 0, self.walking[at.arc] + at.elapsed, standing)


class Chain(NamedTuple):
    at: Sighting  # each field [states]: a sighting of each state, less what does not bear on the future
    successors: Int[Array, "states options"]
    chances: Float[Array, "states options"]
    initial: Float[Array, " states"]

    def steps(self, dtype: type = np.float32) -> sparse.csr_array:
        """The chance of each state one second after each, as [states, states]."""
        chances, states = np.asarray(self.chances, float), len(self.initial)
        links = np.arange(states).repeat(chances.shape[1]), np.ravel(self.successors)
        steps = sparse.csr_array(((chances / chances.sum(1, keepdims=True)).ravel(), links), (states, states), dtype)
        steps.eliminate_zeros()
        return steps


def markov_part(layout: Layout, script: Patrol | RandomWalk, at: Sighting) -> Sighting:
    """A sighting less what does not bear on the threat's future, as `Chain.at` holds it."""
    dwell = script.dwell if isinstance(script, Patrol) else 0
    dwelling = (at.arc < 0) & (layout.kind[at.node] == ROOM) & (at.previous >= 0) & (at.elapsed < dwell)
    elapsed = jnp.where(dwelling | (at.arc >= 0), at.elapsed, 0)
    return at._replace(previous=jnp.where(dwelling, at.previous, -1), elapsed=elapsed)


def count_states(layout: Layout, threat: MovingThreat) -> int:
    return int(_lengths(layout, _dwell(threat)).sum())


def _dwell(threat: MovingThreat) -> int:
    return int(threat.script.dwell) if isinstance(threat.script, Patrol) else 0


def _lengths(layout: Layout, dwell: int) -> Int[np.ndarray, " runs"]:
    """How many states each rest, each walk and each stay after a walk has."""
    kind, head, time = map(np.asarray, (layout.kind, layout.head, layout.time))
    return np.concatenate([np.ones_like(kind), -(-time // 1000), dwell * (kind[head] == ROOM)])


def number_states(layout: Layout, dwell: int) -> tuple[Numbering, Sighting]:
    """The numbering, and a sighting of each state. Padding is numbered too, and never reached."""
    kind, tail, head = map(np.asarray, (layout.kind, layout.tail, layout.head))
    lengths = _lengths(layout, dwell)
    first = lengths.cumsum() - lengths
    none = np.full_like(tail, -1)
    fields = (
        [np.arange(len(kind)), tail, head],
        [np.full_like(kind, -1), none, tail],
        [np.full_like(kind, -1), np.arange(len(tail)), none],
    )
    node, previous, arc = (pad(np.concatenate(parts).repeat(lengths)) for parts in fields)
    resting, walking, dwelling = map(pad, np.split(first, [len(kind), len(kind) + len(tail)]))
    elapsed = pad(np.arange(lengths.sum()) - first.repeat(lengths))
    return Numbering(resting, walking, dwelling, pad(np.asarray(dwell))), Sighting(node, previous, arc, elapsed)


def make_chain(layout: Layout, threat: MovingThreat) -> tuple[Numbering, Chain]:
    """The exact chain of a `patrol` or a `random-walk`, on the host."""
    numbering, at = jax.device_get(number_states(layout, _dwell(threat)))
    # The states are filled out to a power of two, so that buildings which are padded alike share what is compiled.
    filled = jax.tree.map(lambda field: np.resize(field, 1 << len(field).bit_length()), at)
    chain = jax.device_get(_link(layout, threat.script, threat.spawn, numbering, filled))
    return numbering, jax.tree.map(lambda rows: rows[: len(at.node)], chain)


def reachable(numbering: Numbering, chain: Chain) -> tuple[Numbering, Chain]:
    """Without the states that no episode comes to, such as padding and a patrol's ways out."""
    steps, starts = chain.steps(), np.flatnonzero(chain.initial)
    kept = np.isfinite(csgraph.dijkstra(steps, indices=starts, unweighted=True, min_only=True))
    number = (kept.cumsum(dtype=np.int32) - 1) * kept
    chain = jax.tree.map(lambda rows: rows[kept], chain)
    runs = number[numbering.resting], number[numbering.walking], number.take(numbering.dwelling, mode="clip")
    return Numbering(*runs, numbering.dwell), chain._replace(successors=number[chain.successors])


@jax.jit
def _link(layout: Layout, script: Patrol | RandomWalk, spawn: Array, numbering: Numbering, at: Sighting) -> Chain:
    def choices(at: Sighting) -> tuple[Array, Array]:
        options = jnp.where(at.arc < 0, script.options(layout, at), jnp.arange(layout.arcs.shape[1]) == 0)
        chosen = jax.vmap(lambda arc: numbering.state(layout, set_off(at, arc)))(layout.arcs[at.node])
        states = jnp.where(at.arc < 0, chosen, numbering.state(layout, at))
        return states, options / options.sum(dtype=jnp.float32)

    successors, chances = jax.vmap(lambda at: choices(walk_on(layout, at)))(at)
    first, odds = jax.vmap(lambda node: choices(standing_at(node)))(jnp.arange(len(spawn), dtype=jnp.int32))
    initial = jnp.zeros(len(at.node), jnp.float32).at[first].add(odds * spawn[:, None] / spawn.sum(dtype=jnp.float32))
    return Chain(at, successors, chances, initial)


@jax.jit
def states_of(layout: Layout, numbering: Numbering, sightings: Sighting) -> Int[Array, " sightings"]:
    return jax.vmap(numbering.state, (None, 0))(layout, sightings)
