"""The result of scoring, and its file."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict, Field

from evacgym.core.errors import InputError, unknown
from evacgym.core.files import StrPath, as_path, read_start
from evacgym.core.schema import Format, Number, Schema, Whole
from evacgym.core.statistics import Estimate, Moments, students_margin
from evacgym.core.version import __version__
from evacgym.core.writing import claim, json_text, require_replaceable, write_files
from evacgym.draw.figures import render
from evacgym.draw.tables import text_table
from evacgym.suite.aggregate import iqm_over_seeds, mean_over_seeds
from evacgym.suite.figure import scores_figure
from evacgym.suite.sampling import LEVEL_AFTER_STOPPING, MARGIN
from evacgym.suite.tasks import SUITES, Definition, Suite

RESULT, FIGURE, UNFINISHED = "score.json", "score.png", "unfinished.json"

_KEY = (
    "0 is the tuned natural response, and no agent can pass 1 but by luck. Intervals are 95%.\n"
    "IQM: the interquartile mean over these tasks and runs."
)


class Run(Schema):
    """One agent on one task."""

    agent: str
    casualties: Number  # for one evacuee, the chance of becoming one
    margin: Number = Field(ge=0)  # Student's, which is narrower than the interval
    episodes: Whole | None = Field(ge=2, le=100_000_000)  # None where it is exact
    steps: Whole | None = Field(default=None, ge=0)
    uses: str | None = None

    def score_in(self, task: Definition) -> Estimate:
        score = task.score_of(self.casualties)
        if self.episodes is None:
            return Estimate(score, 0.0)
        deviation = self.margin / students_margin(self.episodes, 1 / np.sqrt(self.episodes))
        played = Moments(self.episodes, self.casualties, deviation)
        casualties = played.estimate((0, task.head_count), LEVEL_AFTER_STOPPING)
        return Estimate.between(score, task.score_of(casualties.high), task.score_of(casualties.low))


class Scores(dict[str, Any]):
    """What `evacgym score --json` prints. It prints as a table itself."""

    def save(self, folder: StrPath) -> None:
        """Write score.json, which `score` takes in place of an agent, and the figure score.png."""
        with claim(folder := as_path(folder)):
            check_folder(folder)
            write_files({folder / RESULT: self._text(), folder / FIGURE: render(scores_figure(self), "png")})

    def _text(self) -> str:
        return json_text({"format": 1, "evacgym": __version__} | self)

    def __repr__(self) -> str:
        suite = SUITES[self["suite"]]
        rows = [_row(suite.tasks[name], task) for name, task in self["tasks"].items()]
        rows.append(["IQM", f"{self['iqm']:z.3f}", _ends(self["iqm_ci"]), "", "", ""])
        table = text_table(["task", "score", "interval", "casualties", "episodes", "1 is the"], rows)
        left_out = [f"{name} is left out: {reason}." for name, reason in self["left_out"].items()]
        return "\n".join([table, "", _KEY, *left_out])


def scores_of(suite: Suite, runs: Mapping[str, Sequence[Run]], left_out: Mapping[str, str]) -> Scores:
    played = [task for task in suite.tasks.values() if task.name in runs]
    # Results may have been joined in any order. By their agents' names, the runs of one seed share a row again.
    columns = [[run.score_in(task) for run in sorted(runs[task.name], key=attrgetter("agent"))] for task in played]
    overall = iqm_over_seeds(list(zip(*columns, strict=True))).clipped(min(task.worst for task in played), 1)
    tasks = {task.name: _summary(task, runs[task.name]) for task in played}
    return Scores(suite=suite.version, tasks=tasks, iqm=overall.mean, iqm_ci=overall.interval, left_out=dict(left_out))


def _summary(task: Definition, runs: Sequence[Run]) -> dict[str, object]:
    scores = [run.score_in(task) for run in runs]
    found = mean_over_seeds(scores).clipped(task.worst, 1)
    return {
        "score": found.mean,
        "score_ci": found.interval,
        "casualties": float(np.mean([run.casualties for run in runs])),
        "runs": [run.model_dump() | {"score": score.mean} for run, score in zip(runs, scores, strict=True)],
    }


def _row(definition: Definition, task: Mapping[str, Any]) -> list[str]:
    episodes = sum(run["episodes"] or 0 for run in task["runs"])
    casualties = f"{task['casualties']:.{4 if definition.env.is_alone else 1}f}"
    played = f"{episodes:,}" if episodes else "exact"
    return [definition.name, f"{task['score']:z.3f}", _ends(task["score_ci"]), casualties, played, definition.top]


def _ends(interval: Sequence[float]) -> str:
    low, high = interval
    return f"{low:z.3f} to {high:z.3f}"


def check_folder(folder: Path) -> None:
    """Refuse a folder in which saving would replace anything but an earlier score."""
    require_replaceable(folder / FIGURE)
    for path in folder / RESULT, folder / UNFINISHED:
        if path.exists() and b'"evacgym":' not in read_start(path, 64):
            raise InputError(f"{path}: saving scores here would replace this file; choose another folder")


class _Lenient(Schema):
    """Scores are worked out again from the casualties, so those in the file are not read."""

    model_config = ConfigDict(extra="ignore")


class _StoredRun(Run, _Lenient):
    model_config = _Lenient.model_config


class _StoredTask(_Lenient):
    runs: list[_StoredRun] = Field(min_length=1)


class _Stored(_Lenient):
    format: Format
    tasks: dict[str, _StoredTask] = Field(min_length=1)


def runs_in(suite: Suite, data: dict[str, Any], path: object) -> dict[str, list[Run]]:
    """By task, from `Scores`, or from what they saved or `--json` printed."""
    if "suite" not in data:
        raise InputError(f"{path}: this is not a result of `evacgym score`: it names no version of the suite")
    if data["suite"] != suite.version:
        raise InputError(
            f"{path}: this result is from version {data['suite']!r:.20} of the suite, and this evacgym has version "
            f"{suite.version}; scores of two versions cannot be compared, so score the agent again"
        )
    stored = _Stored.parse({"format": 1} | data, path)
    if strays := stored.tasks.keys() - suite.tasks.keys():
        raise InputError(f"{path}: tasks: {unknown('task', strays.pop(), suite.tasks)}")
    for name, task in stored.tasks.items():
        for number, run in enumerate(task.runs):
            if fault := _impossible(suite.tasks[name], run):
                raise InputError(f"{path}: tasks.{name}.runs[{number}]: {fault}; score the agent again")
    return {name: list(task.runs) for name, task in stored.tasks.items()}


def _impossible(task: Definition, run: Run) -> str | None:
    """Why no agent can have had this result, if none can."""
    if run.margin > 1.001 * MARGIN * task.span:
        return f"its margin is {run.margin:g}, and play goes on until that is within {MARGIN * task.span:.3g}"
    if not 0 <= run.casualties <= task.head_count + 3 * run.margin:  # regrets may overshoot by chance
        return f"casualties are {run.casualties:g}, and must be from 0 to {task.head_count}"
    if run.episodes is None and (run.margin or not task.env.is_alone):
        return "it names no episodes, and only one evacuee's result with no margin is exact"
    luck = 3 * (run.margin + task.reference.get("one_margin", 0)) + 1e-4 * task.span
    if run.casualties < task.reference["one"] - luck:
        return f"{run.casualties:g} casualties are fewer than the {task.top} allows, by more than luck can explain"
    return None
