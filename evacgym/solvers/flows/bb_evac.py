"""BB_Evac, the exit-graph heuristic: Algorithm 1 of Mazumdar et al.

Grow a small graph around an exit, solve it exactly, remove it, and let its outermost nodes serve as exits for the next.
People go `onward` from such an exit by a route `copied` from someone who began there, as in Definition 13, or by the
`earliest` route with room. That is our mend, which a copy also falls back on where nobody began. Either way they wait
further back where the node itself is full.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool

from evacgym.building.graph import Graph
from evacgym.building.parts import Edge, Node
from evacgym.solvers.flows import lp
from evacgym.solvers.flows.bookings import Bookings
from evacgym.solvers.flows.problem import Flow, Problem, Worth
from evacgym.solvers.flows.schedule import Schedule

Onward = Literal["earliest", "copied"]


class ExitGraph(NamedTuple):
    nodes: list[int]  # its exit first
    entries: list[int]  # those farthest from the exit


def solve(
    problem: Problem,
    worth: Worth | None = None,
    gamma: float = 0.25,
    time_limit: float = math.inf,
    onward: Onward = "earliest",
) -> Flow:
    graph, bookings, stop = problem.graph, Bookings(problem), time.monotonic() + time_limit
    by_second = np.ones(problem.deadline + 1) if worth is None else worth[:, graph.exits].max(axis=1)
    free = ~graph.is_exit & np.isfinite(problem.exit_time)
    send = partial(_send, bookings, copying=onward == "copied")
    exits = [(0, int(node)) for node in graph.exits]  # the seconds used so far, and the node
    while exits:
        following = []
        for used, door in sorted(exits):
            part = exit_graph(problem, door, free, gamma)
            if not part.entries:
                continue
            free[part.nodes] = False
            people = np.append(0, problem.people[part.nodes[1:]])
            inner = Problem(_cut_out(problem, part.nodes), people, problem.deadline - used)
            flow = lp.solve(inner, by_second[used:, None].repeat(len(people), axis=1), stop - time.monotonic())
            if flow.timed_out:
                return Flow(bookings.moves, timed_out=True)
            send(door, [], bookings.waiting[door])
            used += _join(send, graph, Schedule.from_flow(inner, flow))
            if used < problem.deadline:
                following += [(used, entry) for entry in part.entries]
        exits = following
    return Flow(bookings.moves)


def exit_graph(problem: Problem, door: int, free: Bool[np.ndarray, " nodes"], gamma: float) -> ExitGraph:
    """The `free` nodes within κ edges of `door`, for the least κ at which a share `gamma` of the farthest have people.

    Where no κ qualifies, it is the largest.
    """
    graph, part, ring = problem.graph, ExitGraph([door], []), [door]
    while True:
        arcs = graph.arcs[ring][graph.arcs[ring] >= 0]
        beyond = graph.head[arcs[np.isfinite(problem.lengths[arcs])]]
        if not (ring := sorted(set(beyond[free[beyond]].tolist()) - set(part.nodes))):
            return part
        part = ExitGraph(part.nodes + ring, ring)
        if np.count_nonzero(problem.people[ring]) >= gamma * len(ring):
            return part


def _cut_out(problem: Problem, nodes: list[int]) -> Graph:
    """These nodes as a building, whose ids are their numbers in the whole and whose one exit is the first."""
    graph = problem.graph
    arcs = 2 * np.flatnonzero(np.isin(graph.tail[::2], nodes) & np.isin(graph.head[::2], nodes))
    kept = [
        Node.model_construct(id=node, kind="exit" if node == nodes[0] else "hall", capacity=problem.capacity[node])
        for node in nodes
    ]
    edges = [
        Edge.model_construct(
            source=graph.tail[arc], target=graph.head[arc], time=problem.walk[arc], flow=graph.flow[arc] / 1000
        )
        for arc in arcs
    ]
    return Graph(kept, edges)


def _join(send: Callable[..., None], graph: Graph, schedule: Schedule) -> int:
    """Book an exit graph's routes and what follows them, first come first. Gives the seconds that it took."""
    groups = sorted((group for group in schedule.routes() if group.moves), key=lambda group: group.moves[-1].arrival)
    for group in groups:
        arcs = [graph.arc_between(int(move.source), int(move.target)) for move in group.moves]
        send(int(group.start), arcs, group.people)
    return groups[-1].moves[-1].arrival if groups else 0


def _send(bookings: Bookings, start: int, arcs: list[int], people: int, copying: bool) -> None:
    while people and (sent := bookings.send_via(start, arcs, people, copying)):
        people -= sent
