"""Policies that are a table: one action for each sighting, each node, and each age of the sighting."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.scenario.by_threat import narrowed
from evacgym.sim.batching import Table
from evacgym.sim.layout import Layout
from evacgym.sim.observation import nearest_held
from evacgym.sim.on_demand import OnDemand
from evacgym.sim.view import View, follow


class Advice(NamedTuple):
    layout: Layout
    table: Table | OnDemand  # by the threat's node. A node has its edges from the threat, and an action for each age.

    @property
    def actions(self) -> Int[Array, "sightings ages nodes"]:
        """Of a whole table."""
        return self.table[:, :, 1:].swapaxes(1, 2).astype(jnp.int32)


def advice_rows(
    hops: Float[np.ndarray, "*threats nodes"], actions: Int[np.ndarray, "*threats nodes ages"]
) -> np.ndarray:
    """No route has as many edges as there are nodes, so that number stands for no route."""
    return narrowed(np.concatenate([np.minimum(hops, hops.shape[-1])[..., None], actions], axis=-1))


def take_advice(advice: Advice, view: View, key: Array) -> tuple[Advice, Array]:
    """Where the threat holds several nodes, people heed the nearest."""
    table, (node, *_, held) = advice.table, view.sighting
    index = (node, slice(None)) if held is None else nearest_held(table, held, 0, len(held))
    actions = table[(*index, jnp.minimum(view.age + 1, table.shape[-1] - 1))]
    return advice, follow(advice.layout, view, actions.astype(jnp.int32))
