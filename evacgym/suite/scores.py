"""The result of scoring, and its file."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, as_path, read_document, read_start
from evacgym.core.version import __version__
from evacgym.core.writing import claim, json_text, require_replaceable, write_files
from evacgym.draw.figures import render
from evacgym.draw.tables import text_table
from evacgym.suite.definition import TEST, Definition, Suite
from evacgym.suite.results.difference import Differences, differences
from evacgym.suite.results.figure import scores_figure
from evacgym.suite.results.runs import Run, Runs, iqm_of, score_over
from evacgym.suite.results.stored import runs_in
from evacgym.suite.tasks import suite_of

RESULT, FIGURE, UNFINISHED = "score.json", "score.png", "unfinished.json"

_SCALES = {
    1: "0 is the tuned natural response, and no agent can pass 1 but by luck.",
    2: "A score is the least possible casualties over the agent's, and the gap is how many more it has.",
}
_KEY = "Intervals are 95%.\nIQM: the interquartile mean over these tasks and runs."


class Scores(dict[str, Any]):
    """The result of `score`. It is the dictionary that `evacgym score --json` prints, and prints as a table itself.

    Keys:
        suite: The suite's number.
        split: `test` or `validation`. Suite 1 does not have this key.
        tasks: For each task's name, the mean `score` over the seeds, its 95% interval `score_ci`, the mean
            `casualties`, and the `runs`. In suite 2 there is also the `gap`, which is 1/score − 1.
        tasks.NAME.runs: For each seed, its `agent`, `score`, `casualties` and Student's `margin` of those. `episodes`
            is how many it played, or None if the result is exact. `steps` and `uses` say how it trained. In suite 2 a
            sampled run has `blocks`, which are the casualties in equal blocks of its episodes.
        iqm: The mean of the middle half of all the scores, over tasks and seeds.
        iqm_ci: Its 95% interval.
        left_out: For each task that the agent could not play, the reason.
    """

    def save(self, folder: StrPath) -> None:
        """Write `score.json`, which `score` takes in place of an agent, and the figure `score.png`.

        Args:
            folder: Where to write. An earlier score there is replaced.
        """
        with claim(folder := as_path(folder)):
            check_folder(folder)
            figure = scores_figure(self, why_unofficial(self))
            write_files({folder / RESULT: self._text(), folder / FIGURE: render(figure, "png")})

    def against(self, other: "Scores | StrPath") -> Differences:
        """Give these scores less another method's, in the tasks that both played.

        Args:
            other: The other method's `Scores`, their file, or the folder in which they were saved.

        Returns:
            The `Differences`.
        """
        return differences(self._suite, runs_in(self._suite, self, "scores"), stored_runs(self._suite, other))

    @property
    def _suite(self) -> Suite:
        return suite_of(self["suite"], self.get("split", TEST))

    def _text(self) -> str:
        return json_text({"format": 1, "evacgym": __version__} | self)

    def __repr__(self) -> str:
        rows = [_row(self._suite.tasks[name], task) for name, task in self["tasks"].items()]
        overall = {"task": "IQM", "score": f"{self['iqm']:z.3f}", "interval": _ends(self["iqm_ci"])}
        header = list(rows[0])
        table = text_table(header, [[row.get(name, "") for name in header] for row in [*rows, overall]])
        notes = [f"{name} is left out: {reason}." for name, reason in self["left_out"].items()]
        if reason := why_unofficial(self):
            notes.append(f"This cannot enter the leaderboard, since {reason}.")
        return "\n".join([table, "", f"{_SCALES[self['suite']]} {_KEY}", *notes])


def why_unofficial(scores: Scores) -> str | None:
    """Why it cannot enter the leaderboard, if it cannot."""
    if (split := scores.get("split", TEST)) != TEST:
        return f"it is of the {split} split"
    for name, task in scores["tasks"].items():
        usual = suite_of(scores["suite"]).tasks[name].episodes
        if usual and any(run["episodes"] not in (None, usual) for run in task["runs"]):
            return f"it did not play the {usual:,} episodes of {name}"
    return None


def heading_of(suite: Suite) -> dict[str, object]:
    """The keys by which a file tells what its runs played."""
    return {"suite": suite.version} | ({"split": suite.split} if suite.version > 1 else {})


def scores_of(suite: Suite, runs: Runs, left_out: Mapping[str, str]) -> Scores:
    played = [task for task in suite.tasks.values() if task.name in runs]
    overall, tasks = iqm_of(played, runs), {task.name: _summary(task, runs[task.name]) for task in played}
    return Scores(heading_of(suite), tasks=tasks, iqm=overall.mean, iqm_ci=overall.interval, left_out=dict(left_out))


def _summary(task: Definition, runs: Sequence[Run]) -> dict[str, object]:
    found = score_over(task, runs)
    return {
        "score": found.mean,
        "score_ci": found.interval,
        **({"gap": 1 / found.mean - 1} if task.is_ratio else {}),
        "casualties": float(np.mean([run.casualties for run in runs])),
        "runs": [run.written_out() | {"score": task.score_of(run.casualties)} for run in runs],
    }


def _row(definition: Definition, task: Mapping[str, Any]) -> dict[str, str]:
    episodes = sum(run["episodes"] or 0 for run in task["runs"])
    return {
        "task": definition.name,
        "score": f"{task['score']:z.3f}",
        "interval": _ends(task["score_ci"]),
        **({"gap": f"{task['gap']:z.1%}"} if "gap" in task else {}),
        "casualties": f"{task['casualties']:.{4 if definition.env.is_alone else 1}f}",
        "episodes": f"{episodes:,}" if episodes else "exact",
        "1 is the": definition.top,
    }


def _ends(interval: Sequence[float]) -> str:
    low, high = interval
    return f"{low:z.3f} to {high:z.3f}"


def stored_runs(suite: Suite, result: Scores | StrPath) -> dict[str, list[Run]]:
    """From a result, its file, or the folder in which it was saved."""
    if isinstance(result, Mapping):
        return runs_in(suite, result, "scores")
    if not isinstance(result, str | os.PathLike):
        raise InputError(f"{result!r:.60} is not a result; give what evacgym.score returned, or its file")
    path = as_path(result)
    path = path / RESULT if os.path.isdir(path) else path  # noqa: PTH112 (a name may be too long for a path)
    return runs_in(suite, read_document(path), path)


def check_folder(folder: Path) -> None:
    """Refuse a folder in which saving would replace anything but an earlier score."""
    require_replaceable(folder / FIGURE)
    for path in folder / RESULT, folder / UNFINISHED:
        if path.exists() and b'"evacgym":' not in read_start(path, 64):
            raise InputError(f"{path}: saving scores here would replace this file; choose another folder")
