"""Playing a task's episodes, in order, until their mean has settled."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from evacgym.core.progress import progress_bar
from evacgym.core.statistics import Moments, estimate, too_few

Sampler = Callable[[np.ndarray], np.ndarray]  # from the numbers of episodes to a figure from each
Samples = Float[np.ndarray, "cases episodes"]

MARGIN = 0.03  # of one agent's score, at which play stops
# `sample_until` stops soonest where failures have happened not to show. An interval at this level still covers in 95%.
LEVEL_AFTER_STOPPING = 0.975


def sample_until(
    samplers: Sequence[Callable[[], Sampler]], margin: float, most: float, label: str, progress: bool
) -> Samples:
    """A figure from 0 to `most` from each episode, until Student's margin of their mean is within `margin`.

    Each case plays as many. Only one is set up at a time, since its tables may be large.
    """
    set_up, block = lru_cache(maxsize=1)(lambda case: samplers[case]()), 256 if len(samplers) == 1 else 32
    values, wanted = np.zeros((len(samplers), 0)), block
    while True:
        numbers, rows = np.arange(values.shape[1], wanted, dtype=np.int32), []
        with progress_bar(label, len(samplers) * len(numbers), progress) as advance:
            for case in range(len(samplers)):
                parts = []
                for start in range(0, len(numbers), 16 * block):
                    parts.append(set_up(case)(numbers[start : start + 16 * block]))
                    advance(len(parts[-1]))
                rows.append(np.concatenate(parts))
        values = np.hstack([values, rows])
        pooled = _pooled(values)
        found = estimate(pooled, (0, most) if too_few(pooled) else None)
        excess = (found.margin or 0) / margin
        if excess <= 1:
            return values
        # An interval that is widened for want of events may shrink far faster than this foresees.
        growth = min(1.1 * excess**2, 4 if values.size < 2048 else 16)
        wanted = block * int(np.ceil(wanted * growth / block))


def stratified(values: Samples) -> Moments:
    """The cases are fixed, so only the spread within each adds to an interval."""
    return Moments.of(_pooled(values))


def _pooled(values: Samples) -> Float[np.ndarray, " samples"]:
    apart = values - values.mean(axis=1, keepdims=True)
    unbiased = np.sqrt((values.size - 1) / (values.size - len(values)))
    return values.mean() + unbiased * apart.ravel()
