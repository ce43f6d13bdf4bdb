"""The static floor field: what draws people towards the exits and away from threats."""

import numpy as np
from jaxtyping import Bool, Float, Int

from evacgym.building.graph import Graph


def destinations(graph: Graph) -> Int[np.ndarray, "nodes actions"]:
    """Where each action leads. Staying, and an action past a node's last edge, lead to the node itself."""
    return np.where(graph.arcs >= 0, graph.head[graph.arcs], np.arange(graph.nodes)[:, None])


def static_rise(
    graph: Graph,
    lengths: Int[np.ndarray, " arcs"],
    exits: Bool[np.ndarray, " nodes"],
    deadly: Bool[np.ndarray, " nodes"],
    fear: float,
) -> Float[np.ndarray, "nodes actions"]:
    """How much the static field S rises with each action; −∞ past a node's last edge.

    S is minus the distance to the nearest exit by a route that avoids deadly nodes. An edge of any length counts as one
    step, less the detour that it makes, which on edges of length 1 is just the difference in S. Where no such route is
    left, S is the distance from the deadly nodes. Being in one costs `fear`.
    """
    to, length = destinations(graph), np.where(graph.arcs >= 0, lengths[graph.arcs], 1)
    safe = np.where(deadly[graph.head], np.inf, lengths)
    out = graph.distances(np.flatnonzero(exits & ~deadly), safe, nearest=True)
    has_route = np.isfinite(out)
    out[~has_route] = 0
    rise = np.where(has_route[to], 1 - (length + out[to] - out[:, None]), 0)
    if not has_route.all():
        away = np.nan_to_num(graph.distances(np.flatnonzero(deadly), lengths, nearest=True), posinf=0)
        rise = np.where(has_route[:, None], rise, (away[to] - away[:, None]) / length)
    rise = np.where(graph.arcs >= 0, rise, -np.inf)
    rise[:, 0] = 0
    return rise - fear * deadly[to]
