"""The hindsight bound: the fewest casualties for a planner who knew the threat's whole future.

It is the head count less the maximum flow through the time-expanded network without its deadly links, to the exits
and the horizon. Each direction gets an edge's whole allowance and node capacities are dropped, so no policy does
better. Waiting at the end of an edge needs no link: it is never safer than waiting before it, and the limit on
leaving an edge lets no more through than setting off later would.
"""

import numpy as np
from jaxtyping import Bool, Int
from ortools.graph.python.max_flow import SimpleMaxFlow

from evacgym.building.graph import Graph, is_large
from evacgym.solvers.flows.network import unroll


class Hindsight:
    def __init__(self, graph: Graph, people: Int[np.ndarray, " nodes"], horizon: int, speed: float) -> None:
        self.graph, self.people, self.horizon, self.speed = graph, people, horizon, speed
        self.network = None if is_large(graph.nodes) else unroll(graph, horizon, speed)

    def casualties(self, deadly: Bool[np.ndarray, "horizon nodes"], edge: Int[np.ndarray, " horizon"]) -> int:
        """The bound, given the deadly nodes and the threat's edge (or −1) in each second."""
        # Nobody need leave a node that is never deadly, and in a large building that is most of them.
        graph, links = self.graph, self.network or unroll(self.graph, self.horizon, self.speed, deadly.sum(axis=0) > 0)
        deadly_before = _count_before(deadly)
        held_before = _count_before(edge[:, None] == np.arange(graph.edges + 1))  # the last column serves the stays
        safe = deadly_before[links.start, links.node] == deadly_before[links.end, links.node]
        safe &= held_before[links.start, links.arc >> 1] == held_before[links.end, links.arc >> 1]

        # Whoever reaches an exit, or a node that is never deadly again, is saved. Those vertices become the sink.
        saved = ((deadly_before == deadly_before[-1]) | graph.is_exit).ravel()
        source, sink = len(saved), len(saved) + 1
        vertex = np.where(saved, sink, np.arange(len(saved)))
        safe &= ~saved[links.tail]

        flow = SimpleMaxFlow()
        flow.add_arcs_with_capacity(links.tail[safe], vertex[links.head[safe]], links.capacity[safe])
        flow.add_arcs_with_capacity(np.full(graph.nodes, source), vertex[: graph.nodes], self.people)
        if (status := flow.solve(source, sink)) != flow.OPTIMAL:
            raise RuntimeError(f"the maximum flow failed with status {status}")
        return int(self.people.sum()) - flow.optimal_flow()


def _count_before(events: Bool[np.ndarray, "horizon places"]) -> Int[np.ndarray, "horizon+1 places"]:
    return np.pad(events.cumsum(axis=0, dtype=np.int16), ((1, 0), (0, 0)))
