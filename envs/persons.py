"""What the environments whose agents are persons share."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from evacgym.scenario.model import Scenario
from evacgym.sim.batching import take, total
from evacgym.sim.layout import Layout, Size, pad
from evacgym.sim.observation import Observation, action_mask
from evacgym.sim.people import CASUALTY, ESCAPED, People
from evacgym.sim.view import View

from .observations.seen import Place
from .outcomes import score


def homes(scenario: Scenario, size: Size) -> Int[Array, " people"]:
    """The node at which each person starts, in the order of the nodes; −1 for padding."""
    return pad(np.arange(len(scenario.people)).repeat(scenario.people), size.people, fill=-1)


def place_of(people: People) -> Place:
    return Place(people.node, people.arc, people.due.clip(0))


def own_mask(layout: Layout, people: People) -> Int[Array, "people actions"]:
    stay_only = (jnp.arange(layout.arcs.shape[1]) == 0).astype(jnp.int8)
    return jnp.where(people.standing[:, None], take(action_mask(layout), people.node), stay_only)


def own_graph(layout: Layout, place: Place) -> Observation:
    """Each person's own part of the graph."""
    nodes, arcs = jnp.arange(len(layout.kind)), jnp.arange(len(layout.tail))
    seconds_left = (place.due + 1).astype(jnp.float32)[..., None]
    return {
        "own": (nodes == place.node[..., None]).astype(jnp.float32),
        "own_arc": jnp.where(arcs == place.arc[..., None], seconds_left, 0),
    }


def as_a_person_sees(view: View) -> View:
    """They know how many walk along each arc, and not how far each has come."""
    return view._replace(walking=total(view.walking)[None])


def own_rewards(weights: Array, before: People, after: People) -> Array:
    hit, out = (before.inside & (after.fate == fate) for fate in (CASUALTY, ESCAPED))
    return score(weights, hit, after.exposure - before.exposure, out)
