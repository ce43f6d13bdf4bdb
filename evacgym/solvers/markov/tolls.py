"""Tolls on the doors, so that one person's values take account of the crowd's queues.

Whatever a policy does, no more enter or leave an arc than its allowance. So the same holds on average over the episodes
in which the threat has a given state in a given second. The tolls are the multipliers of those limits in the linear
program of the crowd's mean flows. They are found roughly, by letting people choose with a little noise, and raising
each toll by how far its door is overrun. Any tolls give a true bound, and better ones a tighter bound.
"""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from evacgym.building.graph import Graph, allowance
from evacgym.sim.layout import Layout
from evacgym.solvers.markov.joint import Problem

_NOISE = np.geomspace(0.008, 0.0007, 36, dtype=np.float32)  # in casualties, for each round
_MOMENTUM = 0.6
_AHEAD = 100  # seconds after the last toll, at which the values that set the tolls are cut off
_SHUT = np.float32(2)  # a toll that nobody pays

Tolls = Float[np.ndarray, "2 seconds states arcs"]  # on entering an arc, and on leaving it


def busy_seconds(graph: Graph, people: int, speed: float, horizon: int) -> int:
    """How long queues may matter: half as long again as the exits need for everyone, and the longest way out."""
    outflow = max(graph.flow[graph.is_exit[graph.head]].sum() / 1000, 1e-3)
    way_out = graph.seconds_out(graph.walk(speed))
    seconds = 1.5 * (people / outflow + way_out[np.isfinite(way_out)].max(initial=0))
    return int(min(horizon, np.clip(seconds, 40, 120)))


def find_tolls(
    problem: Problem, people: Int[np.ndarray, " nodes"], seconds: int, horizon: int, held_up: Bool[np.ndarray, " arcs"]
) -> Tolls:
    """For the first so many `seconds`. Walkers may wait at the end of the arcs that are `held_up`."""
    layout, steps, (cost, leads) = problem.layout, problem.chain.steps(), _walks(problem)
    nodes, (arcs, states), longest = len(layout.kind), cost.shape, int(layout.walk.max())
    tail = np.concatenate([np.arange(nodes), layout.tail])
    options = np.where(layout.arcs.T >= 0, nodes + layout.arcs.T, np.arange(nodes))
    by_tail, by_head = (_adding(ends, nodes) for ends in (tail, np.asarray(layout.head)))
    places = np.concatenate([np.arange(nodes), problem.last])
    hit, lives = -problem.reward.T[places], (~problem.ends.T[places]).astype(np.float32)
    doors = allowances(layout, horizon)[..., None].astype(np.float32)
    shut = np.float32(_SHUT) * np.array([layout.capacity[layout.head] == 0, ~held_up])[..., None]

    # Values at the nodes as a second opens, and at the ends of the arcs as it closes.
    at_nodes, at_ends = (np.zeros((horizon + longest, count, states), np.float32) for count in (nodes, arcs))
    tolls, change = np.zeros((2, seconds, 2, arcs, states), np.float32)
    shares, entering = np.zeros((seconds, nodes + arcs, states), np.float32), np.zeros_like(tolls[:, 0])

    def go_back(t: int, noise: np.float32) -> None:
        toll = tolls[t] if t < seconds else (0, 0)
        later = (steps @ np.vstack([at_nodes[t + 1], hit[nodes:] + lives[nodes:] * at_ends[t + 1]]).T).T.copy()
        enter, wait = later[layout.head] + shut[0] + toll[1], later[nodes:] + shut[1]
        share = 1 / (1 + np.exp(((enter - wait) / noise).clip(-30, 30)))
        at_ends[t] = wait + share * (enter - wait)
        go = cost + (leads @ at_ends[t : t + longest].ravel()).reshape(cost.shape) + _SHUT * (doors[0, t] == 0)
        risks = np.vstack([hit[:nodes] + lives[:nodes] * later[:nodes], go + toll[0]], dtype=np.float32)
        weights = np.exp(np.maximum((risks[options].min(axis=0)[tail] - risks) / noise, -30))
        weights /= (by_tail @ weights)[tail]
        at_nodes[t] = by_tail @ (weights * risks)
        if t < seconds:
            shares[t], entering[t] = weights, share

    for t in reversed(range(seconds, min(horizon, seconds + _AHEAD))):
        go_back(t, _NOISE[-1])
    chances, forward, comes_from = state_chances(problem, seconds).astype(np.float32), steps.T, leads.T
    for noise in _NOISE:
        for t in reversed(range(seconds)):
            go_back(t, noise)
        standing, due = np.outer(people, chances[0]).astype(np.float32), np.zeros_like(at_ends[: seconds + longest])
        for t in range(seconds):
            moving = standing[tail] * shares[t]
            moving *= moving >= 1e-20  # numbers near the least that 32 bits hold are slow
            due[t : t + longest] += (comes_from @ moving[nodes:].ravel()).reshape(longest, arcs, states)
            entered = due[t] * entering[t]
            later = (forward @ np.vstack([moving[:nodes] * lives[:nodes] + by_head @ entered, due[t] - entered]).T).T
            standing = later[:nodes].copy()
            due[t + 1] += later[nodes:] * lives[nodes:]
            overrun = np.array([moving[nodes:], entered]) / (np.maximum(doors[:, t], 1) * chances[t] + 1e-20)
            raised = np.maximum(tolls[t] + noise * np.log(overrun.clip(1 / 8, 8)) + _MOMENTUM * change[t], 0)
            tolls[t], change[t] = raised, raised - tolls[t]
    return np.ascontiguousarray(tolls.transpose(1, 0, 3, 2))


