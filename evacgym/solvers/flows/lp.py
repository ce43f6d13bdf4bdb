"""Most people out by a deadline: the flow program of Nadimpalli, Sudijono and Tomlin (2019), section 4.

    maximise  Σ worth[t, exit] · arrivals[t, exit]
    where     standing[t+1, v] = standing[t, v] − departures[t, v] + arrivals[t+1, v] ≤ capacity[v]
              moves[t, u→v] + moves[t, v→u] ≤ allowance[t, edge]

With a worth of 1 this is their program; with a behaviour model's it is BB_IP of Mazumdar et al. But for the shared
allowance it is a flow, whose vectors of arrivals form a polymatroid. So only the order of the worths matters, and
where they never rise with time, one flow is best for them all, and for every earlier deadline too.

Relaxations are solved from the quickest up, and the first answer that keeps every rule and loses nothing is optimal.
"""

import bisect
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from ortools.graph.python.max_flow import SimpleMaxFlow
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from evacgym.building.graph import is_large
from evacgym.core.errors import InputError, require_memory, require_time
from evacgym.solvers.flows.network import Network, allowances, unroll
from evacgym.solvers.flows.problem import Flow, Problem, Worth, oncoming
from evacgym.solvers.flows.program import solve_program


def solve(problem: Problem, worth: Worth | None = None, time_limit: float = math.inf) -> Flow:
    """The best flow, with people out as early as can be, and waiting where they start rather than on the way.

    The clock is read between flows, which cannot be interrupted, and within the integer program.
    """
    graph, stop = problem.graph, time.monotonic() + time_limit
    size = 60 * problem.deadline * (graph.nodes + len(graph.tail))
    require_memory("this plan", size, "shorten the deadline or use a smaller building")
    worth = np.ones((problem.deadline + 1, graph.nodes)) if worth is None else worth
    if is_large(graph.nodes):
        links = next(problem.horizons(worth)) * (graph.nodes + len(graph.tail))
        require_time("this flow program", 4e-5 * links, "shorten the deadline or use ccrp")
    if len(problem.classes) > 1:
        return solve_program(problem, worth, stop)

    best = np.zeros((problem.deadline, len(graph.tail)), int)
    try:
        for moves, lossless in _attempts(problem, worth, stop):
            if _keeps_the_rules(problem, moves):
                if lossless:
                    return Flow(moves, optimal=True)
                best = max(best, moves, key=lambda moves: problem.value(moves, worth))
    except TimeoutError:
        return Flow(best, timed_out=True)
    flow = solve_program(problem, worth, stop)
    return flow if problem.value(flow.moves, worth) >= problem.value(best, worth) else flow._replace(moves=best)


