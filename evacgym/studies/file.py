"""A study's file: settings, a grid of them, the function that measures a cell, and figures."""

import hashlib
import inspect
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, JsonValue, model_validator

from evacgym.configs import SCENARIOS
from evacgym.core import registry
from evacgym.core.errors import InputError, unknown
from evacgym.core.files import read_document
from evacgym.core.overrides import Overrides, override, split_override
from evacgym.core.schema import Format, Schema
from evacgym.core.version import __version__
from evacgym.rollout.policies import make_policy
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario

Value = bool | int | float | str | None
Row = dict[str, Value]
Measure = Callable[..., Iterable[Mapping[str, Any]]]

_MOST_CELLS = 20_000


class Plot(Schema):
    """One figure. `x`, `y`, `colour` and `panel` name columns of the table."""

    name: str = Field(pattern=r"^\w[\w.-]{0,99}$")
    kind: Literal["line", "bar", "violin", "scatter"]
    x: str
    y: str
    colour: str | None = None
    panel: str | None = None
    where: dict[str, Value | list[Value]] = Field(default_factory=dict)
    title: str = ""


class Study(Schema):
    format: Format
    description: str = ""
    measure: str = "outcomes"
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    grid: dict[str, JsonValue] = Field(default_factory=dict)
    by: tuple[str, ...] = ()
    against: dict[str, Value | list[Value]] = Field(default_factory=dict)
    figures: tuple[Plot, ...] = ()

    def axes(self) -> dict[str, list[tuple[Value, dict[str, Any]]]]:
        """For each axis, its labels with the settings that each stands for."""
        return {name: _axis(name, values) for name, values in self.grid.items()}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (cells := math.prod(map(len, self.axes().values()))) > _MOST_CELLS:
            raise ValueError(f"grid: {cells:,} cells is over the limit of {_MOST_CELLS:,}; split the study")
        if len({plot.name.lower() for plot in self.figures}) < len(self.figures):
            raise ValueError("figures: two have the same name; rename one")
        return self


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _axis(name: str, values: Any) -> list[tuple[Value, dict[str, Any]]]:
    if isinstance(values, dict) and values and all(isinstance(each, dict) for each in values.values()):
        return list(values.items())
    if not (isinstance(values, list) and values):
        raise ValueError(f"grid.{name}: an axis is a list of values, or a mapping from labels to settings")
    labels = [json.dumps(value) if isinstance(value, list | dict) else value for value in values]
    if len(set(labels)) < len(labels):
        raise ValueError(f"grid.{name}: a value is listed twice; drop one")
    return [(label, {name: value}) for label, value in zip(labels, values, strict=True)]


class Cell(NamedTuple):
    labels: Row  # its place on each axis
    arguments: dict[str, Any]  # for the measuring function
    key: str  # a digest of all that its rows depend on, but for code


def load_study(path: Path, overrides: Overrides = ()) -> Study:
    """An override changes a setting, or replaces the axis of that name: by a list of values, or of labels to keep."""
    study = Study.parse(read_document(path), path)
    settings, grid = dict(study.settings), dict(study.grid)
    for key, value in overrides.items() if isinstance(overrides, Mapping) else map(split_override, overrides):
        axis, wanted = grid.get(key), listed(value)
        if axis is None:
            settings[key] = value
        elif not isinstance(axis, dict):
            grid[key] = wanted
        elif strays := [label for label in wanted if str(label) not in axis]:
            raise InputError(f"{path}: grid.{key}: {unknown('label', strays[0], axis)}")
        else:
            grid[key] = {str(label): axis[str(label)] for label in wanted}
    return Study.parse(study.model_dump() | {"settings": settings, "grid": grid}, path)


def make_cells(study: Study, path: Path) -> tuple[Measure, list[Cell]]:
    """Every cell is checked here, so that a slip in the last does not wait for all the others to run."""
    measure, axes, cells = registry.create("measure", study.measure, registry.MEASURES, {}, "measure"), study.axes(), []
    long_name = registry.MEASURES.get(study.measure, study.measure)
    if not callable(measure):
        raise InputError(f"{path}: measure: {study.measure!r} is not a function")
    scenarios: dict[str, Scenario] = {}
    for place in itertools.product(*axes.values()):
        labels = {name: label for name, (label, _) in zip(axes, place, strict=True)}
        settings: dict[str, Any] = {}
        for layer in [study.settings, *(each for _, each in place)]:  # a key set again moves last, so that it wins
            settings = {key: value for key, value in settings.items() if key not in layer} | layer
        try:
            arguments = _arguments(settings, path.parent, scenarios)
            _check(measure, arguments)
        except InputError as error:
            raise InputError(f"{path}: {describe(labels)}{error}") from None
        identity = json.dumps([__version__, long_name, arguments], sort_keys=True, default=Scenario.to_dict)
        cells.append(Cell(labels, arguments, hashlib.sha256(identity.encode()).hexdigest()[:24]))
    return measure, cells


def describe(labels: Row) -> str:
    """How a message about a cell begins."""
    return f"cell ({', '.join(f'{name}={label}' for name, label in labels.items())}): " if labels else ""


def _arguments(settings: dict[str, Any], folder: Path, scenarios: dict[str, Scenario]) -> dict[str, Any]:
    """Settings that a scenario has go into `scenario`. The rest are the measuring function's own."""
    own = {key: value for key, value in settings.items() if key.startswith("policy.")}
    if own and "policy" not in settings:
        raise InputError(f"{next(iter(own))} changes a policy, and none is named; add settings.policy")
    settings = {key: value for key, value in settings.items() if key not in own}
    settings |= {key.replace("policy", f"policies.{settings['policy']}", 1): value for key, value in own.items()}
    changes = {key: value for key, value in settings.items() if key.split(".")[0] in Scenario.model_fields}
    arguments = override({}, {key: value for key, value in settings.items() if key not in changes})
    if "building" in changes:
        changes["building"] = _beside(changes["building"], folder)
    if "scenario" not in arguments:
        if changes:
            raise InputError(f"{next(iter(changes))} changes a scenario, and none is named; add settings.scenario")
        return arguments
    if not isinstance(source := _beside(arguments["scenario"], folder), str):
        raise InputError(f"scenario: must be a bundled name or a path, not {source!r:.60}")
    if source not in scenarios:
        scenarios[source] = load_scenario(source)
    return arguments | {"scenario": load_scenario(scenarios[source], changes)}


def _beside(name: Any, folder: Path) -> Any:
    """A path is relative to the study's file."""
    is_file = isinstance(name, str) and name not in SCENARIOS.names() and (folder / name).is_file()
    return str(folder / name) if is_file else name


def _check(measure: Measure, arguments: dict[str, Any]) -> None:
    signature = inspect.signature(measure)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        strays = [key for key in arguments if key not in signature.parameters]
        known = [*signature.parameters, *Scenario.model_fields]
        raise InputError(unknown("setting", strays[0], known) if strays else f"{error}; add it to settings") from None
    if "scenario" in arguments and arguments.get("policy", "hindsight") != "hindsight":
        make_policy(arguments["policy"], arguments["scenario"])
