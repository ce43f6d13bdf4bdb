"""Means with their 95% intervals."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

Limits = tuple[float, float]  # the least and the most that a figure can be

_EVENTS = 10


class _MeanAndMargin(NamedTuple):
    mean: float
    margin: float | None  # from the mean to the farther end of the interval; one sample has none


class Estimate(_MeanAndMargin):
    """A mean and its 95% interval, which may be lopsided. It unpacks as its `mean` and its `margin`.

    Attributes:
        mean: The mean of the samples.
        margin: The distance from the mean to the farther end of the interval. It is None for a single sample.
    """

    _ends: Limits | None = None

    @classmethod
    def between(cls, mean: float, low: float, high: float) -> Self:
        self = cls(mean, max(mean - low, high - mean))
        self._ends = low, high
        return self

    @property
    def interval(self) -> list[float] | None:
        """The two ends of the interval, or None for a single sample."""
        return None if self.margin is None else [self.low, self.high]

    @property
    def low(self) -> float:
        """The lower end of the interval, or the mean for a single sample."""
        return self._ends[0] if self._ends else self.mean - (self.margin or 0)

    @property
    def high(self) -> float:
        """The upper end of the interval, or the mean for a single sample."""
        return self._ends[1] if self._ends else self.mean + (self.margin or 0)

    def clipped(self, least: float, most: float) -> "Estimate":
        """Without the values that cannot be. A mean that has passed a limit by luck stays in its interval."""
        if self.margin is None:
            return self
        low = min(max(self.low, least), self.mean)
        high = max(min(self.high, most), self.mean)
        return Estimate.between(self.mean, float(low), float(high))

    def text(self, digits: int = 1) -> str:
        """Write the mean with its margin, or with the interval's ends if that is lopsided.

        Args:
            digits: How many decimal places to show.
        """
        mean = f"{self.mean:z.{digits}f}"
        if self.margin is None:
            return mean
        below, above = f"{self.mean - self.low:z.{digits}f}", f"{self.high - self.mean:z.{digits}f}"
        if below == above:
            return f"{mean} ± {above}"
        return f"{mean} ({self.low:z.{digits}f} to {self.high:z.{digits}f})"

    def __str__(self) -> str:
        return self.text()


class Moments(NamedTuple):
    """All that an interval needs of some samples."""

    size: int
    mean: float
    deviation: float  # their standard deviation

    @classmethod
    def of(cls, samples: ArrayLike) -> "Moments":
        values = np.asarray(samples, float)
        deviation = values.std(ddof=1) if values.size > 1 else 0.0
        return cls(values.size, float(values.mean()), float(deviation))

    @classmethod
    def with_margin(cls, size: int, mean: float, margin: float) -> "Moments":
        return cls(size, mean, margin / students_margin(size, 1 / math.sqrt(size)))

    def margin(self, level: float = 0.95) -> float:
        """Student's."""
        return students_margin(self.size, self.deviation / math.sqrt(self.size), level)

    def with_one_more(self, sample: float) -> "Moments":
        size, apart = self.size + 1, sample - self.mean
        squares = (self.size - 1) * self.deviation**2 + apart**2 * self.size / size
        return Moments(size, self.mean + apart / size, math.sqrt(squares / self.size))

    def estimate(self, within: Limits | None = None, level: float = 0.95) -> Estimate:
        """Student's interval trusts that the samples have shown all that can happen, and misses a rare failure.

        So where they lie `within` limits, each end is Student's after one more sample at the limit on that side.
        """
        if self.size < 2:
            return Estimate(self.mean, None)
        if within is None:
            return Estimate(self.mean, self.margin(level))
        lower, higher = (self.with_one_more(limit) for limit in within)
        low, high = lower.mean - lower.margin(level), higher.mean + higher.margin(level)
        return Estimate.between(self.mean, low, high).clipped(*within)


def estimate(samples: ArrayLike, within: Limits | None = None) -> Estimate:
    return Moments.of(samples).estimate(within)


def students_margin(samples: int, standard_error: float, level: float = 0.95) -> float:
    return float(stdtrit(samples - 1, (1 + level) / 2) * standard_error)


def too_few(samples: ArrayLike) -> bool:
    """Whether the samples all agree, or owe their spread to so few that Student's interval would miss too often.

    The number of samples over the square of their skewness counts the events, where those are rare.
    """
    values = np.asarray(samples, float)
    apart = values - values.mean()
    return values.size > 1 and bool(not np.ptp(values) or np.sum(apart**2) ** 3 < _EVENTS * np.sum(apart**3) ** 2)


def percent_above(samples: ArrayLike, base: ArrayLike) -> Estimate:
    """By how many per cent one mean exceeds another, from paired samples, with the delta method's margin."""
    ratio = float(np.sum(samples) / np.sum(base))
    return Estimate(100 * (ratio - 1), estimate(residuals(samples, base)).margin)


def residuals(samples: ArrayLike, base: ArrayLike) -> np.ndarray:
    """The samples whose spread is that of `percent_above`."""
    values, base = np.asarray(samples, float), np.asarray(base, float)
    return 100 * (values - values.sum() / base.sum() * base) / base.mean()
