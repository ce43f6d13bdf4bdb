"""Sharing the doors: the crowd's next seconds as a minimum-cost flow through time.

A move's *regret* is its risk less that of the best move from the same node in the same second. Along any route the
regrets add up to what that route loses against one person alone, so the flow of least regret gives each door to those
who gain most by it, and holds the others where waiting costs least. Up to the next sighting the situation is known.
Beyond it, risks are averaged over the sightings that may come; that part of the plan is never carried out, and is
there so that nobody is sent to stand in a queue.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from scipy import sparse

from evacgym.building.graph import Graph
from evacgym.solvers.flows.network import allowances

from .risk import Moves

CASUALTY = 20_000  # the flow's costs are whole numbers


class DoorPlan(NamedTuple):
    requests: Int[np.ndarray, "window arcs"]
    situations: Int[np.ndarray, " window"]  # that each second is planned for, or −1 where that is not yet known


class Planner:
    def __init__(
        self,
        graph: Graph,
        moves: Moves,
        steps: sparse.csr_array,
        risks: Callable[[int, np.ndarray], Float[np.ndarray, "situations moves"]],  # by the second
        window: int,
        horizon: int,
    ) -> None:
        self.graph, self.moves, self.risks, self.window = graph, moves, risks, window
        self.forward = sparse.csr_array(steps.T)
        self.doors = np.minimum(allowances(graph, horizon + window), graph.capacity[graph.head])
        self._plan = lru_cache(maxsize=256)(self._solve)  # episodes that begin alike share their first, slowest plans

    def plan(
        self, situation: int, second: int, standing: Int[np.ndarray, " nodes"], walking: Int[np.ndarray, "seconds arcs"]
    ) -> DoorPlan:
        people = np.zeros((self.window + 1, self.graph.nodes), np.int64)
        people[0] = standing
        due, arc = walking.nonzero()
        np.add.at(people, (np.minimum(due + 1, self.window), self.graph.head[arc]), walking[due, arc])
        return self._plan(situation, second, people.tobytes())

    def next_second(self, standing: np.ndarray, walking: np.ndarray, leaving: np.ndarray) -> Int[np.ndarray, " nodes"]:
        """Who will stand where, if nobody is hit or held up."""
        graph = self.graph
        entering = walking[0] + leaving * (self.moves.seconds[graph.nodes :] == 1)
        change = np.bincount(graph.head, entering, graph.nodes) - np.bincount(graph.tail, leaving, graph.nodes)
        return np.where(graph.is_exit, 0, standing + change.astype(int))

    def _solve(self, situation: int, second: int, arrivals: bytes) -> DoorPlan:
        graph, window = self.graph, self.window
        regrets, situations = self._regrets(situation, second)
        people = np.frombuffer(arrivals, np.int64).reshape(-1, graph.nodes)
        limits = np.hstack([np.broadcast_to(graph.capacity, (window, graph.nodes)), self.doors[second:][:window]])
        return DoorPlan(self._flow(regrets, limits, people)[:, graph.nodes :], situations)

    def _flow(self, regrets: np.ndarray, limits: np.ndarray, people: np.ndarray) -> Int[np.ndarray, "window moves"]:
        return cheapest_flow(self.moves, regrets, limits, people)

    def _regrets(self, situation: int, now: int) -> tuple[Int[np.ndarray, "window moves"], Int[np.ndarray, " window"]]:
        """Each move's regret in each second from now, and the situation in those seconds where it is certain."""
        chances = np.zeros(self.forward.shape[0], np.float32)
        chances[situation] = 1
        risks, certain = np.empty((self.window, len(self.moves.tail))), np.full(self.window, -1)
        for second in range(self.window):
            [possible] = (chances > 0).nonzero()
            risks[second] = np.einsum("s,sm->m", chances[possible], self.risks(now + second, possible))
            certain[second] = possible[0] if len(possible) == 1 else -1
            chances = self.forward @ chances
        return np.rint(np.minimum(self._less_the_best(risks), self.window) * CASUALTY).astype(np.int64), certain

    def _less_the_best(self, risks: Float[np.ndarray, "window moves"]) -> Float[np.ndarray, "window moves"]:
        return risks - self.moves.least(risks)[:, self.moves.tail]

    def alone(self, situation: Int[np.ndarray, " people"], second: int, node: np.ndarray) -> Int[np.ndarray, " people"]:
        """The best move of each who has the building to themselves. It needs no plan."""
        options, is_open = self.moves.options.T[node], np.append(np.ones(self.graph.nodes), self.doors[second]) > 0
        situations, row = np.unique(situation, return_inverse=True)
        risks = np.where(is_open[options], self.risks(second, situations)[row[:, None], options], np.inf)
        return options[np.arange(len(node)), risks.argmin(axis=1)]


def cheapest_flow(
    moves: Moves,
    costs: Int[np.ndarray, "window moves"],
    limits: Int[np.ndarray, "window moves"],
    people: Int[np.ndarray, "window+1 nodes"],
) -> Int[np.ndarray, "window moves"]:
    """How many take each move in each second, given how many come to each node in each second.

    Costs are never negative, so a walk that costs as much as staying to the end is left out, and a node's seconds
    become one vertex from when staying there is free. Those stays are not counted in the answer.
    """
    window, nodes = len(costs), people.shape[1]
    seconds, stays = np.arange(window + 1)[:, None], np.arange(len(moves.tail)) < nodes
    waiting = np.pad(costs[::-1, :nodes].cumsum(axis=0)[::-1], ((0, 1), (0, 0)))
    vertex = np.minimum(seconds, (waiting > 0).sum(axis=0)) * nodes + np.arange(nodes)
    tail, head = vertex[:-1, moves.tail], vertex[np.minimum(seconds[:-1] + moves.seconds, window), moves.head]
    used = (limits > 0) & (tail != head) & (stays | (costs < waiting[:-1, moves.tail]))

    reached = np.zeros(vertex.size, bool)
    reached[vertex[people > 0]] = True
    for second in range(window):
        used[second] &= reached[tail[second]]
        reached[head[second][used[second]]] = True
    number, sink = reached.cumsum() - 1, reached.sum()

    flow = SimpleMinCostFlow()
    add = flow.add_arcs_with_capacity_and_unit_cost
    links = add(number[tail[used]], number[head[used]], limits[used], costs[used])
    ends, capacity = reached[vertex[-1]], np.bincount(moves.tail, limits[0] * (moves.tail == moves.head)).astype(int)
    add(number[vertex[-1, ends]], np.full(ends.sum(), sink), capacity[ends], np.zeros(ends.sum(), int))
    # Walkers may be on their way to a node that has no room for them. They need a way to the sink as well.
    sources, counts = number[vertex[people > 0]], people[people > 0]
    add(sources, np.full(len(sources), sink), counts, waiting[people > 0] + CASUALTY)
    supplies = np.append(np.bincount(sources, counts, sink), -counts.sum()).astype(np.int64)
    flow.set_nodes_supplies(np.arange(sink + 1), supplies)
    if (status := flow.solve()) != flow.OPTIMAL:
        raise RuntimeError(f"lookout's minimum-cost flow failed with status {status}")
    taken = np.zeros(costs.shape, np.int32)
    taken[used] = flow.flows(links)
    return taken
