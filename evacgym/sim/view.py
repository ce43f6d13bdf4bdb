"""What a policy may see, and the requests of people who follow an action."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from evacgym.sim.batching import across, batch_last
from evacgym.sim.layout import Layout


class Sighting(NamedTuple):
    """The threat, once it has chosen its move for the second."""

    node: Int[Array, ""]  # where it stands, or the node it last left; −1 in a drill
    previous: Int[Array, ""]  # the node it came from, or −1
    arc: Int[Array, ""]  # the arc it is on, or −1
    elapsed: Int[Array, ""]  # whole seconds spent on that arc, or in this stay
    nodes: Bool[Array, " nodes"] | None = None  # every node it holds, for a threat that can hold several


class View(NamedTuple):
    second: Int[Array, ""]
    standing: Int[Array, " nodes"]
    walking: Int[Array, "seconds arcs"]  # row k may enter the far node at the end of second `second + k`
    sighting: Sighting  # the latest
    age: Int[Array, ""]  # seconds since that sighting was taken


def since_news(view: View, delay: Int[Array, ""] | int) -> Int[Array, "*episodes"]:
    """Seconds since the latest sighting arrived. The first shows from second 0, however late the others are."""
    return view.age - delay * (view.age < view.second)


def follow(layout: Layout, view: View, actions: Int[Array, "*episodes nodes"]) -> Int[Array, "*episodes arcs"]:
    """The requests when everyone at a node takes that node's action: 0 to stay, k for its k-th edge."""
    if view.standing.ndim > 1:
        return jax.vmap(_follow, (None, 0, 0))(layout, view.standing, jnp.broadcast_to(actions, view.standing.shape))
    return _follow(layout, view.standing, jnp.asarray(actions))


@batch_last
def _follow(layout: Layout, standing: Array, actions: Array) -> Array:
    return jnp.where(actions[layout.tail] == across(layout.action, actions), standing[layout.tail], 0)