def allowances(layout: Layout, seconds: int) -> Int[np.ndarray, "2 seconds arcs"]:
    """How many may enter each arc, and how many leave it."""
    t = np.arange(seconds)[:, None]
    return np.array([allowance(layout.flow, t), allowance(layout.flow, t - layout.walk + 1)])


def state_chances(problem: Problem, seconds: int) -> Float[np.ndarray, "seconds states"]:
    """Of each state of the threat, before any sighting."""
    steps, chances = problem.chain.steps(float), [problem.chain.initial / problem.chain.initial.sum(dtype=float)]
    while len(chances) < seconds:
        chances.append(chances[-1] @ steps)
    return np.array(chances)


def _adding(rows: np.ndarray, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), np.float32), (rows, np.arange(len(rows)))), (count, len(rows)))


def _walks(problem: Problem) -> tuple[Float[np.ndarray, "arcs states"], sparse.csr_array]:
    """For each walk, by the threat's state at its start: the chance of a casualty on the way, and that of coming to
    its end alive and still inside, by (seconds later, arc, state)."""
    walk, steps, states = problem.layout.walk, problem.chain.steps(), len(problem.reward)
    rows = np.arange(len(walk) * states)
    alive = sparse.coo_array((np.ones(len(rows), np.float32), (rows, rows % states)), (len(rows), states))
    cost, links = np.zeros(len(rows), np.float32), []
    for second in range(walk.max()):
        arc = alive.row // states
        where, there = (alive.col, problem.first[arc] + second), walk[arc] == second + 1
        cost -= np.bincount(alive.row, alive.data * problem.reward[where], len(rows))
        chance = alive.data * ~problem.ends[where]
        links.append((chance[there], alive.row[there], (second * len(rows) + arc * states + alive.col)[there]))
        walking = sparse.coo_array((chance[~there], (alive.row[~there], alive.col[~there])), alive.shape)
        alive = sparse.coo_array(walking @ steps)
    chances, *ends = map(np.concatenate, zip(*links, strict=True))
    return cost.reshape(-1, states), sparse.csr_array((chances, ends), (len(rows), walk.max() * len(rows)))
