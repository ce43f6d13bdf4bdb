"""Playing a task's episodes, in order, until the interval of the score is narrow enough."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from evacgym.core.progress import progress_bar
from evacgym.core.statistics import Estimate, estimate

Sampler = Callable[[np.ndarray], np.ndarray]  # from the numbers of episodes to a figure from each


def sample_until(
    samplers: Sequence[Callable[[], Sampler]], margin: float, most: float, label: str, progress: bool
) -> tuple[Estimate, int]:
    """The mean over cases of a figure from 0 to `most`, to within `margin`, and the episodes that it took.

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
        found = stratified(values := np.hstack([values, rows]), most)
        if (excess := (found.margin or 0) / margin) <= 1:
            return found, values.size
        # An interval that is widened for want of events may shrink far faster than this foresees.
        growth = min(1.1 * excess**2, 4 if values.size < 2048 else 16)
        wanted = block * int(np.ceil(wanted * growth / block))


def stratified(values: np.ndarray, most: float) -> Estimate:
    """The cases, which are the rows, are fixed. So only the spread within each adds to the interval."""
    apart = values - values.mean(axis=1, keepdims=True)
    unbiased = np.sqrt((values.size - 1) / (values.size - len(values)))
    return estimate(values.mean() + unbiased * apart.ravel(), (0, most))
