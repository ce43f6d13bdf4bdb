"""Playing a task's episodes in order: a fixed number, or until their mean has settled."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
from jaxtyping import Float

from evacgym.core.progress import progress_bar
from evacgym.core.statistics import Moments, estimate, too_few
from evacgym.rollout.devices import side_by_side

Sampler = Callable[[np.ndarray], np.ndarray]  # from the numbers of episodes to a figure from each
Samples = Float[np.ndarray, "cases episodes"]

MARGIN = 0.03  # of one agent's score, at which play stops
# `sample_until` stops soonest where failures have happened not to show. An interval at this level still covers in 95%.
LEVEL_AFTER_STOPPING = 0.975

BLOCKS = 32  # into which a run's episodes are dealt, to be paired with another's
_AT_ONCE = 4096  # episodes


def sample_all(
    samplers: Sequence[Callable[[], Sampler]], episodes: int, advance: Callable[[int], None], at_once: int
) -> Samples:
    """So many of each case. `at_once` cases may be played side by side, or so many parts of a single one."""
    numbers = np.arange(episodes, dtype=np.int32)
    if len(samplers) == 1:
        size = min(_AT_ONCE, max(episodes // 8, 64))
        sampler = samplers[0]()
        jobs = [partial(sampler, numbers[start : start + size]) for start in range(0, episodes, size)]
    else:
        jobs = [partial(_whole_case, set_up, numbers) for set_up in samplers]
    parts = []
    for part in side_by_side(jobs, at_once):
        parts.append(part)
        advance(len(part))
    return np.concatenate(parts).reshape(len(samplers), episodes)


def _whole_case(set_up: Callable[[], Sampler], numbers: np.ndarray) -> np.ndarray:
    sampler = set_up()
    return np.concatenate([sampler(numbers[start : start + _AT_ONCE]) for start in range(0, len(numbers), _AT_ONCE)])


def blocks_of(values: Samples) -> list[float]:
    """The means of equal blocks, each of which has as many episodes of every case."""
    cases = len(values)
    means = values.reshape(cases, -1, block_count(values.size, cases)).mean(axis=(0, 1))
    return [float(f"{mean:.6g}") for mean in means]


def block_count(episodes: int, cases: int) -> int:
    return min(BLOCKS, episodes // cases)


def whole_blocks(episodes: int, cases: int) -> int:
    """The least number of at least so many episodes that can be dealt out in that way."""
    each = max(-(-episodes // cases), 2)
    return cases * (each if each < BLOCKS else each + -each % BLOCKS)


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
