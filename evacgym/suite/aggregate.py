"""Scores over seeds and tasks. A row of each array is a seed, and a column is a task."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from evacgym.core.statistics import Estimate, students_margin

Table = Float[np.ndarray, "seeds tasks"]


def iqm(scores: Table) -> float:
    """The interquartile mean: of all the scores but the lowest quarter and the highest, each rounded down."""
    ordered = np.sort(scores, axis=None)
    cut = ordered.size // 4
    return float(ordered[cut : ordered.size - cut].mean())


def over_seeds(statistic: Callable[[Table], float], scores: Sequence[Sequence[Estimate]]) -> Estimate:
    """A statistic that rises with every score, and an interval that holds the luck of both seeds and episodes.

    All seeds meet the same episodes, so their number takes none of that luck out.
    """
    means = np.array([[each.mean for each in row] for row in scores])
    lows = np.array([[each.low for each in row] for row in scores])
    highs = np.array([[each.high for each in row] for row in scores])
    value, between_seeds = float(statistic(means)), _jackknife(statistic, means)
    below = np.hypot(between_seeds, value - statistic(lows))
    above = np.hypot(between_seeds, statistic(highs) - value)
    return Estimate.between(value, float(value - below), float(value + above))


def _jackknife(statistic: Callable[[Table], float], scores: Table) -> float:
    """Student's margin, from leaving out each seed in turn. It goes whole, since one model may play all its tasks."""
    seeds = len(scores)
    if seeds == 1:
        return 0.0
    without = [statistic(np.delete(scores, seed, axis=0)) for seed in range(seeds)]
    return students_margin(seeds, np.std(without) * np.sqrt(seeds - 1))