def too_soon(problem: Problem) -> int:
    """The latest deadline by which not even a plain maximum flow brings everyone out. It takes no plan."""
    graph, nowhere = problem.graph, np.zeros(problem.graph.nodes, bool)

    def clears(deadline: int) -> bool:
        arcs = _arcs(replace(problem, deadline=deadline), allowances(graph, deadline), nowhere, nowhere)
        return _most_out(arcs, problem.people) == problem.could_leave

    enough = 1
    while enough < problem.deadline and not clears(enough):
        enough *= 2
    return bisect.bisect_left(range(min(enough, problem.deadline)), True, lo=enough // 2 + 1, key=clears) - 1


def _attempts(problem: Problem, worth: Worth, stop: float) -> Iterator[tuple[np.ndarray, bool]]:
    """Flows, and whether each is as good as a relaxation, and so optimal if it keeps the rules."""
    graph = problem.graph
    allowed, nowhere = allowances(graph, problem.deadline), np.zeros(graph.nodes, bool)
    dead_ends, tight = (graph.degree == 1) & ~graph.is_exit, problem.capacity < problem.people.sum()

    def same(moves: np.ndarray, bound: np.ndarray) -> bool:
        return math.isclose(problem.value(moves, worth), problem.value(bound, worth), rel_tol=1e-12) and (
            np.array_equal(problem.curve(moves), problem.curve(bound))
        )

    # Where no node is ever full, nobody gains by entering a dead end. Most rooms are, and the network shrinks.
    bound = _best_flow(problem, worth, stop, allowed, dead_ends, nowhere)
    yield bound, True
    # If some node overflowed, the same arrivals can usually be had without that.
    arrivals = np.where(graph.is_exit[graph.head], bound, allowed * bound.any(axis=0))
    moves = _best_flow(problem, worth, stop, arrivals, dead_ends, tight & ~dead_ends, ranked=False)
    yield moves, same(moves, bound)
    moves = bound = _best_flow(problem, worth, stop, allowed, nowhere, tight)
    yield bound, True
    while (clash := moves + oncoming(moves) > allowances(graph, problem.deadline)).any():
        # The busier direction of a clash keeps what it took, and leaves the other the rest.
        keeps = moves - np.arange(len(graph.tail)) % 2 >= oncoming(moves)
        allowed = np.where(clash, np.where(keeps, moves, allowed - oncoming(moves)), allowed)
        moves = _best_flow(problem, worth, stop, allowed, nowhere, tight)
        yield moves, same(moves, bound)


def _keeps_the_rules(problem: Problem, moves: Int[np.ndarray, "deadline arcs"]) -> bool:
    shared = moves + oncoming(moves) <= allowances(problem.graph, problem.deadline)
    return bool(shared.all() and (problem.occupancy(moves) <= problem.capacity).all())


class _Arcs(NamedTuple):
    """A network as OR-Tools takes it. Vertex v is where node v's people start, and the last vertex is outside."""

    links: Network  # the first arcs; the rest limit the nodes
    tail: Int[np.ndarray, " arcs"]
    head: Int[np.ndarray, " arcs"]
    capacity: Int[np.ndarray, " arcs"]
    outside: int


def _best_flow(
    problem: Problem,
    worth: Worth,
    stop: float,
    allowed: Int[np.ndarray, "deadline arcs"],
    shut: Bool[np.ndarray, " nodes"],
    tight: Bool[np.ndarray, " nodes"],
    ranked: bool = True,
) -> Int[np.ndarray, "deadline arcs"]:
    """A minimum-cost flow in which nobody enters a `shut` node, and only `tight` nodes have a capacity.

    Unless `ranked`, all arrivals are alike and the costs are small: that is quicker, but proves nothing.
    Those who cannot get out leave the network at once, at the cost of standing to the end. They never overfill their
    node: it would be cheaper for one of them to take the place of whoever was passing through.
    """
    graph, nodes = problem.graph, np.arange(problem.graph.nodes)
    for horizon in problem.horizons(worth):
        if time.monotonic() > stop:
            raise TimeoutError
        arcs = _arcs(replace(problem, deadline=horizon), allowed, shut, tight)
        if horizon == problem.deadline or _most_out(arcs, problem.people) == problem.could_leave:
            break

    links, cost = arcs.links, np.zeros_like(arcs.tail)
    out = graph.is_exit[links.head % graph.nodes]
    merit = np.stack([-worth.ravel()[links.head[out]], links.end[out]], axis=1)
    rank = np.unique(merit, axis=0, return_inverse=True)[1].ravel() * ranked
    # A second inside costs 1, and walking it 1 more. One rank outweighs those of any cycle in the network.
    step = 2 * horizon + 2 * int(problem.walk.max()) * (arcs.outside + 1 if ranked else horizon)
    cost[: len(out)] = (links.end - links.start) * (1 + (links.arc >= 0))
    cost[: len(out)][out] += step * rank
    left_inside = step * (rank.max(initial=0) + 1) + horizon * ~shut

    flow = SimpleMinCostFlow()
    flow.add_arcs_with_capacity_and_unit_cost(arcs.tail, arcs.head, arcs.capacity, cost)
    flow.add_arcs_with_capacity_and_unit_cost(nodes, np.full_like(nodes, arcs.outside), problem.people, left_inside)
    flow.set_nodes_supplies(np.append(nodes, arcs.outside), np.append(problem.people, -problem.people.sum()))
    if (status := flow.solve()) == flow.BAD_COST_RANGE:
        raise InputError("this flow program is too large to solve exactly; shorten the deadline, or use ccrp")
    if status != flow.OPTIMAL:
        raise RuntimeError(f"the minimum-cost flow failed with status {status}")
    return links.moves(flow.flows(np.arange(len(out))), problem.deadline, len(graph.tail))


def _arcs(problem: Problem, allowed: np.ndarray, shut: np.ndarray, tight: np.ndarray) -> _Arcs:
    graph = problem.graph
    size = 500 * problem.deadline * (graph.nodes + len(graph.tail))
    require_memory("this flow program", size, "shorten the deadline or use a smaller building")
    links = unroll(graph, problem.deadline, problem.speed)
    to = links.head % graph.nodes
    useful = (links.start >= problem.entry_time[links.node]) & (links.end + problem.exit_time[to] <= problem.deadline)
    passable = np.isfinite(problem.lengths[links.arc]) & (allowed[links.start, links.arc] > 0)
    links = links.only(useful & ~shut[to] & ((links.arc < 0) | passable))
    capacity = np.where(links.arc < 0, problem.people.sum(), allowed[links.start, links.arc])

    # A tight vertex is split in two, joined by an arc of its capacity. A shut node is one vertex for all time.
    vertices = (problem.deadline + 1) * graph.nodes
    split = np.unique(links.tail[tight[links.node]])
    tail = np.where(shut[links.node], links.node, links.tail + vertices * tight[links.node])
    head = np.where(graph.is_exit[links.head % graph.nodes], 2 * vertices, links.head)
    tail, head = np.append(tail, split), np.append(head, split + vertices)
    used = np.zeros(2 * vertices + 1, bool)
    used[: graph.nodes] = used[tail] = used[head] = used[-1] = True
    number = used.cumsum() - 1
    capacity = np.append(capacity, problem.capacity[split % graph.nodes])
    return _Arcs(links, number[tail], number[head], capacity, int(number[-1]))


def _most_out(arcs: _Arcs, people: Int[np.ndarray, " nodes"]) -> int:
    flow, source = SimpleMaxFlow(), arcs.outside + 1
    flow.add_arcs_with_capacity(arcs.tail, arcs.head, arcs.capacity)
    flow.add_arcs_with_capacity(np.full(len(people), source), np.arange(len(people)), people)
    flow.solve(source, arcs.outside)
    return flow.optimal_flow()
