"""By how much one method's scores exceed another's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evacgym.core.errors import InputError
from evacgym.core.statistics import Estimate, Moments, estimate
from evacgym.draw.tables import text_table
from evacgym.suite.definition import Definition, Suite
from evacgym.suite.results.runs import Run, Runs, iqm_of, score_over

_KEY = "Differences of scores, with 95% intervals. One above 0 favours the first method."


class Differences(dict[str, Any]):
    """One method's scores less another's, from `Scores.against`. It is a dictionary that prints as a table.

    Keys:
        tasks: For each task's name, the `difference`, its 95% interval `difference_ci`, and whether it is `paired` by
            episode. It is paired where both methods played the same episodes of suite 2. The interval also holds the
            spread of each method's seeds.
        iqm: The difference of the two IQMs over those tasks, which is not paired.
        iqm_ci: Its 95% interval.
    """

    def __repr__(self) -> str:
        def row(name: str, difference: float, interval: Sequence[float], is_paired: bool) -> list[str]:
            low, high = interval
            return [name, f"{difference:+z.3f}", f"{low:+z.3f} to {high:+z.3f}", "yes" if is_paired else "no"]

        tasks = self["tasks"].items()
        rows = [row(name, task["difference"], task["difference_ci"], task["paired"]) for name, task in tasks]
        rows.append(row("IQM", self["iqm"], self["iqm_ci"], False))
        return f"{text_table(['task', 'difference', 'interval', 'paired'], rows)}\n\n{_KEY}"


def differences(suite: Suite, ours: Runs, theirs: Runs) -> Differences:
    shared = [task for task in suite.tasks.values() if task.name in ours and task.name in theirs]
    if not shared:
        raise InputError(f"the two results have no task in common: one has {', '.join(ours)}")
    overall = _unpaired(iqm_of(shared, ours), iqm_of(shared, theirs))
    tasks = {task.name: _of_a_task(task, ours[task.name], theirs[task.name]) for task in shared}
    return Differences(tasks=tasks, iqm=overall.mean, iqm_ci=overall.interval)


def _of_a_task(task: Definition, ours: Sequence[Run], theirs: Sequence[Run]) -> Mapping[str, object]:
    """An exact score has no episodes to pair, and suite 1 keeps none."""
    both = [*ours, *theirs]
    is_paired = all(run.blocks for run in both) and len({run.episodes for run in both}) == 1
    found = _paired(task, ours, theirs) if is_paired else _unpaired(score_over(task, ours), score_over(task, theirs))
    return {"difference": found.mean, "difference_ci": found.interval, "paired": is_paired}


def _unpaired(ours: Estimate, theirs: Estimate) -> Estimate:
    difference = ours.mean - theirs.mean
    below = np.hypot(ours.mean - ours.low, theirs.high - theirs.mean)
    above = np.hypot(ours.high - ours.mean, theirs.mean - theirs.low)
    return Estimate.between(difference, float(difference - below), float(difference + above))


def _paired(task: Definition, ours: Sequence[Run], theirs: Sequence[Run]) -> Estimate:
    """The luck of each method's seeds is its own, and that of the episodes is shared."""
    our_seeds, their_seeds = (estimate([task.score_of(run.casualties) for run in runs]) for runs in (ours, theirs))
    difference = our_seeds.mean - their_seeds.mean
    between_seeds = np.hypot(our_seeds.margin or 0, their_seeds.margin or 0)

    def shift(runs: Sequence[Run], casualties: float | None = None) -> np.ndarray:
        """Of a method's score, to first order, by each block of episodes or by an episode with these casualties."""
        means = np.array([[run.casualties] for run in runs])
        met = np.array([run.blocks for run in runs]) if casualties is None else casualties
        return np.mean(task.reference["one"] * (means - met) / means**2, axis=0)

    least = shift(ours, task.head_count) - shift(theirs, 0)
    most = shift(ours, 0) - shift(theirs, task.head_count)
    by_block = Moments.of(shift(ours) - shift(theirs))
    luck = Moments.with_margin(ours[0].episodes or 0, 0.0, by_block.margin()).estimate((least.item(), most.item()))
    below, above = np.hypot(between_seeds, luck.low), np.hypot(between_seeds, luck.high)
    return Estimate.between(difference, float(difference - below), float(difference + above)).clipped(-1, 1)
