"""The rewards and the `info` that the environments share."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from evacgym.core.schema import Number, Schema
from evacgym.sim.crowd import Crowd
from evacgym.sim.episode import World
from evacgym.sim.layout import pad
from evacgym.sim.threat.danger import Danger, contains


class Weights(Schema):
    """A casualty costs 1."""

    exposure_weight: Number  # the cost of a second in the threat's sight
    escape_weight: Number  # the gain of an escape


def make_weights(exposure_weight: float, escape_weight: float) -> Float[Array, "2"]:
    weights = Weights.parse({"exposure_weight": exposure_weight, "escape_weight": escape_weight}, "environment")
    return pad(np.array([weights.exposure_weight, weights.escape_weight], float))


def score(weights: Array, casualties: Array, exposure: Array, escaped: Array) -> Array:
    return weights[1] * escaped - weights[0] * exposure - casualties


def totals(crowd: Crowd, head_count: Array | int) -> dict[str, Array]:
    inside = head_count - crowd.casualties - crowd.escaped
    return {"casualties": crowd.casualties, "escaped": crowd.escaped, "inside": inside, "exposure": crowd.exposure}


def in_hindsight(world: World, danger: Danger | None) -> dict[str, Array]:
    """Where the threat struck in the second just played, for trainers that share out the credit."""
    if danger is None:
        return {}
    return {"deadly": contains(danger.deadly, jnp.arange(len(world.layout.kind))), "threat_edge": danger.edge}


def no_danger(world: World) -> Danger:
    nowhere = jnp.zeros(-(-len(world.layout.kind) // 32), jnp.uint32)
    return Danger(nowhere, nowhere, jnp.full((), -1, jnp.int32))


def at_nodes(world: World, crowd: Crowd) -> Array:
    return crowd.standing.sum(axis=1).at[world.layout.tail].add(crowd.walking.sum(axis=(0, 2)))
