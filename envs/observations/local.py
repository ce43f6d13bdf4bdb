"""`observation="local"`: one vector from −1 to 1 for each agent, of the clock and of each move from its node.

A walker's node is the one last left. A move's columns describe its arc and the node to which it leads, which for a stay
is the agent's own. They are all 0 for a move that the node does not have.
"""

from typing import cast

import jax.numpy as jnp
from jaxtyping import Array, Float

from evacgym.envs.observations.seen import Place, Seen
from evacgym.sim.batching import take, total, written_out
from evacgym.sim.episode import World
from evacgym.sim.layout import allowances
from evacgym.sim.observation import FIXED, FROM_NEXT_NODE, FROM_SIGHTING, Geometry, threat_columns

Columns = dict[str, Array]

# Each column is x / (|x| + its scale). A scale of 0 marks a flag, which is left as it is.
CLOCK = {"time_left": 100, "age": 10, "elapsed": 3, "moving": 0, "speed": 1}
OF_A_MOVE = {
    **{"room": 0, "exit": 0, "hardness": 10, "capacity": 20, "in_sight": 0, "in_reach": 0, "came_from": 0},
    **{"exit_time": 5, "clear_exit_time": 5, "threat_time": 5, "approach_time": 5, "deadly_time": 5, "margin": 5},
    **{"time": 5, "allowance": 5, "threat": 0, "own_arc": 3, "people": 10, "leaving": 10, "arriving": 10},
}
# For a door these are the difference from the agent's own node, in which a second or two still shows.
_RELATIVE = ("exit_time", "clear_exit_time", "threat_time", "approach_time", "deadly_time", "margin")


def local_features(world: World, geometry: Geometry, seen: Seen) -> Float[Array, "*agents features"]:
    """A controller has one for each node."""
    if seen.speed is not None and len(seen.speed) > len(world.layout.kind):
        return _from_their_nodes(world, geometry, seen)
    return _one_by_one(world, geometry, seen)


def _from_their_nodes(world: World, geometry: Geometry, seen: Seen) -> Float[Array, "people features"]:
    """The same for a crowd, sooner. People at one node differ only in their speed and in the arc that they are on."""
    place, speed = cast(Place, seen.place), cast(Array, seen.speed)
    of_nodes = _one_by_one(world, geometry, seen._replace(place=None, speed=None))
    features = take(written_out(of_nodes), place.node)

    move = take(world.layout.action, place.arc.clip(0))
    own_column = len(CLOCK) + move * len(OF_A_MOVE) + list(OF_A_MOVE).index("own_arc")
    own_column = written_out(jnp.where(place.arc >= 0, own_column, -1))
    own_arc = written_out(_squash(place.due + 1, OF_A_MOVE["own_arc"]))
    speed = written_out(_squash(speed / 1000, CLOCK["speed"]))

    columns = jnp.arange(features.shape[1])
    features = jnp.where(columns == own_column[:, None], own_arc[:, None], features)
    return jnp.where(columns == list(CLOCK).index("speed"), speed[:, None], features)


def _one_by_one(world: World, geometry: Geometry, seen: Seen) -> Float[Array, "*agents features"]:
    layout = world.layout
    place = Place.at(jnp.arange(len(layout.kind))) if seen.place is None else seen.place
    arc = take(layout.arcs, place.node)
    is_door = arc >= 0
    is_stay = jnp.arange(arc.shape[-1]) == 0
    arc = jnp.maximum(arc, 0)
    to = jnp.where(is_door, take(layout.head, arc), place.node[..., None])

    columns = _of_nodes(world, geometry, seen, to)
    for name in _RELATIVE:
        columns[name] -= jnp.where(is_stay, 0, columns[name][..., :1])
    columns |= {name: values * is_door for name, values in _of_arcs(world, seen, place, arc).items()}
    if seen.near is not None:
        visible = jnp.take_along_axis(seen.near, to, axis=-1)
        columns |= {name: columns[name] * visible for name in ("people", "arriving")}

    moves = _squashed(columns, OF_A_MOVE, to.shape) * (is_door | is_stay)[..., None]
    clock = _squashed(_clock(world, seen), CLOCK, place.node.shape)
    return jnp.concatenate([clock, moves.reshape(*place.node.shape, -1)], axis=-1)


def _clock(world: World, seen: Seen) -> Columns:
    view, at = seen.view, seen.view.sighting
    speed = jnp.ones(()) if seen.speed is None else seen.speed / 1000
    time_left = world.horizon - view.second
    return {"time_left": time_left, "age": view.age, "elapsed": at.elapsed, "moving": at.arc >= 0, "speed": speed}


def _of_nodes(world: World, geometry: Geometry, seen: Seen, nodes: Array) -> Columns:
    tables = [take(geometry.fixed, nodes), *threat_columns(world.layout, geometry, seen.view, nodes)]
    values = [column for table in tables for column in jnp.unstack(table, axis=-1)]
    columns = dict(zip((*FIXED, *FROM_SIGHTING, *FROM_NEXT_NODE), values, strict=True))
    columns["came_from"] = nodes == seen.view.sighting.previous
    columns["people"] = jnp.zeros(()) if seen.is_alone else take(seen.view.standing, nodes)
    return columns


def _of_arcs(world: World, seen: Seen, place: Place, arcs: Array) -> Columns:
    view, layout = seen.view, world.layout
    walking = total(view.walking)
    return {
        "time": take(layout.walk, arcs),
        "allowance": allowances(layout, view.second, arcs),
        "threat": (view.sighting.arc == arcs ^ 1).astype(jnp.int32) - (view.sighting.arc == arcs),  # 1 if it comes here
        "own_arc": jnp.where(place.arc[..., None] == arcs, place.due[..., None] + 1, 0),
        "leaving": jnp.zeros(()) if seen.is_alone else take(walking, arcs),
        "arriving": jnp.zeros(()) if seen.is_alone else take(walking, arcs ^ 1),
    }


def _squashed(columns: Columns, scales: dict[str, int], shape: tuple[int, ...]) -> Float[Array, "... columns"]:
    squashed = [_squash(jnp.broadcast_to(columns[name], shape), scale) for name, scale in scales.items()]
    return jnp.stack(squashed, axis=-1)


def _squash(values: Array, scale: int) -> Array:
    values = values.astype(jnp.float32)
    return values / (abs(values) + scale) if scale else values
