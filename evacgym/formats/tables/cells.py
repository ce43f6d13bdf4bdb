"""What a cell of a table holds: a figure as people write it, and its unit."""

import math
import re
import unicodedata
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple


class Unreadable(NamedTuple):
    """A cell that is an error only if its column is used."""

    why: str


class Measured(float):
    """A number that came with its unit."""


class Column(NamedTuple):
    field: str
    scale: float | None  # to metres, seconds or people a second; None if the heading gives no unit


def _units(**scales: float) -> dict[str, float]:
    return {name: scale for names, scale in scales.items() for name in names.split("_")}


METRES = _units(m_metres_meters_metre_meter=1, cm=0.01, mm=0.001, ft_feet=0.3048, in_inches=0.0254)
SECONDS = _units(s_sec_secs_second_seconds=1, min_mins_minutes=60)
RATES = {
    f"{who}{per}{unit}": 1 / scale
    for who in ("", "1", "p", "ppl", "pers", "person", "persons", "people")
    for per in ("", "per", "a")
    for unit, scale in SECONDS.items()
}
UNITS = {"time": SECONDS, "flow": RATES, "length": METRES, "width": METRES, "x": METRES, "y": METRES}
MEASURES = {*UNITS, "weight"}
NUMBERS = {*MEASURES, "capacity", "hardness", "people", "floor"}
_WIDEST = 20  # metres; a greater width with no unit is likelier to be in centimetres or inches
BLANKS = {"", "-", "–", "—", "n/a", "na", "nan", "null", "none"}
_FIGURE = re.compile(r"([-+]?[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?) ?([^0-9.,].*)?")
_PLAIN = re.compile(r"-?[0-9]+(?:\.(?![0-9]{3}$)[0-9]+)?")  # most figures, whose point cannot mark thousands
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+") for mark in ".,"}


def squeeze(text: object) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(text)).casefold())


def is_figure(cell: object) -> bool:
    return _split(cell) is not None if isinstance(cell, str) else isinstance(cell, Real) and not isinstance(cell, bool)


def some_units(units: Mapping[str, float]) -> str:
    return "people/s or people/min" if units is RATES else "s or min" if units is SECONDS else "m, cm, mm, ft or in"


def value_of(cell: Any, column: Column, mark: str | None) -> Any:
    field, scale = column
    if isinstance(cell, Unreadable):
        raise ValueError(cell.why)
    if isinstance(cell, float) and (math.isnan(cell) or (field == "capacity" and cell == math.inf)):
        return None
    if field not in NUMBERS or cell is None:
        return None if isinstance(cell, str) and not cell else cell
    if isinstance(cell, str):
        word = cell.strip().casefold()
        if word in BLANKS or (field == "capacity" and word in ("inf", "unlimited", "∞")):
            return None
        cell, unit = _number(cell, mark)
        if unit and unit not in UNITS.get(field, {}):
            use = f"use {some_units(UNITS[field])}" if field in UNITS else "leave it out"
            raise ValueError(f"{cell:g} is followed by {unit!r:.60}, which is no unit of {field}; {use}")
        scale = UNITS[field][unit] if unit else scale
    if isinstance(cell, bool) or not isinstance(cell, Real):
        raise ValueError(f"must be a number, not {cell!r:.60}")
    number = float(cell)
    if field == "width" and scale is None and number > _WIDEST:
        raise ValueError(f"{number:g} is very wide for metres; give the unit, as in 'width (cm)' or 'width (m)'")
    if scale is None:
        return cell if isinstance(cell, Measured) else number
    return Measured(number if scale == 1 else round(number * scale, 9))


def _split(text: str) -> tuple[str, str] | None:
    """A figure and what follows it. Spaces and apostrophes between thousands are dropped."""
    plain = unicodedata.normalize("NFKC", text).strip().lstrip("'").replace("−", "-")
    found = _FIGURE.fullmatch(re.sub(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))", "", plain))
    return (found[1], found[2] or "") if found else None


def decimal_mark(text: str) -> str | None:
    """The decimal mark that this figure proves its file to use, if it does."""
    if "." not in text and "," not in text:
        return None
    if _PLAIN.fullmatch(text):
        return "."
    figure = (_split(text) or ("",))[0]
    if any(grouped.fullmatch(figure) for grouped in _GROUPED.values()):
        return None
    return max(".,", key=figure.rfind) if "." in figure or "," in figure else None


def _number(text: str, mark: str | None) -> tuple[float, str]:
    """A cell's number and unit, in a file whose decimal `mark` may be unknown."""
    if _PLAIN.fullmatch(text):
        return float(text), ""
    figure, unit = _split(text) or ("", "")
    decimal = decimal_mark(text)
    if decimal is None and len(groups := re.findall("[.,]", figure)) == 1:
        if mark is None or (mark == "perhaps ." and groups == [","]):
            raise ValueError(
                f"{figure!r} is ambiguous, as {groups[0]!r} may mark decimals or thousands; "
                f"write {figure}0 or {figure.replace(groups[0], '')}"
            )
        decimal = mark[-1]
    whole, _, fraction = figure.rpartition(decimal) if decimal and decimal in figure else (figure, "", "")
    if any(grouped.fullmatch(whole) for each, grouped in _GROUPED.items() if each != decimal):
        whole = re.sub("[.,]", "", whole)
    try:
        return float(f"{whole}.{fraction}" if fraction else whole), squeeze(unit) or unit
    except ValueError:
        raise ValueError(f"must be a number, not {text!r:.60}") from None
