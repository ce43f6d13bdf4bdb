"""Reading the runs of an earlier result, and checking them."""

from collections.abc import Mapping
from typing import Any

from pydantic import ConfigDict, Field

from evacgym.core.errors import InputError, unknown
from evacgym.core.schema import Format, Schema
from evacgym.suite.definition import TEST, Suite
from evacgym.suite.results.runs import Run
from evacgym.suite.tasks import SUITES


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


def runs_in(suite: Suite, data: Mapping[str, Any], path: object) -> dict[str, list[Run]]:
    """By task, from `Scores`, or from what they saved or `--json` printed."""
    _require_same(suite, data, path)
    stored = _Stored.parse({"format": 1, **data}, path)
    if strays := stored.tasks.keys() - suite.tasks.keys():
        raise InputError(f"{path}: tasks: {unknown('task', strays.pop(), suite.tasks)}")
    for name, task in stored.tasks.items():
        for number, run in enumerate(task.runs):
            if fault := run.why_impossible(suite.tasks[name]):
                raise InputError(f"{path}: tasks.{name}.runs[{number}]: {fault}; score the agent again")
    return {name: list(task.runs) for name, task in stored.tasks.items()}


def _require_same(suite: Suite, data: Mapping[str, Any], path: object) -> None:
    if "suite" not in data:
        raise InputError(f"{path}: this is not a result of `evacgym score`: it names no version of the suite")
    if (version := data["suite"]) != suite.version:
        mend = f"ask for suite {version}, or " * (version in list(SUITES))
        raise InputError(
            f"{path}: this result is from version {version!r:.20} of the suite, and version {suite.version} was asked "
            f"for; scores of two versions cannot be compared, so {mend}score the agent again"
        )
    if (split := data.get("split", TEST)) != suite.split:
        raise InputError(f"{path}: this result is from the split {split!r:.20}, and {suite.split!r} was asked for")
