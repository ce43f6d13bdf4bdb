"""What each move loses against the best, for one person alone who sees a Markov threat every second.

V is their least chance of becoming a casualty, and a move's *regret* is its chance less V. Along anyone's way the
regrets add up, on average, to their own chance less the V that they began with. That holds for any V, so also for one
in which doors charge tolls (see `tolls.py`); a regret leaves out the move's own toll, and may then be negative.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from evacgym.building.graph import allowance
from evacgym.solvers.markov.joint import Problem
from evacgym.solvers.markov.tolls import Tolls

CASUALTY = 1_000_000  # regrets are whole numbers, so that flows and tallies add them up alike


class Regrets(NamedTuple):
    """A second's table is by the threat's state, and then the move: a stay at each node, or a start along each arc.

    If walkers may be held up, the moves go on with entering the far node of each arc, and then with waiting there.
    """

    tables: list[Int[np.ndarray, "states moves"]]
    values: Float[np.ndarray, "states places"]  # V in the first of those seconds


def solve_regrets(
    problem: Problem,
    seconds: range,
    later: Regrets | None = None,
    *,
    tolls: Tolls | None = None,
    held_up: Bool[np.ndarray, " arcs"] | None = None,
    haste: float = 0.0,
) -> Regrets:
    """For these seconds, and then the `later` ones. `haste` is a cost for each second inside.

    A full node can keep walkers waiting on the arcs that are `held_up`. The lone person may then choose to wait there,
    so that being held up is never a gain.
    """
    layout, steps, nodes = problem.layout, problem.chain.steps(), len(problem.layout.kind)
    cost, lives = np.float32(haste) - problem.reward, (~problem.ends).astype(np.float32)
    first, last = problem.first, problem.last
    values, tables = np.zeros_like(cost) if later is None else later.values, []
    for t in reversed(seconds):
        expected, toll = steps @ values, np.zeros(2, np.float32) if tolls is None else tolls[:, t]
        then, at_ends = expected.take(problem.then, axis=1), []
        if held_up is not None:
            enter, wait = then.take(last, axis=1), expected.take(last, axis=1)
            then[:, last] = best = np.where(held_up, np.minimum(enter + toll[1], wait), enter)
            at_ends = [enter - best, (wait - best) * held_up]
        values = cost + lives * then
        stay, go = values[:, :nodes].copy(), values.take(first, axis=1)
        offered = np.where(allowance(layout.flow, t) > 0, go + toll[0], np.inf)
        for arcs in layout.arcs.T[1:]:
            np.minimum(values[:, :nodes], offered.take(arcs, axis=1), out=values[:, :nodes], where=arcs >= 0)
        table = np.hstack([stay - values[:, :nodes], go - values.take(layout.tail, axis=1), *at_ends])
        tables.append(np.rint(table * CASUALTY).astype(np.int32))
    return Regrets(tables[::-1] + ([] if later is None else later.tables), values)
