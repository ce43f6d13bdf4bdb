"""`observation="compact"`: only what changes, as whole numbers.

A person or the threat is at a *place*. The nodes come first. Then come the arcs for someone who may arrive in this
second, the arcs again for someone who may arrive in the next, and so on, as in the rows of `walking`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from evacgym.envs.observations.seen import Place, Seen
from evacgym.sim.episode import World
from evacgym.sim.layout import Layout, walk_seconds
from evacgym.sim.observation import Observation
from evacgym.sim.view import Sighting, View


def index_sizes(world: World, buildings: int) -> dict[str, int]:
    """How many values each index takes. The last of the threat's two stands for none. The world may be stacked."""
    nodes, (seconds, arcs, _) = world.layout.kind.shape[-1], world.crowd.walking.shape[-3:]
    places = nodes + seconds * arcs
    return {"building": buildings, "place": places, "threat": places + 1, "came_from": nodes + 1}


def stray_index(observation: Observation, sizes: dict[str, int]) -> str | None:
    """Says which index is out of range, if any is. JAX would clamp it. Under `jit` the values are not known."""
    for name in sorted(sizes.keys() & observation.keys()):
        if not isinstance(observation[name], jax.core.Tracer):
            values = np.asarray(observation[name])
            if (strays := values[(values < 0) | (values >= sizes[name])]).size:
                return f"{name} is {strays[0]}, and must be from 0 to {sizes[name] - 1}"
    return None


def compact(world: World, seen: Seen, building: Int[Array, ""], count_type: str) -> Observation:
    view = seen.view
    observation = {"building": building, "second": view.second[None], "age": view.age[None]}
    observation |= _threat(world, view.sighting)
    observation |= {name: values.astype(count_type) for name, values in _counts(world.layout, seen).items()}
    if "action_mask" in seen.choices:
        observation["action_mask"] = seen.choices["action_mask"]
    if seen.place is not None:
        observation["place"] = _number(world.layout, seen.place)
    if seen.speed is not None:
        observation["speed"] = seen.speed[:, None]
    return observation


def read_compact(world: World, observation: Observation) -> Seen:
    """The inverse of `compact`, for the observation of all the agents."""
    layout, nobody = world.layout, world.crowd
    whole = {name: values.astype(jnp.int32) for name, values in observation.items()}  # some libraries cast to floats
    standing = whole.get("standing", jnp.zeros_like(layout.kind))
    walking = whole.get("walking", jnp.zeros(nobody.walking.shape[:-1], jnp.int32))
    if standing.ndim > 1:  # each warden sees at least its own node, and the arcs that leave it
        standing, walking = jnp.diagonal(standing), walking[layout.tail, :, jnp.arange(len(layout.tail))].T
    view = View(whole["second"][0], standing, walking, _sighting(world, whole), whole["age"][0])
    if "action_limit" in whole:
        choices = {"action_limit": whole["action_limit"]}
    else:
        choices = {"action_mask": whole["action_mask"].astype(jnp.int8)}
    place = _place(layout, whole["place"]) if "place" in whole else None
    return Seen(view, choices, place, speed=whole["speed"][:, 0] if "speed" in whole else None)


def _counts(layout: Layout, seen: Seen) -> Observation:
    limit = {name: values for name, values in seen.choices.items() if name == "action_limit"}
    standing, walking = seen.view.standing, seen.view.walking
    if seen.is_alone:
        return limit
    if seen.near is not None:
        standing, walking = standing * seen.near, walking * seen.near[:, None, layout.tail]
    return limit | {"standing": standing, "walking": walking}


def _threat(world: World, at: Sighting) -> Observation:
    layout, sizes = world.layout, index_sizes(world, 1)
    place = Place(at.node, at.arc, due=walk_seconds(layout.time[at.arc]) - 1 - at.elapsed)
    observation = {
        "threat": jnp.where(at.node < 0, sizes["threat"] - 1, _number(layout, place)),
        "came_from": jnp.where(at.previous < 0, sizes["came_from"] - 1, at.previous),
        "stayed": jnp.where(at.arc < 0, at.elapsed, 0)[None],
    }
    return observation if at.nodes is None else observation | {"threat_nodes": at.nodes.astype(jnp.int8)}


def _sighting(world: World, observation: Observation) -> Sighting:
    layout, sizes = world.layout, index_sizes(world, 1)
    is_none = observation["threat"] == sizes["threat"] - 1
    place = _place(layout, jnp.where(is_none, 0, observation["threat"]))
    walked = walk_seconds(layout.time[place.arc]) - 1 - place.due
    return Sighting(
        node=jnp.where(is_none, -1, place.node),
        previous=jnp.where(observation["came_from"] == sizes["came_from"] - 1, -1, observation["came_from"]),
        arc=place.arc,
        elapsed=jnp.where(place.arc < 0, observation["stayed"][0], walked),
        nodes=observation["threat_nodes"] > 0 if "threat_nodes" in observation else None,
    )


def _number(layout: Layout, place: Place) -> Int[Array, "*agents"]:
    on_arc = len(layout.kind) + place.due * len(layout.tail) + place.arc
    return jnp.where(place.arc < 0, place.node, on_arc)


def _place(layout: Layout, number: Int[Array, "*agents"]) -> Place:
    stands = number < len(layout.kind)
    due, arc = jnp.divmod(jnp.maximum(number - len(layout.kind), 0), len(layout.tail))
    return Place(jnp.where(stands, number, layout.tail[arc]), jnp.where(stands, -1, arc), due)
