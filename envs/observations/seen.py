"""All that an environment's agents may know in one second. Every kind of observation is made from this alone."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from evacgym.sim.observation import Observation
from evacgym.sim.view import View


class Place(NamedTuple):
    node: Int[Array, "*agents"]  # where one stands, or the node last left
    arc: Int[Array, "*agents"]  # −1 while standing
    due: Int[Array, "*agents"]  # seconds until a walker may enter the far node

    @classmethod
    def at(cls, node: Int[Array, "*agents"]) -> "Place":
        return cls(node, jnp.full_like(node, -1), jnp.zeros_like(node))


class Seen(NamedTuple):
    view: View
    choices: Observation  # `action_mask`, or `action_limit` where an action is a count
    place: Place | None = None  # a controller has none
    speed: Int[Array, " agents"] | None = None  # thousandths, where each person has their own
    near: Bool[Array, "agents nodes"] | None = None  # where each agent sees people; None for everywhere
    is_alone: bool = False  # whether the building holds nobody else
