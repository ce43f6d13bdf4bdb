"""What a policy may see, and the requests of people who follow an action."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from evacgym.sim.batching import across, batch_last
from evacgym.sim.layout import Layout


class Sighting(NamedTuple):
    """The threat, once it has chosen its move for the second. It is a named tuple of arrays.

    Attributes:
        node: The number of the node where it stands, or that it last left. It is −1 in a drill.
        previous: The node that it came from, or −1.
        arc: The arc that it is on, or −1.
        elapsed: The whole seconds that it has spent on that arc, or in this stay.
        nodes: A mask of every node that a fire or a static threat holds. It is None for a threat that walks.
    """

    node: Int[Array, ""]
    previous: Int[Array, ""]
    arc: Int[Array, ""]
    elapsed: Int[Array, ""]
    nodes: Bool[Array, " nodes"] | None = None


class View(NamedTuple):
    """What a policy sees in one second. It is a named tuple of arrays.

    Attributes:
        second: The clock, which starts at 0.
        standing: How many people stand at each node.
        walking: How many are on each arc, as seconds × arcs. Those in row k may enter the far node at the end of second
            `second + k`.
        sighting: The latest `Sighting`.
        age: The seconds since that sighting was taken.
    """

    second: Int[Array, ""]
    standing: Int[Array, " nodes"]
    walking: Int[Array, "seconds arcs"]
    sighting: Sighting
    age: Int[Array, ""]


def since_news(view: View, delay: Int[Array, ""] | int) -> Int[Array, "*episodes"]:
    """Seconds since the latest sighting arrived. The first shows from second 0, however late the others are."""
    return view.age - delay * (view.age < view.second)


def follow(layout: Layout, view: View, actions: Int[Array, "*episodes nodes"]) -> Int[Array, "*episodes arcs"]:
    """Turn a move for each node into a policy's requests, so that everyone at a node takes its move.

    Args:
        layout: The scenario's `Scenario.layout`.
        view: The policy's `View`, which may have a leading axis of episodes.
        actions: For each node, 0 to stay, or k to take its k-th edge in file order.

    Returns:
        How many people ask for each arc.
    """
    if view.standing.ndim > 1:
        return jax.vmap(_follow, (None, 0, 0))(layout, view.standing, jnp.broadcast_to(actions, view.standing.shape))
    return _follow(layout, view.standing, jnp.asarray(actions))


@batch_last
def _follow(layout: Layout, standing: Array, actions: Array) -> Array:
    return jnp.where(actions[layout.tail] == across(layout.action, actions), standing[layout.tail], 0)
