"""The crowd engine: one second of the world, on counts of people.

Every array may carry trailing batch axes; `batching.py` says why.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from evacgym.building.graph import EXIT
from evacgym.sim.batching import across, batch_last, rows, skip_unless, take, total
from evacgym.sim.layout import Layout, add_at_heads, add_at_tails
from evacgym.sim.threat.danger import Danger, contains


class Crowd(NamedTuple):
    """Cohorts are parts of the crowd that behave differently. Most crowds have one."""

    standing: Int[Array, "nodes cohorts"]
    walking: Int[Array, "seconds arcs cohorts"]  # row k may enter the far node k seconds from now
    casualties: Int[Array, ""]
    escaped: Int[Array, ""]
    exposure: Int[Array, ""]  # person-seconds in sight of the threat


class Doors(NamedTuple):
    """How many may pass in this second."""

    entering: Int[Array, " edges"]  # both directions together
    leaving: Int[Array, " arcs"]


def gather(standing: Int[Array, "nodes cohorts"], arcs: int, seconds: int) -> Crowd:
    """A crowd that has yet to move."""
    nobody = jnp.zeros((), jnp.int32)
    return Crowd(standing, jnp.zeros((seconds, arcs, standing.shape[1]), jnp.int32), nobody, nobody, nobody)


@batch_last
def step(layout: Layout, crowd: Crowd, requests: Int[Array, " arcs *cohorts"], doors: Doors, danger: Danger) -> Crowd:
    crowd = depart(layout, crowd, requests, doors.entering)
    crowd = expose(layout, crowd, danger)
    return arrive(layout, crowd, doors.leaving)


@batch_last
def moves(layout: Layout, crowd: Crowd, requests: Array, doors: Doors, danger: Danger) -> Int[Array, " moves"]:
    """In that second, how many stay at each node; and for each arc how many set off, enter its far node, and wait."""
    gone = depart(layout, crowd, requests, doors.entering)
    staying, setting_off = total(gone.standing, 1), total(total(gone.walking - crowd.walking), 1)
    alive = expose(layout, gone, danger)
    due = total(alive.walking[0], 1)
    entering = admit(layout, total(alive.standing, 1), due, doors.leaving)
    return jnp.concatenate([staying, setting_off, entering, due - entering])


@batch_last
def casualties_by_node(layout: Layout, crowd: Crowd, requests: Array, doors: Doors, danger: Danger) -> Array:
    gone = depart(layout, crowd, requests, doors.entering)
    alive = expose(layout, gone, danger)
    standing, walking = gone.standing - alive.standing, total(gone.walking - alive.walking)
    return add_at_tails(layout, total(standing, 1), total(walking, 1)).astype(jnp.int32)


def depart(layout: Layout, crowd: Crowd, requests: Int[Array, " arcs *cohorts"], allowance: Array) -> Crowd:
    """Those who ask for an edge set off, as far as its allowance goes, source to target first."""
    requests = requests if requests.ndim == crowd.standing.ndim else requests[:, None]
    arcs = np.arange(len(layout.tail), dtype=np.int32)
    asking = cap_requests(layout, crowd.standing, requests)
    oncoming = rows(total(asking, 1), np.where(arcs & 1, arcs - 1, -1))
    leaving = _share(asking, take(_fit(allowance, asking), arcs >> 1) - oncoming)

    due = np.arange(len(crowd.walking))[:, None] == layout.walk - 1
    return crowd._replace(
        standing=add_at_tails(layout, crowd.standing, -leaving),
        walking=crowd.walking + jnp.where(across(due, crowd.walking), leaving, 0),
    )


def expose(layout: Layout, crowd: Crowd, danger: Danger) -> Crowd:
    """People in sight are exposed; those also in reach, or on the threat's edge, are casualties."""
    nodes, edges = jnp.arange(len(layout.kind)), jnp.arange(len(layout.tail)) >> 1
    standing, walking = total(crowd.standing, 1), total(total(crowd.walking), 1)
    hit_standing = contains(danger.deadly, nodes)
    hit_walking = take(hit_standing, layout.tail) | (across(edges, walking) == danger.edge)
    at = add_at_tails(layout, standing, walking)
    return crowd._replace(
        standing=jnp.where(hit_standing[:, None], 0, crowd.standing),
        walking=jnp.where(hit_walking[:, None], 0, crowd.walking),
        casualties=crowd.casualties + total(standing * hit_standing) + total(walking * hit_walking),
        exposure=crowd.exposure + total(at * contains(danger.seen, nodes)),
    )


