"""What the environments whose agents are persons share."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from evacgym.scenario.model import Scenario
from evacgym.sim.layout import Layout, Size, pad
from evacgym.sim.observation import Observation, action_mask
from evacgym.sim.people import CASUALTY, ESCAPED, People

from .pure import score


def homes(scenario: Scenario, size: Size) -> Int[Array, " people"]:
    """The node at which each person starts, in the order of the nodes; −1 for padding."""
    return pad(np.arange(len(scenario.people)).repeat(scenario.people), size.people, fill=-1)


def own_view(layout: Layout, people: People) -> Observation:
    """Each person's own part of the observation, along a leading axis."""
    nodes, arcs = jnp.arange(len(layout.kind)), jnp.arange(len(layout.tail))
    stay_only = (jnp.arange(layout.arcs.shape[1]) == 0).astype(jnp.int8)
    return {
        "own": (nodes == people.node[:, None]).astype(jnp.float32),
        "own_arc": jnp.where(arcs == people.arc[:, None], (people.due.clip(0) + 1).astype(jnp.float32)[:, None], 0),
        "action_mask": jnp.where(people.standing[:, None], action_mask(layout)[people.node], stay_only),
    }


def own_rewards(weights: Array, before: People, after: People) -> Array:
    hit, out = (before.inside & (after.fate == fate) for fate in (CASUALTY, ESCAPED))
    return score(weights, hit, after.exposure - before.exposure, out)
