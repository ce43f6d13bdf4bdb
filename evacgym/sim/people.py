"""The people engine: one second of the world, on individuals. For the same requests it gives the crowd's counts."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from evacgym.building.graph import EXIT, ROOM
from evacgym.sim.batching import batch_last, skip_unless
from evacgym.sim.crowd import Crowd, admit
from evacgym.sim.layout import Layout, allowances, walk_seconds
from evacgym.sim.queues import rank
from evacgym.sim.threat.danger import Danger, contains

INSIDE, ESCAPED, CASUALTY, ABSENT = range(4)  # those who are absent fill out a padded batch


class People(NamedTuple):
    node: Int[Array, " people"]  # where each stands, or the node last left
    arc: Int[Array, " people"]  # −1 while standing
    due: Int[Array, " people"]  # seconds until a walker may enter the far node; negative while kept waiting
    speed: Int[Array, " people"]  # thousandths
    fate: Int[Array, " people"]
    exposure: Int[Array, " people"]

    @property
    def inside(self) -> Bool[Array, " people"]:
        return self.fate == INSIDE

    @property
    def standing(self) -> Bool[Array, " people"]:
        return self.inside & (self.arc < 0)


def place(node: Int[Array, " people"], speed: Int[Array, " people"]) -> People:
    """People who have yet to move. A node of −1 is nobody."""
    zero = jnp.zeros_like(node)
    return People(jnp.maximum(node, 0), zero - 1, zero, speed, zero + jnp.where(node < 0, ABSENT, INSIDE), zero)


def starting_places(layout: Layout) -> Bool[Array, " nodes"]:
    """Where a lone evacuee may start: in any room, or with no rooms anywhere inside."""
    rooms = layout.kind == ROOM
    return jnp.where(rooms.any(), rooms, (layout.kind >= 0) & (layout.kind != EXIT))


def wishes(layout: Layout, people: People, actions: Int[Array, " people"]) -> Int[Array, " people"]:
    """The arc that each person asks for, or −1. An action that is masked means stay."""
    return jnp.where(people.standing, layout.arcs[people.node, actions], -1)


def step(
    layout: Layout, people: People, asked: Array, entering: Array, danger: Danger, second: Array, lot: Array
) -> People:
    """`entering` is each edge's allowance. Where a door or a node cannot take everyone, the lowest `lot` goes first."""
    people = depart(layout, people, asked, entering, lot)
    people = expose(people, danger)
    return arrive(layout, people, second, lot)


def depart(layout: Layout, people: People, asked: Int[Array, " people"], entering: Array, lot: Array) -> People:
    edge = asked >> 1
    goes = (asked >= 0) & (rank(edge, len(entering), lot, asked & 1) < entering[edge])
    return people._replace(
        arc=jnp.where(goes, asked, people.arc),
        due=jnp.where(goes, walk_seconds(layout.time[asked], people.speed) - 1, people.due),
    )


def expose(people: People, danger: Danger) -> People:
    hit = contains(danger.deadly, people.node) | ((people.arc >= 0) & (people.arc >> 1 == danger.edge))
    return people._replace(
        fate=jnp.where(people.inside & hit, CASUALTY, people.fate),
        exposure=people.exposure + (people.inside & contains(danger.seen, people.node)),
    )


def arrive(layout: Layout, people: People, second: Array, lot: Array) -> People:
    arc, far = people.arc, layout.head[people.arc]
    ready = people.inside & (arc >= 0) & (people.due <= 0)
    # One who is alone has no queue, and an edge lets out whomever it let in.
    enters = ready & (layout.capacity[far] > 0 if len(arc) == 1 else _admitted(layout, people, ready, second, lot))
    return people._replace(
        node=jnp.where(enters, far, people.node),
        arc=jnp.where(enters, -1, arc),
        due=jnp.where(enters | (arc < 0), 0, people.due - 1),
        fate=jnp.where(enters & (layout.kind[far] == EXIT), ESCAPED, people.fate),
    )


