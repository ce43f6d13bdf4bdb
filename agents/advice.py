"""Policies that are a table: one action for each sighting, its age, and each node."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.scenario.model import Scenario
from evacgym.sim.layout import Layout, pad
from evacgym.sim.view import View, follow


class Advice(NamedTuple):
    layout: Layout
    actions: Int[Array, "sightings ages nodes"]  # a sighting for each node, and last the case of none
    hops: Float[Array, "nodes nodes"]


def make_advice(scenario: Scenario, actions: Int[np.ndarray, "sightings ages nodes"]) -> Advice:
    return Advice(scenario.layout, pad(actions), pad(scenario.building.graph.hops))


def take_advice(advice: Advice, view: View, key: Array) -> tuple[Advice, Array]:
    """Where the threat holds several nodes, people heed the nearest."""
    age = jnp.minimum(view.age, advice.actions.shape[1] - 1)
    if view.sighting.nodes is None:
        actions = advice.actions[view.sighting.node, age]
    else:
        hops = jnp.where(view.sighting.nodes[:, None], advice.hops, jnp.inf)
        nearest = jnp.where(jnp.isfinite(hops.min(axis=0)), hops.argmin(axis=0), -1)
        actions = advice.actions[nearest, age, jnp.arange(len(nearest))]
    return advice, follow(advice.layout, view, actions)
