"""The exact return of a policy whose sightings arrive late, by carrying its distribution forward.

As in `late.py`, a case is a state of the threat, with the path to which the person is bound from that second on. Only
those that can occur are held, and for a policy that does not draw they are few.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from evacgym.solvers.markov.forward import NEGLIGIBLE, Chooser
from evacgym.solvers.markov.late import Late


class _Cases(NamedTuple):
    path: Int[np.ndarray, " cases"]  # one of no seconds is a place
    state: Int[np.ndarray, " cases"]
    chance: Float[np.ndarray, " cases"]


def evaluate(late: Late, start: Float[np.ndarray, " nodes"], choose: Chooser) -> float:
    """`choose` is asked about the state that the latest sighting to have arrived shows."""
    initial, steps = late.problem.chain.initial.astype(float), late.problem.chain.steps(float)
    first = sparse.coo_array(np.outer(start, initial / initial.sum()))
    cases, total = _Cases(first.row, first.col, first.data), 0.0
    for second in range(late.delay):
        cases = _extended(late, cases, second, second, choose)
    for taken in range(0, late.horizon, late.every):
        if cases.chance.sum() < NEGLIGIBLE:
            break
        for ahead in range(late.delay, late.delay + late.every):
            cases = _extended(late, cases, ahead, taken + ahead, choose)
        for second in range(taken, min(taken + late.every, late.horizon)):
            paths = late.paths[taken - second - 1]
            link = paths.links[cases.path, 0]
            total += cases.chance @ late.reward[link, cases.state]
            alive = cases.chance * late.lives[link, cases.state]
            shape = len(paths.rest), len(initial)
            later = sparse.coo_array(sparse.csr_array((alive, (paths.rest[cases.path], cases.state)), shape) @ steps)
            cases = _Cases(later.row, later.col, later.data)
    return float(total)


def _extended(late: Late, cases: _Cases, seconds: int, second: int, choose: Chooser) -> _Cases:
    """Paths of so many `seconds`, each with every move that the policy may make in this `second`."""
    links, layout, longer = late.links, late.problem.layout, late.paths[seconds]
    first = np.searchsorted(longer.beginning, cases.path)  # its stay, or the next second of its walk
    counts = np.searchsorted(longer.beginning, cases.path, "right") - first
    case, stays = np.arange(len(first)).repeat(counts), counts.cumsum() - counts
    path = first[case] + np.arange(len(case)) - stays[case]
    link, share = longer.links[path, -1], np.zeros(len(path))

    [doors] = np.nonzero((links.arc[link] >= 0) & late.is_open(second, link))
    if len(doors) and second < late.horizon:
        nodes = len(layout.kind)
        asked, back = np.unique(cases.state[case[doors]] * nodes + links.begins[link[doors]], return_inverse=True)
        share[doors] = choose(second, *np.divmod(asked, nodes))[back, links.action[link[doors]]]
    share[stays] = 1 - np.bincount(case, share, len(first))
    chance = cases.chance[case] * share
    kept = chance > NEGLIGIBLE / 1000
    return _Cases(path[kept], cases.state[case[kept]], chance[kept])