def _admitted(layout: Layout, people: People, ready: Array, second: Array, lot: Array) -> Bool[Array, " people"]:
    """Which of those who are `ready`, at the ends of their arcs, get into the far node."""
    arc = people.arc
    waiting = jnp.zeros_like(layout.tail).at[arc].add(ready.astype(jnp.int32))
    standing = jnp.zeros_like(layout.kind).at[people.node].add(people.standing.astype(jnp.int32))
    set_off = second - walk_seconds(layout.time, people.speed.max()) + 1  # for the fastest, undelayed
    entering = batch_last(admit)(layout, standing, waiting, allowances(layout, set_off))
    queue = jnp.where(ready, arc, -1)
    turn = skip_unless((entering < waiting).any, lambda: rank(queue, len(waiting), lot, people.due), arc * 0)
    return turn < entering[arc]


def count(people: People, like: Crowd, cohort: Array | int = 0) -> Crowd:
    """The same people as the crowd engine would hold them, in arrays shaped `like` these."""
    standing, walking = people.standing.astype(jnp.int32), (people.inside & (people.arc >= 0)).astype(jnp.int32)
    return Crowd(
        standing=jnp.zeros_like(like.standing).at[people.node, cohort].add(standing),
        walking=jnp.zeros_like(like.walking).at[jnp.maximum(people.due, 0), people.arc, cohort].add(walking),
        casualties=(people.fate == CASUALTY).sum(dtype=jnp.int32),
        escaped=(people.fate == ESCAPED).sum(dtype=jnp.int32),
        exposure=people.exposure.sum(dtype=jnp.int32),
    )


def moves(layout: Layout, before: People, after: People) -> Int[Array, " moves"]:
    """Those of one second, as `crowd.moves` counts them.

    One who is slower than the layout's speed walks at that speed, and then waits at the end of the arc.
    """
    doors = layout.arcs[before.node]
    came_by = jnp.where((doors >= 0) & (layout.head[doors] == after.node[:, None]), doors, -1).max(axis=1)
    arc = jnp.where(after.arc >= 0, after.arc, came_by)  # one who has stayed has none
    lag = walk_seconds(layout.time[arc], before.speed) - layout.walk[arc]
    at_end = before.inside & (arc >= 0) & jnp.where(before.standing, layout.walk[arc] == 1, before.due <= lag)

    def on_arcs(who: Array) -> Array:
        return jnp.zeros_like(layout.tail).at[arc].add(who.astype(jnp.int32))

    staying = jnp.zeros_like(layout.kind).at[before.node].add((before.standing & (arc < 0)).astype(jnp.int32))
    setting_off = on_arcs(before.standing & (arc >= 0))
    return jnp.concatenate(
        [staying, setting_off, on_arcs(at_end & (after.arc < 0)), on_arcs(at_end & (after.arc >= 0))]
    )


def assign(
    layout: Layout, people: People, free: Bool[Array, " people"], requests: Array, cohort: Array, lot: Array
) -> Int[Array, " people"]:
    """Hand out requests, as [arcs, cohorts], among the `free` people at each node: the arc of each, or −1."""
    arcs, kinds = layout.arcs[people.node], requests.shape[1]
    wanted = jnp.where(arcs >= 0, jnp.clip(requests[arcs, cohort[:, None]], 0, len(lot)), 0)
    turn = rank(jnp.where(free, people.node * kinds + cohort, -1), len(layout.kind) * kinds, lot)
    mine = jnp.cumsum(wanted, axis=1, dtype=jnp.int32) > turn[:, None]
    return jnp.where(free & mine.any(axis=1), arcs[jnp.arange(len(arcs)), mine.argmax(axis=1)], -1)


def amend(layout: Layout, people: People, asked: Array, requests: Array, cohort: Array, lot: Array) -> Array:
    """Change as few people's wishes as will make them add up to `requests`, as [arcs, cohorts]."""
    turn = rank(asked * requests.shape[1] + cohort, requests.size, lot)
    kept = (asked >= 0) & (turn < requests[asked, cohort])
    left = requests.at[asked, cohort].subtract(kept.astype(jnp.int32))
    return jnp.where(kept, asked, assign(layout, people, people.standing & ~kept, left, cohort, lot))


def cohorts(people: People, split: Int[Array, "nodes cohorts"], lot: Array) -> Int[Array, " people"]:
    """Each person's cohort, given how many at each node belong to each."""
    if split.shape[1] == 1:
        return jnp.zeros_like(people.node)
    turn = rank(jnp.where(people.inside, people.node, -1), len(split), lot)
    return (jnp.cumsum(split, axis=1)[people.node] > turn[:, None]).argmax(axis=1).astype(jnp.int32)
