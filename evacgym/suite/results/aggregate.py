"""Scores over seeds and tasks. A row of each array is a seed, and a column is a task."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from evacgym.core.statistics import Estimate, students_margin

Table = Float[np.ndarray, "seeds tasks"]
Statistic = Callable[[Table], float]


def iqm(scores: Table) -> float:
    """The interquartile mean: of all the scores but the lowest quarter and the highest, each rounded down."""
    ordered = np.sort(scores, axis=None)
    cut = ordered.size // 4
    return float(ordered[cut : ordered.size - cut].mean())


def mean_over_seeds(scores: Sequence[Estimate]) -> Estimate:
    """Of one task."""
    return _over_seeds(np.mean, [[score] for score in scores], kept=len(scores))


def iqm_over_seeds(scores: Sequence[Sequence[Estimate]]) -> Estimate:
    """The rounding of its quarters moves the IQM with the number of seeds, so the interval takes in that of many."""
    seeds, size = len(scores), len(scores) * len(scores[0])
    kept = min(seeds, size - 2 * (size // 4))
    rounded = _over_seeds(iqm, scores, kept)
    unrounded = _over_seeds(_unrounded_iqm, scores, kept) if seeds > 1 else rounded
    return Estimate.between(rounded.mean, min(rounded.low, unrounded.low), max(rounded.high, unrounded.high))


def _unrounded_iqm(scores: Table) -> float:
    return iqm(np.tile(scores, (4, 1)))


def _over_seeds(statistic: Statistic, scores: Sequence[Sequence[Estimate]], kept: int) -> Estimate:
    """A statistic that rises with every score, and an interval that holds the luck of both seeds and episodes.

    All seeds meet the same episodes, so their number takes none of that luck out. `kept` counts those that it uses.
    """
    means = np.array([[each.mean for each in row] for row in scores])
    lows = np.array([[each.low for each in row] for row in scores])
    highs = np.array([[each.high for each in row] for row in scores])
    value = float(statistic(means))
    between_seeds = students_margin(kept, _jackknife(statistic, means)) if len(means) > 1 else 0
    below = np.hypot(between_seeds, value - statistic(lows))
    above = np.hypot(between_seeds, statistic(highs) - value)
    return Estimate.between(value, float(value - below), float(value + above))


def _jackknife(statistic: Statistic, scores: Table) -> float:
    """Its standard error, from leaving out each seed in turn. One goes whole, as one model may play all its tasks."""
    without = [statistic(np.delete(scores, seed, axis=0)) for seed in range(len(scores))]
    return float(np.std(without) * np.sqrt(len(scores) - 1))
