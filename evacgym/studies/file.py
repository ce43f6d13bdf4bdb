"""A study's file: settings, a grid of them, the function that measures a cell, and figures."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, JsonValue, model_validator

from evacgym.core.errors import InputError, unknown
from evacgym.core.files import read_document
from evacgym.core.overrides import Overrides, split_override
from evacgym.core.schema import Format, Schema

Value = bool | int | float | str | None
Row = dict[str, Value]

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


def load_study(path: Path, overrides: Overrides = ()) -> Study:
    """An override changes a setting, or replaces the axis of that name: by a list of values, or of labels to keep."""
    study = Study.parse(read_document(path), path)
    settings, grid, changed = dict(study.settings), dict(study.grid), {}
    for key, value in overrides.items() if isinstance(overrides, Mapping) else map(split_override, overrides):
        axis, wanted = grid.get(key), listed(value)
        if axis is None:
            if not isinstance(value, dict):
                settings.pop(key, None)  # it goes last, and so wins over a whole section that the file sets
            settings[key] = changed[key] = value
        elif not isinstance(axis, dict):
            grid[key] = wanted
        elif strays := [label for label in wanted if str(label) not in axis]:
            raise InputError(f"{path}: grid.{key}: {unknown('label', strays[0], axis)}")
        else:
            grid[key] = {str(label): axis[str(label)] for label in wanted}
    for key, value in changed.items():
        for name, axis in grid.items():
            if isinstance(axis, dict) and all(key in layer for layer in axis.values()):  # type: ignore[operator]
                grid[name] = _overridden(axis, key, value)
                settings.pop(key, None)
    return Study.parse(study.model_dump() | {"settings": settings, "grid": grid}, path)


def _overridden(axis: Any, key: str, value: Any) -> Any:
    """Where every label of an axis sets the key, the override goes into each, and the label says so."""
    return {
        label if layer[key] == value else f"{label} ({key}={value})": layer | {key: value}
        for label, layer in axis.items()
    }
