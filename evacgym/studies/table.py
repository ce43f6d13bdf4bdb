"""Tidy tables: a list of rows, each a mapping from columns to plain values."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from evacgym.core.errors import InputError, unknown
from evacgym.core.statistics import Estimate, estimate, percent_above, residuals, too_few
from evacgym.core.writing import csv_text
from evacgym.studies.file import Row, Value, listed


def tidy(rows: Any) -> list[Row]:
    """What a measuring function gave, as plain values. A number that is not finite becomes an empty cell."""
    rows = list(rows) if isinstance(rows, Iterable) else [rows]
    if not (rows and all(isinstance(row, Mapping) for row in rows)):
        raise InputError("the measuring function must give one or more rows, each a dict from columns to values")
    return [{str(column): _plain(column, value) for column, value in row.items()} for row in rows]


def _plain(column: str, value: Any) -> Value:
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if not isinstance(value, Value):
        raise InputError(f"column {column!r} holds a {type(value).__name__}; give a row for each number or text")
    return None if isinstance(value, float) and not math.isfinite(value) else value


def columns(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def require_columns(rows: Iterable[Row], names: Iterable[str], place: str) -> None:
    known = columns(rows)
    if strays := [name for name in names if name not in known]:
        raise InputError(f"{place}: {unknown('column', strays[0], known)}")


def groups(rows: Iterable[Row], by: Sequence[str]) -> dict[tuple[Value, ...], list[Row]]:
    """The rows that agree in these columns, in order of first appearance."""
    found: dict[tuple[Value, ...], list[Row]] = {}
    for row in rows:
        found.setdefault(tuple(row.get(column) for column in by), []).append(row)
    return found


def numbers(rows: Iterable[Row], column: str) -> list[float]:
    return [float(value) for row in rows if isinstance(value := row.get(column), int | float)]


def summarise(
    rows: list[Row], by: Sequence[str], intervals: Callable[[list[Row]], Mapping[str, Estimate]]
) -> list[Row]:
    """A row for each group that agrees in `by` and in every column of text, with means and Student's margins.

    A column for which `intervals` gives one also has that interval's ends.
    """
    (keys, measured), summary = _roles(rows, by), []
    for labels, group in groups(rows, keys).items():
        line: Row = dict(zip(keys, labels, strict=True)) | {"rows": len(group)}
        for name in measured:
            values = numbers(group, name)
            line[name], line[f"{name}_margin"] = estimate(values) if values else (None, None)
        line |= _doubts({name: numbers(group, name) for name in measured})
        for name, found in intervals(group).items():
            if name in measured and found.interval:
                line[f"{name}_low"], line[f"{name}_high"] = found.interval
        summary.append(line)
    return summary


def changes(rows: list[Row], by: Sequence[str], against: Mapping[str, Any]) -> list[Row]:
    """Each group's means, as percentages above those of the group that differs only in having a label of `against`.

    Rows are paired in order, and the margin of a ratio of means is the delta method's.
    """
    (keys, measured), found = _roles(rows, by), []
    grouped = groups(rows, keys)
    for labels, group in grouped.items():
        place: Row = dict(zip(keys, labels, strict=True))
        for column, label in ((column, label) for column, wanted in against.items() for label in listed(wanted)):
            base = grouped.get(tuple((place | {column: label}).values()))
            if base is not None and base is not group:
                found.append(place | {"against": f"{column}={label}"} | _change(group, base, measured))
    return found


def _change(group: list[Row], base: list[Row], measured: list[str]) -> Row:
    line: Row = {}
    spread = {}
    for name in measured:
        values, others = numbers(group, name), numbers(base, name)
        line[name] = line[f"{name}_margin"] = None
        if len(values) == len(others) and sum(others) != 0:
            line[name], line[f"{name}_margin"] = percent_above(values, others)
            spread[name] = residuals(values, others)
    return line | _doubts(spread)


def _doubts(samples: Mapping[str, Any]) -> Row:
    """The columns in which events are too few for the margin to be a 95% one."""
    few = [name for name, values in samples.items() if len(values) and too_few(values)]
    return {"too_few": ", ".join(few)} if few else {}


def _roles(rows: list[Row], by: Sequence[str]) -> tuple[list[str], list[str]]:
    """The columns that tell groups apart, and those that are measured."""
    names = columns(rows)
    keys = [name for name in names if name in by or any(isinstance(row.get(name), str) for row in rows)]
    return keys, [name for name in names if name not in (*keys, "episode")]


def as_csv(rows: list[Row]) -> str:
    names = columns(rows)
    return csv_text([names, *([row.get(name) for name in names] for row in rows)])
