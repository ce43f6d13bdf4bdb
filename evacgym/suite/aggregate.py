"""Scores over seeds and tasks. A row of each array is a run, and a column is a task."""

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from evacgym.core.statistics import Estimate, estimate

_RESAMPLES = 20_000


def over_runs(scores: Float[np.ndarray, " runs"], margins: Float[np.ndarray, " runs"]) -> Estimate:
    """Student's interval over the runs. They meet the same episodes, so their number takes none of that luck out."""
    mean, between = estimate(scores)
    return Estimate(mean, float(np.hypot(between or 0, margins.mean())))


def iqm(scores: Float[np.ndarray, "*resamples runs tasks"]) -> np.ndarray:
    """The interquartile mean: of all the scores but the lowest quarter and the highest, each rounded down."""
    ordered = np.sort(scores.reshape(*scores.shape[:-2], -1))
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


def iqm_interval(scores: Float[np.ndarray, "runs tasks"], margins: Float[np.ndarray, "runs tasks"]) -> list[float]:
    """The stratified bootstrap of Agarwal et al. (2021), which draws each task's runs again, at 95%.

    Each resample also moves a task's scores together, by as much as other episodes might have.
    """
    rng, (runs, tasks) = np.random.default_rng(0), scores.shape
    drawn = rng.integers(runs, size=(_RESAMPLES, runs, tasks)), np.arange(tasks)
    luck = rng.standard_normal((_RESAMPLES, 1, tasks)) * margins[drawn] / ndtri(0.975)
    return np.percentile(iqm(scores[drawn] + luck), [2.5, 97.5]).tolist()
