"""Means with their intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Estimate(NamedTuple):
    mean: float
    margin: float | None  # half the width of the 95% interval; one sample has none

    @property
    def interval(self) -> list[float] | None:
        return None if self.margin is None else [self.mean - self.margin, self.mean + self.margin]

    def __str__(self) -> str:
        return f"{self.mean:.1f}" if self.margin is None else f"{self.mean:.1f} ± {self.margin:.1f}"


def estimate(samples: ArrayLike) -> Estimate:
    """The mean, with Student's 95% interval."""
    values = np.asarray(samples, float)
    if values.size < 2:
        return Estimate(float(values.mean()), None)
    error = values.std(ddof=1) / np.sqrt(values.size)
    return Estimate(float(values.mean()), float(stdtrit(values.size - 1, 0.975) * error))


def percent_above(samples: ArrayLike, base: ArrayLike) -> Estimate:
    """By how many per cent one mean exceeds another, from paired samples, with the delta method's 95% interval."""
    values, base = np.asarray(samples, float), np.asarray(base, float)
    ratio = float(values.sum() / base.sum())
    return Estimate(100 * (ratio - 1), estimate(100 * (values - ratio * base) / base.mean()).margin)
