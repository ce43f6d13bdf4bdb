"""What the DQN remembers with `memory=true`: tallies of the sightings so far, as more columns for each node.

One sighting does not tell a threat that wanders from one that is going somewhere, and the best moves against the two
differ a great deal. The tallies follow from the observations alone.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from evacgym.sim.observation import EDGE_FEATURES, GLOBAL_FEATURES, NODE_FEATURES, Observation

Tracks = Float[Array, "nodes tracks"]
TRACKS = ("here", "lately", "distance", "sightings", "loitered", "dwelt", "turned", "travelled")
_HELD = (*TRACKS, "age")  # the network is not shown the last, which tells when a new sighting has arrived


def blank(nodes: int) -> Tracks:
    return jnp.zeros((nodes, len(_HELD)), jnp.float32)


def remember(tracks: Tracks | None, seen: Observation) -> tuple[Tracks | None, Observation]:
    """The tallies after this second, and the observation with them added. They start afresh at second 0."""
    if tracks is None:
        return None, seen
    node = dict(zip(NODE_FEATURES, seen["nodes"].T, strict=True))
    clock = dict(zip(GLOBAL_FEATURES, seen["globals"], strict=True))
    old = dict(zip(_HELD, tracks.T * (clock["second"] > 0), strict=True))
    old["lately"] *= 0.97
    (tail, head), threat, still = seen["edge_index"], node["threat"], 1 - clock["moving"]
    ways = (threat[tail] * (1 - node["exit"][head]) * (seen["edge_action"] > 0)).sum()
    back = (seen["edges"][:, EDGE_FEATURES.index("threat")] * node["came_from"][head]).sum()
    in_room = (threat * node["room"]).max()
    new = {
        "here": old["here"] + threat,
        "lately": jnp.maximum(old["lately"], 8 * threat),
        "distance": node["threat_time"].clip(max=60),  # from the latest sighting, for the next to look up
        "sightings": old["sightings"] + 1,
        "loitered": old["loitered"] + still * (threat.max() - in_room),
        "dwelt": old["dwelt"] + still * in_room * clock["elapsed"].clip(max=4) / 2,
        "turned": old["turned"] + back * (ways > 1),
        "travelled": old["travelled"] + (threat * old["distance"]).max() / 4,
    }
    is_new = clock["age"] <= old["age"]
    tallies = [jnp.where(is_new, new[name], old[name]) for name in TRACKS]
    tracks = jnp.stack([*tallies, jnp.full_like(threat, clock["age"])], axis=1)
    return tracks, seen | {"nodes": with_tracks(seen["nodes"], tracks)}


def with_tracks(nodes: Float[Array, "... nodes features"], tracks: Tracks) -> Array:
    return jnp.concatenate([nodes, tracks[..., : len(TRACKS)]], axis=-1)
