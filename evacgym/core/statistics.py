"""Means with their intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

_EVENTS = 10


class Estimate(NamedTuple):
    mean: float
    margin: float | None  # half the width of the 95% interval; one sample has none

    @property
    def interval(self) -> list[float] | None:
        return None if self.margin is None else [self.mean - self.margin, self.mean + self.margin]

    def __str__(self) -> str:
        return f"{self.mean:.1f}" if self.margin is None else f"{self.mean:.1f} ± {self.margin:.1f}"


def estimate(samples: ArrayLike, within: tuple[float, float] | None = None) -> Estimate:
    """The mean, with Student's 95% interval.

    Where `too_few` says that this would not hold, and the samples must lie `within` limits, it is widened to take in
    the intervals that one more sample at either limit would give.
    """
    values = np.asarray(samples, float)
    mean = float(values.mean())
    if values.size < 2:
        return Estimate(mean, None)
    if within is None or not too_few(values):
        return Estimate(mean, _margin(values))
    with_one_more = [np.append(values, limit) for limit in within]
    return Estimate(mean, float(max(abs(each.mean() - mean) + _margin(each) for each in with_one_more)))


def too_few(samples: ArrayLike) -> bool:
    """Whether the samples all agree, or owe their spread to so few that Student's interval would miss too often.

    The number of samples over the square of their skewness counts the events, where those are rare.
    """
    values = np.asarray(samples, float)
    apart = values - values.mean()
    return values.size > 1 and bool(not np.ptp(values) or np.sum(apart**2) ** 3 < _EVENTS * np.sum(apart**3) ** 2)


def _margin(values: np.ndarray) -> float:
    return float(stdtrit(values.size - 1, 0.975) * (values.std(ddof=1) / np.sqrt(values.size)))


def percent_above(samples: ArrayLike, base: ArrayLike) -> Estimate:
    """By how many per cent one mean exceeds another, from paired samples, with the delta method's 95% interval."""
    ratio = float(np.sum(samples) / np.sum(base))
    return Estimate(100 * (ratio - 1), estimate(residuals(samples, base)).margin)


def residuals(samples: ArrayLike, base: ArrayLike) -> np.ndarray:
    """The samples whose spread is that of `percent_above`."""
    values, base = np.asarray(samples, float), np.asarray(base, float)
    return 100 * (values - values.sum() / base.sum() * base) / base.mean()
