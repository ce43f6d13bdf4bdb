"""Capacitated value iteration: routes booked through time, one group after another.

From "An Optimized Evacuation Plan for an Active-Shooter Situation Constrained by Network Capacity", section III-D.
Each group in turn takes the best route of the NHSMDP (see nhsmdp.py) over the moves that still have room,

    V(v, t) = max over u, with a place at the door at t and in u at t + d, of (1 − p)·(R + γ·V(u, t + d)) − end_reward·p

and as many go as its narrowest place allows. The rest wait for the next round. A route holds a door in the first
second of a walk, and a node in each second that it stands there. Whoever has no route yet holds their place for good,
so that they can always stay.

The paper solves afresh for each route. But V(·, t) depends only on later seconds, so one table serves every group, and
is worked out again only from the latest second in which a place has filled or come free, back to where it stops
changing. The routes are the same.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Bool, Float, Int

from evacgym.building.graph import UNLIMITED, allowance
from evacgym.sim.layout import Layout
from evacgym.solvers.nhsmdp import Process, risk


class Outlook(NamedTuple):
    """What follows from a sighting, before anything is booked."""

    values: Float[Array, "seconds nodes"]
    risk: Float[Array, "horizon actions nodes"]
    actions: Int[Array, "horizon nodes"]


class Groups(NamedTuple):
    """A group is the people who come to stand at one node in one second."""

    due: Int[np.ndarray, "seconds nodes"]  # second 0 has those who stand already
    queue: Int[np.ndarray, " seconds*nodes"]  # the groups in the order of their turns, as places in `due`; then padding


class Routes(NamedTuple):
    """In the order of booking. Unused places have no people."""

    people: Int[Array, " keep"]
    length: Int[Array, " keep"]
    steps: Int[Array, "keep horizon 2"]  # the second and the node of each decision


class Bookings(NamedTuple):
    """Seconds count from the sighting."""

    standing: Int[Array, "horizon nodes"]  # at an exit, those who reach it in that second
    departing: Int[Array, "horizon arcs"]
    routes: Routes


class _Route(NamedTuple):
    steps: Int[Array, "horizon 5"]  # each decision's second, node and arc, and the places free in that node and door
    length: Int[Array, ""]


class _Books(NamedTuple):
    standing: Int[Array, "horizon nodes"]
    departing: Int[Array, "horizon arcs+1"]  # the last column takes the stays
    spare: Int[Array, "horizon edges+1"]  # what is left of each door's allowance; the last is no door
    stale: Bool[Array, " horizon"]  # the seconds in which a place has filled or come free since the last solve


def _q(process: Process, p: Array, reward: Array, ahead: Array) -> Array:
    """The recurrence for moves of risk `p`. One to a place with no room is worth −∞, even where `p` is 1."""
    q = (1 - p) * (reward + process.gamma * ahead) - process.end_reward * p
    return jnp.where(ahead > -jnp.inf, q, -jnp.inf)


@jax.jit
def look_ahead(process: Process, harm: Float[Array, "seconds nodes"]) -> Outlook:
    def second(values: Array, t: Array) -> tuple[Array, Any]:
        p = risk(process, harm, t).T
        q = jnp.where(process.is_exit, 0, _q(process, p, process.reward.T, values[t + process.seconds.T, process.to.T]))
        return values.at[t].set(q.max(axis=0)), (p, jax.lax.argmax(q, 0, jnp.int32))

    values, tables = jax.lax.scan(second, jnp.zeros_like(harm), process.clock, reverse=True)
    return Outlook(values, *tables)


@partial(jax.jit, static_argnames=("keep", "whole"))
def book(
    layout: Layout, process: Process, outlook: Outlook, groups: Groups, now: Array, keep: int = 0, whole: bool = False
) -> Bookings:
    """Give everyone a route, from the episode's second `now`. The first `keep` routes are written down.

    With `whole`, the loops are compiled as one kernel, which is quicker, but which XLA refuses for large tables.
    """
    (horizon, nodes), places = outlook.actions.shape, len(groups.queue)
    standing = groups.due.cumsum(axis=0, dtype=jnp.int32)[jnp.minimum(process.clock, len(groups.due) - 1)]
    spare = allowance(layout.flow[::2], now + process.clock[:, None])
    spare = jnp.pad(spare, ((0, 0), (0, 1)), constant_values=UNLIMITED)
    shut = (standing >= layout.capacity).any(axis=1) | (spare == 0).any(axis=1)
    departing = jnp.zeros((horizon, len(layout.tail) + 1), jnp.int32)
    books = _Books(standing, departing, spare, shut)
    arcs = jnp.where(layout.arcs < 0, len(layout.tail), layout.arcs)

    def turn(state: tuple[Any, ...]) -> tuple[Any, ...]:
        books, values, log, queue, left, served, end = state
        group = _get(queue, served % places)
        ready, node, people = group // nodes, group % nodes, _get(left, group)
        books = _hold(layout, books, node, ready, -people)
        values = _refresh(layout, process, arcs, outlook.risk, books, values)
        route = _best_route(layout, process, arcs, outlook.risk, books, values, node, ready)
        books, going = _reserve(books, route, people)
        books = _hold(layout, books, node, ready, people - going)
        if keep:
            log = jax.tree.map(
                lambda kept, new: _set(kept, new, served), log, Routes(going, route.length, route.steps[:, :2])
            )
        queue, left = _set(queue, group, end % places), _set(left, people - going, group)
        return books, values, log, queue, left, served + 1, end + (going < people)

    log = Routes(*(jnp.zeros((keep, *shape), jnp.int32) for shape in [(), (), (horizon, 2)]))
    left = groups.due.ravel()
    state = books, outlook.values, log, groups.queue, left, jnp.int32(0), (left > 0).sum(dtype=jnp.int32)
    turns = partial(jax.lax.while_loop, lambda state: state[-2] < state[-1], turn)
    books, _, log, *_ = _as_one_kernel(turns, state) if whole else turns(state)
    return Bookings(books.standing, books.departing[:, :-1], log)


def _hold(layout: Layout, books: _Books, node: Array, ready: Array, people: Array) -> _Books:
    """Keep places at a node from second `ready` on, or give them back."""
    clock, capacity = jnp.arange(len(books.standing), dtype=jnp.int32), _get(layout.capacity, node)
    held = jnp.where(clock >= ready, people, 0)
    standing = jax.lax.dynamic_update_index_in_dim(books.standing, _column(books.standing, node) + held, node, 1)
    after = _column(standing, node)  # read from the old table, this would make XLA copy it
    changed = (after - held < capacity) != (after < capacity)
    return books._replace(standing=standing, stale=books.stale | changed)


def _refresh(layout: Layout, process: Process, arcs: Array, risks: Array, books: _Books, values: Array) -> Array:
    """The value of reaching each node at each second, which is −∞ where there is no room."""
    nodes = len(arcs)
    reached, doors, reward = (process.seconds * nodes + process.to).T, arcs.T >> 1, process.reward.T

    def second(state: tuple[Array, ...]) -> tuple[Array, ...]:
        t, until, values, before = state
        q = _q(process, _get(risks, t), reward, _take(values.ravel(), t * nodes + reached))
        best = jnp.where(_take(_get(books.spare, t), doors) > 0, q, -jnp.inf).max(axis=0)
        best = jnp.where(process.is_exit, 0, jnp.where(_get(books.standing, t) < layout.capacity, best, -jnp.inf))
        until = jnp.where((best != before).any(), jnp.minimum(until, t - len(process.lags)), until)
        values = _set(values, best, t)
        return t - 1, until, values, _get(values, t - 1)  # read from the old table, a row would make XLA copy it all

    last, first = (
        process.clock.max(where=books.stale, initial=-1),
        process.clock.min(where=books.stale, initial=UNLIMITED),
    )
    start: tuple[Array, ...] = last, first, values, _get(values, last)
    return jax.lax.while_loop(lambda state: state[0] >= jnp.maximum(state[1], 0), second, start)[2]


def _best_route(
    layout: Layout, process: Process, arcs: Array, risks: Array, books: _Books, values: Array, node: Array, ready: Array
) -> _Route:
    horizon, nodes = books.standing.shape

    def decide(state: tuple[Any, ...]) -> tuple[Any, ...]:
        t, here, route = state
        to, later = _get(process.to, here), t + _get(process.seconds, here)
        door = _take(_get(books.spare, t), _get(arcs, here) >> 1)
        ahead = _take(values.ravel(), later * nodes + to)
        q = jnp.where(door > 0, _q(process, _column(_get(risks, t), here), _get(process.reward, here), ahead), -jnp.inf)
        action = jnp.where(_get(process.is_exit, here), 0, jax.lax.argmax(q, 0, jnp.int32))
        free = _get(layout.capacity, here) - _get(books.standing, t, here)
        step = jnp.stack([t, here, _get(arcs, here, action), free, _get(door, action)])
        later = jnp.where(_get(process.is_exit, here), horizon, _get(later, action))
        return later, _get(to, action), _Route(_set(route.steps, step, route.length), route.length + 1)

    start = ready, node, _Route(jnp.zeros((horizon, 5), jnp.int32), jnp.int32(0))
    return jax.lax.while_loop(lambda state: state[0] < horizon, decide, start)[2]


def _reserve(books: _Books, route: _Route, people: Array) -> tuple[_Books, Array]:
    """Book the route for as many of `people` as its narrowest place allows."""
    *_, free, door = route.steps.T
    taken = jnp.arange(len(free)) < route.length
    # Walkers already on their way can overfill a node. Those who must then stay in it do so whatever the room.
    room = jnp.where(free > 0, jnp.minimum(free, door), door)
    going = jnp.minimum(people, jnp.where(taken, room, UNLIMITED).min())

    def visit(step: Array, books: _Books) -> _Books:
        t, node, arc = (_get(route.steps, step, jnp.int32(column)) for column in range(3))
        return _Books(
            stale=_set(books.stale, _get(room, step) == going, t),
            standing=_set(books.standing, _get(books.standing, t, node) + going, t, node),
            departing=_set(books.departing, _get(books.departing, t, arc) + going, t, arc),
            spare=_set(books.spare, _get(books.spare, t, arc >> 1) - going, t, arc >> 1),
        )

    books = books._replace(stale=jnp.zeros_like(books.stale))
    return jax.lax.fori_loop(jnp.int32(0), route.length, visit, books), going


def _as_one_kernel(loops: Callable[[Any], Any], state: Any) -> Any:
    """Hint to XLA that it compile a nest of loops whole, as it does small ones, and not a kernel for each tiny step."""
    (first, *rest), structure = jax.tree.flatten(jax.jit(loops)(state))
    first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(structure, [first, *rest])


def _get(table: Array, *index: Array) -> Array:
    """`table[index]`, without the handling of negative indices, which would cost more than the look-up."""
    start, rest = [*index, *[jnp.int32(0)] * (table.ndim - len(index))], table.shape[len(index) :]
    return jax.lax.dynamic_slice(table, start, (1,) * len(index) + rest, allow_negative_indices=False).reshape(rest)


def _set(table: Array, value: Array, *index: Array) -> Array:
    """`table.at[index].set(value)`. That would be a scatter, which XLA cannot put in one kernel with its loop."""
    start = [*index, *[jnp.int32(0)] * (table.ndim - len(index))]
    return jax.lax.dynamic_update_slice(table, value[(None,) * len(index)], start, allow_negative_indices=False)


def _column(table: Array, index: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(table, index, 1, keepdims=False, allow_negative_indices=False)


def _take(row: Array, index: Array) -> Array:
    return row.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
