"""The flow program of `lp.py` as an integer program on HiGHS, for capacities that classes or directions share."""

import time
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from evacgym.core.errors import require_memory
from evacgym.solvers.flows.network import Network, allowances, unroll
from evacgym.solvers.flows.problem import Flow, Problem, Worth


def solve_program(problem: Problem, worth: Worth, stop: float) -> Flow:
    """The best flow found before `time.monotonic()` reaches `stop`."""
    best = Flow(np.zeros((problem.deadline, len(problem.graph.tail)), int))

    def value(flow: Flow) -> float:
        return problem.value(flow.moves, worth)

    def clears(flow: Flow) -> bool:
        return problem.curve(flow.moves)[-1] == problem.could_leave

    for horizon in problem.horizons(worth):
        flow = _solve_until(problem, horizon, worth, stop)
        best = max(best, flow, key=value)._replace(optimal=False, timed_out=True) if flow.timed_out else flow
        if best.timed_out or clears(best):
            break
    # Here the earliest plan on average need not be the first to clear the building.
    while best.optimal and clears(best) and (last := int(problem.curve(best.moves).argmax())) > 1:
        flow = _solve_until(problem, last - 1, worth, stop)
        if flow.timed_out:
            return best._replace(optimal=False, timed_out=True)
        if not clears(flow) or value(flow) < value(best) - 1e-7:
            break
        best = flow
    return best


def _solve_until(problem: Problem, horizon: int, worth: Worth, stop: float) -> Flow:
    graph = problem.graph
    size = 8000 * horizon * (graph.nodes + len(graph.tail))
    require_memory("this integer program", size, "shorten the deadline or use a smaller building")
    classes, rules = _rules(replace(problem, deadline=horizon))
    links = Network(*map(np.concatenate, zip(*classes, strict=True)))
    out = graph.is_exit[links.head % graph.nodes]
    gain = out * worth.ravel()[links.head]

    found, optimal = _minimise(-gain, rules, stop)
    if found is not None and optimal:
        # Among the best plans, prefer people out early, and then little walking.
        hurry = 10 * out * (links.end - horizon - 1) + (links.arc >= 0) * (links.end - links.start)
        tidy, _ = _minimise(hurry, [*rules, LinearConstraint(gain, gain @ found - 1e-7)], stop)
        found = found if tidy is None else tidy
    parts = np.split(np.zeros_like(links.arc) if found is None else found, [len(classes[0].arc)])
    moves = [each.moves(part, problem.deadline, len(graph.tail)) for each, part in zip(classes, parts, strict=False)]
    return Flow(np.sum(moves, axis=0), optimal, not optimal, moves[1] if len(moves) > 1 else None)


def _rules(problem: Problem) -> tuple[list[Network], list[LinearConstraint]]:
    """The links open to each class, which are the variables, and the constraints on them."""
    graph, horizon = problem.graph, problem.deadline
    links = unroll(graph, horizon, problem.speed)
    passable = (links.arc < 0) | np.isfinite(problem.lengths[links.arc])
    links = links.only(passable & (links.start >= problem.entry_time[links.node]))
    classes = [links.only((links.arc < 0) | ~problem.barred(limited)[links.arc]) for limited in problem.classes]

    vertices = (horizon + 1) * graph.nodes
    inner = np.flatnonzero(np.tile(~graph.is_exit, horizon))  # at the deadline, people may be anywhere
    balance = [(_counts(each.tail, vertices) - _counts(each.head, vertices))[inner] for each in classes]
    supply = np.concatenate([np.pad(start, (0, vertices - graph.nodes))[inner] for start in problem.classes.values()])
    standing = sparse.hstack([_counts(each.head, vertices) for each in classes])
    doors = [np.where(each.arc < 0, 0, 1 + each.start * graph.edges + each.arc // 2) for each in classes]
    passing = sparse.hstack([_counts(door, 1 + horizon * graph.edges)[1:] for door in doors])
    return classes, [
        LinearConstraint(sparse.block_diag(balance), supply, supply),
        LinearConstraint(standing, ub=np.tile(np.minimum(problem.capacity, problem.people.sum()), horizon + 1)),
        LinearConstraint(passing, ub=allowances(graph, horizon)[:, ::2].ravel()),
    ]


def _counts(row: np.ndarray, rows: int) -> sparse.csr_array:
    """The matrix that adds each link's flow to its `row`."""
    return sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(rows, len(row)))


def _minimise(cost: np.ndarray, rules: list[LinearConstraint], stop: float) -> tuple[np.ndarray | None, bool]:
    """The best whole solution found, if any, and whether it is proved to be optimal."""
    if (seconds := stop - time.monotonic()) <= 0:
        return None, False
    options = {"time_limit": seconds, "mip_rel_gap": 0}
    result = milp(cost, integrality=1, bounds=Bounds(0), constraints=rules, options=options)
    if result.status > 1:
        raise RuntimeError(f"the integer program failed: {result.message}")
    return None if result.x is None else np.rint(result.x).astype(int), result.status == 0
