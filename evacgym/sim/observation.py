"""A view as the arrays of a graph, which is how environments and networks take it.

Everything here follows from the building and the `View`, so it tells nothing of the threat beyond the sightings.
Units are seconds and people.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from evacgym.building.graph import ROOM
from evacgym.sim.batching import Table, across, batch_first, batch_last, take, total
from evacgym.sim.layout import Layout, add_at_heads, allowances, walk_seconds
from evacgym.sim.on_demand import OnDemand
from evacgym.sim.view import Sighting, View

Observation = dict[str, Any]

FAR = 1000.0  # stands for never, and for no limit
FIXED = ("room", "hall", "stair", "exit", "hardness", "capacity", "exit_time")
FROM_SIGHTING = ("threat", "in_sight", "in_reach", "threat_time")
FROM_NEXT_NODE = ("clear_exit_time", "approach_time", "deadly_time", "margin")
NODE_FEATURES = (*FIXED, *FROM_SIGHTING, *FROM_NEXT_NODE, "came_from", "people", "queue", "backlog")
EDGE_FEATURES = ("time", "flow", "allowance", "threat", "walking")
GLOBAL_FEATURES = ("second", "time_left", "age", "elapsed", "moving", "inside")


class Geometry(NamedTuple):
    """`evacgym/scenario/by_threat.py` describes the tables by the threat's node."""

    fixed: Float[Array, "nodes fixed"]
    from_sighting: Table | OnDemand  # [threats, nodes, features]
    from_next_node: Table | OnDemand  # the same
    exits: Int[Array, "nodes ties"]  # each node's nearest exits
    shares: Float[Array, "nodes ties"]  # equal among them, and 0 past the last
    outflow: Float[Array, " nodes"]  # people a second into each exit
    changes: Any = None  # the kind of observation, and the user's own features and reward; see `envs/changes.py`
    building: Int[Array, ""] | None = None  # its place in a list of scenarios, where observations tell it


def observe(layout: Layout, geometry: Geometry, view: View, horizon: Array, *, walking: bool = False) -> Observation:
    """With `walking`, it also tells how far each walker has come."""
    at, nodes, arcs = view.sighting, jnp.arange(len(layout.kind)), jnp.arange(len(layout.tail))
    inside, loads = _loads((layout, geometry.exits, geometry.shares, geometry.outflow), view.standing, view.walking)
    standing, walkers, loads = batch_first((view.standing, view.walking, loads))
    dynamic = [nodes == at.previous, standing, *loads]
    edges = [layout.walk, layout.flow / 1000, allowances(layout, view.second), arcs == at.arc, total(walkers)]
    return {
        "nodes": jnp.hstack([geometry.fixed, *threat_columns(layout, geometry, view), _columns(dynamic)]),
        "edges": _columns(edges),
        "edge_index": jnp.stack([layout.tail, layout.head]),
        "edge_action": jnp.maximum(layout.action, 0),
        "globals": _columns([view.second, horizon - view.second, view.age, at.elapsed, at.arc >= 0, inside]),
        "sighting": jnp.stack(at[:4]),
    } | ({"walking": walkers} if walking else {})


def action_mask(layout: Layout) -> Int[Array, "nodes actions"]:
    return (layout.arcs >= 0).at[:, 0].set(True).astype(jnp.int8)


def threat_columns(layout: Layout, geometry: Geometry, view: View, nodes: Array | None = None) -> tuple[Array, Array]:
    """`FROM_SIGHTING` and `FROM_NEXT_NODE`, of every node or of these."""
    at, which = view.sighting, slice(None) if nodes is None else nodes
    if at.nodes is not None:  # each node goes by the nearest of several, which do not walk
        nearest = nearest_held(geometry.from_sighting, at.nodes, FROM_SIGHTING.index("threat_time"), FAR)
        sighted, ahead = geometry.from_sighting[nearest], geometry.from_next_node[nearest]
        return sighted[which].astype(jnp.float32), ahead[which].astype(jnp.float32)
    moving = at.arc >= 0
    lead = jnp.where(moving, walk_seconds(layout.time[at.arc]) - at.elapsed, 0) - view.age
    ahead = geometry.from_next_node[jnp.where(moving, layout.head[at.arc], at.node), which]
    counts_down = (np.arange(len(FROM_NEXT_NODE)) > 0) & (ahead < FAR) & (layout.kind[which] >= 0)[..., None]
    ahead += jnp.where(counts_down, lead.astype(jnp.float32), 0)
    return geometry.from_sighting[at.node, which].astype(jnp.float32), ahead


def nearest_held(table: Table | OnDemand, held: Bool[Array, " nodes"], column: int, far: float) -> tuple[Any, ...]:
    """The index that gives each node its part of the row of the nearest node held. `column` has the distances."""
    if isinstance(table, OnDemand):
        return held, slice(None)
    if table.shape[0] == 1:
        return 0, slice(None)
    distances = jnp.where(held[:, None], table[:-1, :, column], far)
    return jnp.where(distances.min(axis=0) < far, distances.argmin(axis=0), -1), jnp.arange(len(held))


@batch_last
def _loads(tables: tuple[Layout, Array, Array, Array], standing: Array, walking: Array) -> tuple[Array, Any]:
    """How many are inside, and the seconds that each node's nearest exit needs for those on their way and in rooms."""
    layout, exits, shares, outflow = tables
    walking, in_rooms = total(walking), jnp.where(across(layout.kind == ROOM, standing), standing, 0)
    counts = jnp.stack([add_at_heads(layout, standing - in_rooms, walking), in_rooms], axis=1)
    # Twelfths of a person add up exactly, so a GPU gives the same sums in whatever order it takes them.
    twelfths = across(jnp.rint(12 * shares).astype(jnp.int32), counts[:, None]) * counts[:, None]
    bound = jnp.zeros(counts.shape, jnp.int32).at[exits].add(twelfths)
    seconds = bound.astype(jnp.float32) / 12 / across(outflow, bound)
    loads: Any = sum(
        across(share, seconds) * take(seconds, door) for share, door in zip(shares.T, exits.T, strict=True)
    )
    return total(total(counts, 1)), jnp.unstack(loads, axis=1)


def _columns(features: list[Any]) -> Array:
    """Side by side. On a CPU, choosing by column is quicker than `jnp.stack`."""
    first, *rest = (jnp.asarray(feature, jnp.float32)[..., None] for feature in features)
    for column, feature in enumerate(rest, 1):
        first = jnp.where(np.arange(len(features)) == column, feature, first)
    return first


def view_of(observation: Observation, several: bool) -> View:
    """The view behind an observation, or a batch of them. `several` says whether the threat can hold several nodes.

    One person's observation does not tell how far each walker has come, and they are left out.
    """
    nodes, clock = observation["nodes"], observation["globals"].astype(np.int32)
    standing = (nodes[..., NODE_FEATURES.index("people")] + observation.get("own", 0)).astype(np.int32)
    held = nodes[..., NODE_FEATURES.index("threat")] > 0 if several else None
    walking = observation.get("walking", 0 * observation["edge_action"][..., None, :])
    second, age = (clock[..., GLOBAL_FEATURES.index(name)] for name in ("second", "age"))
    return View(second, standing, walking, Sighting(*observation["sighting"].T, nodes=held), age)  # type: ignore[misc]
