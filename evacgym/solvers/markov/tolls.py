"""Tolls on the doors, so that one person's values take account of the crowd's queues.

Whatever a policy does, no more set off along an arc than its allowance. So the same holds on average over the episodes
in which the threat has a given state in a given second. The tolls are the multipliers of those limits in the linear
program of the crowd's mean flows. They are found roughly, by letting people choose with a little noise, and raising
each toll by how far its door is overrun. Any tolls give a true bound, and better ones a tighter bound.
"""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from evacgym.building.graph import EXIT, Graph, allowance
from evacgym.solvers.markov.joint import Problem

_NOISE = np.geomspace(0.006, 0.001, 20, dtype=np.float32)  # in casualties, for each round
_MOMENTUM = 0.6
_SHUT = 9  # a toll that nobody pays


def busy_seconds(graph: Graph, people: int, speed: float, horizon: int) -> int:
    """How long queues may matter: half as long again as the exits need for everyone, and the longest way out."""
    outflow = max(graph.flow[graph.is_exit[graph.head]].sum() / 1000, 1e-3)
    way_out = graph.seconds_out(graph.walk(speed))
    seconds = 1.5 * (people / outflow + way_out[np.isfinite(way_out)].max(initial=0))
    return int(min(horizon, np.clip(seconds, 40, 120)))


def find_tolls(
    problem: Problem, people: Int[np.ndarray, " nodes"], seconds: int, horizon: int
) -> Float[np.ndarray, "seconds states arcs"]:
    """For the first so many `seconds`."""
    layout, (cost, leads) = problem.layout, _moves(problem)
    nodes, states, longest = len(layout.kind), len(problem.reward), int(layout.walk.max())
    tail = np.concatenate([np.arange(nodes), layout.tail])
    options = np.where(layout.arcs.T >= 0, nodes + layout.arcs.T, np.arange(nodes))
    by_node = sparse.csr_array((np.ones(len(tail), np.float32), (tail, np.arange(len(tail)))))
    doors = allowance(layout.flow, np.arange(horizon)[:, None])[..., None]
    values = np.zeros((horizon + longest, nodes, states), np.float32)

    def risks(t: int, tolls: np.ndarray | int) -> np.ndarray:
        each = cost + (leads @ values[t + 1 : t + 1 + longest].ravel()).reshape(cost.shape)
        each[nodes:] += tolls + np.float32(_SHUT) * (doors[t] == 0)
        return each

    for t in reversed(range(seconds, horizon)):
        values[t] = risks(t, 0)[options].min(axis=0)

    chances, comes_from = state_chances(problem, seconds).astype(np.float32), leads.T
    tolls, change = np.zeros((2, seconds, len(layout.tail), states), np.float32)
    shares = np.zeros((seconds, *cost.shape), np.float32)
    for noise in _NOISE:
        for t in reversed(range(seconds)):
            each = risks(t, tolls[t])
            weights = np.exp(np.maximum((each[options].min(axis=0)[tail] - each) / noise, -30))
            shares[t] = weights / (by_node @ weights)[tail]
            values[t] = by_node @ (shares[t] * each)
        standing = np.zeros((seconds + longest, nodes, states), np.float32)
        standing[0] = np.outer(people, chances[0])
        for t in range(seconds):
            flow = standing[t][tail] * shares[t]
            flow[flow < 1e-20] = 0  # numbers near the least that 32 bits hold are slow
            standing[t + 1 : t + 1 + longest] += (comes_from @ flow.ravel()).reshape(longest, nodes, states)
            overrun = flow[nodes:] / (np.maximum(doors[t], 1).astype(np.float32) * chances[t] + 1e-20)
            raised = np.maximum(tolls[t] + noise * np.log(overrun.clip(1 / 8, 8)) + _MOMENTUM * change[t], 0)
            tolls[t], change[t] = raised, raised - tolls[t]
    return np.ascontiguousarray(tolls.transpose(0, 2, 1))


def state_chances(problem: Problem, seconds: int) -> Float[np.ndarray, "seconds states"]:
    """Of each state of the threat, before any sighting."""
    steps, chances = problem.chain.steps(float), [problem.chain.initial / problem.chain.initial.sum(dtype=float)]
    while len(chances) < seconds:
        chances.append(chances[-1] @ steps)
    return np.array(chances)


def _moves(problem: Problem) -> tuple[Float[np.ndarray, "moves states"], sparse.csr_array]:
    """For each stay and each whole walk, by the threat's state at its start: the chance of a casualty on the way, and
    that of being alive at each (seconds later, node, state)."""
    layout, steps, (states, _) = problem.layout, problem.chain.steps(), problem.reward.shape
    nodes = np.arange(len(layout.kind))
    place, head = np.concatenate([nodes, problem.first]), np.concatenate([nodes, layout.head])
    seconds = np.concatenate([np.ones_like(nodes), layout.walk])
    rows, shape = np.arange(len(place) * states), (len(place) * states, int(seconds.max()) * len(nodes) * states)
    alive = sparse.coo_array((np.ones(len(rows), np.float32), (rows, rows % states)), (len(rows), states))
    cost, links = np.zeros(len(rows), np.float32), []
    for second in range(seconds.max()):
        where = alive.col, place[alive.row // states] + second
        cost -= np.bincount(alive.row, alive.data * problem.reward[where], len(rows))
        alive.data *= ~problem.ends[where]
        alive = sparse.coo_array(alive @ steps)
        move = alive.row // states
        there = seconds[move] == second + 1
        column = (second * len(nodes) + head[move]) * states + alive.col
        links.append((alive.data[there], alive.row[there], column[there]))
        alive = sparse.coo_array((alive.data[~there], (alive.row[~there], alive.col[~there])), alive.shape)
    chances, *ends = map(np.concatenate, zip(*links, strict=True))
    closed = (layout.capacity[head] == 0) & (layout.kind[head] != EXIT) & (place >= len(nodes))
    return cost.reshape(-1, states) + np.float32(_SHUT) * closed[:, None], sparse.csr_array((chances, ends), shape)


def on_leaving(problem: Problem, tolls: np.ndarray, arcs: Bool[np.ndarray, " arcs"]) -> np.ndarray:
    """The same tolls, with those of these arcs charged as walkers leave them. Else one could pay early, and wait."""
    chances, forward = state_chances(problem, len(tolls))[..., None], problem.chain.steps().T
    moved, walk = tolls.copy(), problem.layout.walk
    for seconds in np.unique(walk[arcs & (walk > 1)]):
        some = arcs & (walk == seconds)
        paid = tolls[..., some] * chances
        for _ in range(seconds - 1):
            paid = np.array([np.zeros_like(paid[0]), *(forward @ each for each in paid[:-1])])
        moved[..., some] = paid / np.maximum(chances, 1e-300)
    return moved
