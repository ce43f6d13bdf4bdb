"""The exact return of a policy that is costly to ask, by carrying the whole distribution forward in double precision.

Going forward tells where someone can be, so the policy is asked about those places alone.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from evacgym.building.graph import allowance
from evacgym.core.errors import require_memory
from evacgym.solvers.markov.joint import Problem

NEGLIGIBLE = 1e-12  # a chance too small to move a return held in 32 bits

# Given a second, and pairs of the state last sighted and the person's node, each action's chance: [pairs, actions].
Chooser = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


def evaluate(problem: Problem, horizon: int, every: int, start: Float[np.ndarray, " nodes"], choose: Chooser) -> float:
    """The threat is sighted `every` so many seconds. `choose` is asked only about pairs that can occur.

    A row of the distribution is a state that was sighted together with one that may have followed it.
    """
    layout, chain, first, _, then, reward, ends = problem
    (states, places), nodes, steps = reward.shape, len(start), chain.steps(float)
    person_moves = sparse.csr_array((np.ones(places), (np.arange(places), then)), (places, places))
    mass, total = np.outer(chain.initial / chain.initial.sum(dtype=float), np.pad(start, (0, places - nodes))), 0.0
    sighted = now = np.arange(states)
    for t in range(horizon):
        mass[mass < NEGLIGIBLE / 1000] = 0
        if mass.sum() < NEGLIGIBLE:
            break
        row, node = np.nonzero(mass[:, :nodes])
        if len(row):
            asked, back = np.unique(sighted[row] * nodes + node, return_inverse=True)
            is_open, arcs = allowance(layout.flow, t) > 0, layout.arcs[node]
            shares = mass[row, node, None] * choose(t, *np.divmod(asked, nodes))[back]
            spent = row[:, None] * places + np.where((arcs >= 0) & is_open[arcs], first[arcs], node[:, None])
            mass[:, :nodes] = 0
            mass += np.bincount(spent.ravel(), shares.ravel(), mass.size).reshape(mass.shape)
        total += np.vdot(mass, reward[now])
        mass = np.where(ends[now], 0, mass) @ person_moves
        sighted, now, threat_moves = _a_second_later(steps, sighted, now, (t + 1) % every == 0)
        require_memory("an exact return", 48 * len(now) * places, "sight the threat more often")
        mass = threat_moves @ mass
    return float(total)


def _a_second_later(
    steps: sparse.csr_array, sighted: Int[np.ndarray, " rows"], now: Int[np.ndarray, " rows"], in_view: bool
) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """The next second's rows, and the chance of each after each of this second's."""
    links, states = sparse.coo_array(steps[now]), steps.shape[0]
    known = links.col if in_view else sighted[links.row]
    rows, row = np.unique(known.astype(np.int64) * states + links.col, return_inverse=True)
    return rows // states, rows % states, sparse.csr_array((links.data, (row, links.row)), (len(rows), len(now)))
