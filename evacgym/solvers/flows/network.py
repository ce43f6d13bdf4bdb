"""The building unrolled through time, as a flow network."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from evacgym.building.graph import UNLIMITED, Graph, allowance
from evacgym.core.errors import require_memory


class Network(NamedTuple):
    """Vertex `t·nodes + v` is node v at the start of second t, for t up to the horizon.

    A link is one second's stay, or a whole walk that ends by the horizon. None leaves an exit.
    """

    tail: Int[np.ndarray, " links"]
    head: Int[np.ndarray, " links"]
    capacity: Int[np.ndarray, " links"]  # a walk has its edge's whole allowance; a stay has no limit
    arc: Int[np.ndarray, " links"]  # −1 for a stay
    node: Int[np.ndarray, " links"]  # where the link begins
    start: Int[np.ndarray, " links"]  # its first second
    end: Int[np.ndarray, " links"]  # the second after its last

    def only(self, kept: Bool[np.ndarray, " links"]) -> "Network":
        return Network(*(column[kept] for column in self))

    def moves(self, flow: Int[np.ndarray, " links"], seconds: int, arcs: int) -> Int[np.ndarray, "seconds arcs"]:
        """A flow on these links, as how many set off along each arc in each second."""
        moves, walks = np.zeros((seconds, arcs), int), self.arc >= 0
        moves[self.start[walks], self.arc[walks]] = flow[walks]
        return moves


def allowances(graph: Graph, horizon: int, arcs: np.ndarray | slice = np.s_[:]) -> Int[np.ndarray, "horizon arcs"]:
    return allowance(graph.flow[arcs], np.arange(horizon)[:, None])


def unroll(
    graph: Graph, horizon: int, speed: float = 1.0, leaving: Bool[np.ndarray, " nodes"] | None = None
) -> Network:
    """With `leaving`, only the links that begin at those nodes."""
    leaving = np.ones(graph.nodes, bool) if leaving is None else leaving
    stays, walks = np.flatnonzero(leaving), np.flatnonzero(leaving[graph.tail])
    size = 200 * horizon * (len(stays) + len(walks))
    require_memory("the time-expanded network", size, "shorten the horizon or use a smaller building")
    arc = np.concatenate([np.full(len(stays), -1), walks])
    node, to = np.concatenate([stays, graph.tail[walks]]), np.concatenate([stays, graph.head[walks]])
    seconds = np.concatenate([np.ones_like(stays), graph.walk(speed)[walks]])
    capacity = np.hstack([np.full((horizon, len(stays)), UNLIMITED), allowances(graph, horizon, walks)])
    start, move = np.nonzero((capacity > 0) & ~graph.is_exit[node] & (np.arange(horizon)[:, None] + seconds <= horizon))
    end = start + seconds[move]
    tail, head = start * graph.nodes + node[move], end * graph.nodes + to[move]
    return Network(tail, head, capacity[start, move], arc[move], node[move], start, end)
