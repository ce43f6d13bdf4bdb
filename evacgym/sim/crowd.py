"""The crowd engine: one second of the world, on counts of people.

Every array may carry trailing batch axes; `batching.py` says why.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from evacgym.building.graph import EXIT
from evacgym.sim.batching import across, batch_last
from evacgym.sim.layout import Layout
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


def compact(layout: Layout, crowd: Crowd) -> Crowd:
    """In 16 bits, which run faster, if the largest sum fits: everyone asked for at each door of one node."""
    if int(np.sum(jax.device_get(crowd.standing))) * layout.arcs.shape[1] >= 2**15:
        return crowd
    return crowd._replace(standing=crowd.standing.astype(jnp.int16), walking=crowd.walking.astype(jnp.int16))


@batch_last
def step(layout: Layout, crowd: Crowd, requests: Int[Array, " arcs *cohorts"], doors: Doors, danger: Danger) -> Crowd:
    requests = requests if requests.ndim == crowd.standing.ndim else requests[:, None]
    crowd = depart(layout, crowd, requests, doors.entering)
    crowd = expose(layout, crowd, danger)
    return arrive(layout, crowd, doors.leaving)


def depart(layout: Layout, crowd: Crowd, requests: Int[Array, "arcs cohorts"], allowance: Array) -> Crowd:
    """Those who ask for an edge set off, as far as its allowance goes, source to target first."""
    arcs = jnp.arange(len(layout.tail))
    asking = cap_requests(layout, crowd.standing, requests)
    oncoming = _rows(_total(asking, 1), jnp.where(arcs & 1, arcs - 1, -1))
    leaving = _share(asking, _fit(allowance, asking)[arcs >> 1] - oncoming)

    due = jnp.arange(len(crowd.walking))[:, None] == layout.walk - 1
    return crowd._replace(
        standing=crowd.standing.at[layout.tail].subtract(leaving),
        walking=crowd.walking + jnp.where(across(due, crowd.walking), leaving, 0),
    )


def expose(layout: Layout, crowd: Crowd, danger: Danger) -> Crowd:
    """People in sight are exposed; those also in reach, or on the threat's edge, are casualties."""
    nodes, edges = jnp.arange(len(layout.kind)), jnp.arange(len(layout.tail)) >> 1
    standing, walking = _total(crowd.standing, 1), _total(crowd.walking, (0, 2))
    hit_standing = contains(danger.deadly, nodes)
    hit_walking = contains(danger.deadly, layout.tail) | (across(edges, walking) == danger.edge)
    at = standing.at[layout.tail].add(walking)
    return crowd._replace(
        standing=jnp.where(hit_standing[:, None], 0, crowd.standing),
        walking=jnp.where(hit_walking[:, None], 0, crowd.walking),
        casualties=crowd.casualties + _total(standing * hit_standing) + _total(walking * hit_walking),
        exposure=crowd.exposure + _total(at * contains(danger.seen, nodes)),
    )


def arrive(layout: Layout, crowd: Crowd, allowance: Array) -> Crowd:
    """Walkers whose time is up enter the far node while it has room, edges in file order. The rest wait."""
    waiting, standing = crowd.walking[0], _total(crowd.standing, 1)
    ready = jnp.minimum(_total(waiting, 1), _fit(allowance, waiting))
    earlier = layout.earlier[:, jnp.arange(len(ready)) ^ 1] ^ 1  # a node's arcs in are its arcs out, reversed
    room = across(_fit(layout.capacity, standing), standing) - standing
    entering = _share(waiting, _ration(ready, layout.head, earlier, room))

    entered = crowd.standing.at[layout.head].add(entering)
    outside = across(layout.kind == EXIT, entered)
    closer = jnp.concatenate([crowd.walking[1:], jnp.zeros_like(waiting)[None]])
    return crowd._replace(
        standing=jnp.where(outside, 0, entered),
        walking=jnp.concatenate([closer[:1] + waiting - entering, closer[1:]]),
        escaped=crowd.escaped + _total(entered * outside, (0, 1)),
    )


@batch_last
def demand(layout: Layout, standing: Int[Array, "nodes cohorts"], requests: Array) -> Int[Array, " edges"]:
    """How many really ask for each edge, from both ends. Requests without cohorts are for them all together."""
    if requests.ndim < standing.ndim:
        standing, requests = _total(standing, 1)[:, None], requests[:, None]
    asking = _total(cap_requests(layout, standing, requests), 1)
    return asking[0::2] + asking[1::2]


def cap_requests(layout: Layout, standing: Int[Array, "nodes ..."], requests: Int[Array, "arcs ..."]) -> Array:
    """The requests that have a person behind them. A node's people go to its edges in file order."""
    return _ration(
        jnp.clip(requests, 0, standing[layout.tail]).astype(standing.dtype), layout.tail, layout.earlier, standing
    )


def _ration(wanted: Array, node: Int[Array, " arcs"], earlier: Int[Array, "doublings arcs"], supply: Array) -> Array:
    """Give each arc what it wants of its node's supply, earlier arcs first."""

    def in_order() -> Array:
        running = wanted  # a running total at each node, in log(degree) passes over the arcs
        for stride in earlier:
            running += _rows(running, stride)
        return jnp.clip(supply[node] - (running - wanted), 0, wanted)

    # Most seconds there is enough for all, throughout a batch.
    return jax.lax.cond(supply.at[node].subtract(wanted).min() < 0, in_order, lambda: wanted)


def _fit(limit: Array, counts: Array) -> Array:
    """A limit in the type of the counts. One too large for it is still above any count."""
    return jnp.minimum(limit, jnp.iinfo(counts.dtype).max).astype(counts.dtype)


def _rows(counts: Array, index: Array) -> Array:
    """`counts[index]`, and nobody where the index is negative."""
    return jnp.where(across(index >= 0, counts), counts[jnp.maximum(index, 0)], 0)


def _share(wanted: Int[Array, "n cohorts"], places: Int[Array, " n"]) -> Int[Array, "n cohorts"]:
    """Fill `places` from the cohorts, in order."""
    before = jnp.cumsum(wanted, axis=1, dtype=wanted.dtype) - wanted
    return jnp.clip(places[:, None] - before, 0, wanted)


def _total(counts: Array, axis: int | tuple[int, ...] = 0) -> Array:
    return counts.sum(axis, dtype=counts.dtype)