def arrive(layout: Layout, crowd: Crowd, allowance: Array) -> Crowd:
    """Walkers whose time is up enter the far node while it has room, edges in file order. The rest wait."""
    waiting = crowd.walking[0]
    entering = _share(waiting, admit(layout, total(crowd.standing, 1), total(waiting, 1), allowance))

    entered = add_at_heads(layout, crowd.standing, entering)
    outside = across(layout.kind == EXIT, entered)
    closer = jnp.concatenate([crowd.walking[1:], jnp.zeros_like(waiting)[None]])
    return crowd._replace(
        standing=jnp.where(outside, 0, entered),
        walking=jnp.concatenate([closer[:1] + waiting - entering, closer[1:]]),
        escaped=crowd.escaped + total(total(entered * outside, 1)),
    )


def admit(layout: Layout, standing: Array, waiting: Int[Array, " arcs"], allowance: Array) -> Int[Array, " arcs"]:
    """How many of those at the end of each arc get into the far node."""
    earlier = layout.earlier[..., np.arange(len(waiting)) ^ 1] ^ 1  # a node's arcs in are its arcs out, reversed
    room = across(_fit(layout.capacity, standing), standing) - standing
    return _ration(jnp.minimum(waiting, _fit(allowance, waiting)), layout.head, earlier, room)


@batch_last
def demand(layout: Layout, standing: Int[Array, "nodes cohorts"], requests: Array) -> Int[Array, " edges"]:
    """How many really ask for each edge, from both ends. Requests without cohorts are for them all together."""
    if requests.ndim < standing.ndim:
        standing, requests = total(standing, 1)[:, None], requests[:, None]
    asking = total(cap_requests(layout, standing, requests), 1)
    return asking[0::2] + asking[1::2]


def cap_requests(layout: Layout, standing: Int[Array, "nodes ..."], requests: Int[Array, "arcs ..."]) -> Array:
    """The requests that have a person behind them. A node's people go to its edges in file order."""
    wanted = jnp.clip(requests, 0, take(standing, layout.tail)).astype(standing.dtype)
    return _ration(wanted, layout.tail, layout.earlier, standing)


def _ration(
    wanted: Array, node: Int[Array, " arcs"], earlier: Int[Array, "passes others arcs"], supply: Array
) -> Array:
    """Give each arc what it wants of its node's supply, earlier arcs first."""

    def in_order() -> Array:
        running = wanted
        for others in earlier:
            running += total(rows(running, others))
        return jnp.clip(take(supply, node) - (running - wanted), 0, wanted)

    # Most seconds there is enough for all, throughout a batch.
    return skip_unless(lambda: _any_negative(supply.at[node].subtract(wanted)), in_order, wanted)


def _any_negative(counts: Array) -> Bool[Array, ""]:
    """The rows' signs are joined half by half, many episodes at once. XLA's own reduction takes one at a time."""
    while len(counts) > 1:
        half = (len(counts) + 1) // 2
        counts = counts[:half] | counts[-half:]
    return (counts < 0).any()


def _fit(limit: Array, counts: Array) -> Array:
    """A limit in the type of the counts. One too large for it is still above any count."""
    return jnp.minimum(limit, jnp.iinfo(counts.dtype).max).astype(counts.dtype)


def _share(wanted: Int[Array, "n cohorts"], places: Int[Array, " n"]) -> Int[Array, "n cohorts"]:
    """Fill `places` from the cohorts, in order."""
    before = jnp.cumsum(wanted, axis=1, dtype=wanted.dtype) - wanted
    return jnp.clip(places[:, None] - before, 0, wanted)
