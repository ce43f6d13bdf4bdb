"""What the headings and cells of other people's tables mean. A graph's attributes count as columns too."""

import math
import re
import unicodedata
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from evacgym.core.errors import InputError, unknown
from evacgym.core.notes import assumed, some, understood
from evacgym.formats.reading import Reading


class Row(NamedTuple):
    place: str  # as a message names it
    cells: dict[str, Any]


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


_METRES = _units(m_metres_meters_metre_meter=1, cm=0.01, mm=0.001, ft_feet=0.3048, in_inches=0.0254)
_SECONDS = _units(s_sec_secs_second_seconds=1, min_mins_minutes=60)
_RATES = {
    f"{who}{per}{unit}": 1 / scale
    for who in ("", "1", "p", "ppl", "pers", "person", "persons", "people")
    for per in ("", "per", "a")
    for unit, scale in _SECONDS.items()
}
_UNITS = {"time": _SECONDS, "flow": _RATES, "length": _METRES, "width": _METRES, "x": _METRES, "y": _METRES}
_MEASURES = {*_UNITS, "weight"}
_NUMBERS = {*_MEASURES, "capacity", "hardness", "people", "floor"}
# The unit of a number that names none, and another that it may have.
_BARE = {
    "length": ("metres", "ft"),
    "width": ("metres", "ft"),
    "time": ("seconds", "min"),
    "flow": ("people a second", "people/min"),
}
_WIDEST = 20  # metres; a greater width with no unit is likelier to be in centimetres or inches

# Each field's other names, as `squeeze` leaves them.
FIELDS = {
    "nodes": {
        "id": "node nodeid room roomid space",
        "label": "name nodename roomname",
        "kind": "type nodetype nodekind category",
        "capacity": "maxcapacity maxoccupancy",
        "hardness": "",
        "people": "persons occupants occupancy population",
        "x": "",
        "y": "",
        "floor": "level storey story",
        "sees": "sight",
        "width": "doorwidth clearwidth",
    },
    "edges": {
        "source": "from start origin src u node1 nodea fromnode sourcenode startnode fromid sourceid fromroom",
        "target": "to end destination dst dest v node2 nodeb tonode targetnode endnode toid targetid toroom",
        "time": "traveltime walktime walkingtime duration seconds",
        "flow": "flowrate maxflow capacity",
        "length": "distance dist",
        "width": "doorwidth clearwidth",
        "weight": "",
    },
}
_KNOWN = {
    table: {
        name + (f"in{unit}" if spelled else unit): Column(field, scale)
        for field, others in fields.items()
        for name in (field, *others.split())
        for unit, scale in ({"": None} | _UNITS.get(field, {})).items()
        for spelled in {False, bool(unit)}
    }
    for table, fields in FIELDS.items()
}
# These give an edge's walk only in a table that has none of the names above for it.
_LAST_RESORTS = {
    "time": re.compile("^(traversal|traverse|transit)time"),
    "length": re.compile("^((edge|path)length|walk(ing)?distance)"),
    "weight": re.compile("^((base|edge|move|travel|traversal)?cost(s$)?|edgeweight)"),
}
_NAMES = ("id", "label", "source", "target")
_BESIDE_UNITS = {"", "unit", "units", "na", "id", "name", "text"}  # what a row of units has under the names
_BLANKS = {"", "-", "–", "—", "n/a", "na", "nan", "null", "none"}
_FIGURE = re.compile(r"([-+]?[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?) ?([^0-9.,].*)?")
_PLAIN = re.compile(r"-?[0-9]+(?:\.(?![0-9]{3}$)[0-9]+)?")  # most figures, whose point cannot mark thousands
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+") for mark in ".,"}


def squeeze(text: object) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(text)).casefold())


def column_of(heading: object, table: str) -> Column | None:
    """The field of `nodes` or `edges` that a heading names. Words in brackets may be a unit."""
    known, name = _KNOWN[table], squeeze(heading)
    if name.startswith("weight") and (unit := name.removeprefix("weight")) in (_SECONDS | _METRES).keys() - {"s"}:
        name = f"time{unit}" if unit in _SECONDS else f"length{unit}"
    return known.get(name) or known.get(squeeze(re.split(r"[(\[]", str(heading))[0]))


def mapped(reading: Reading, table: str) -> list[tuple[str, Column, int | str | None]]:
    """The entries of the user's `columns` that may be for this table: each key, its field, and where that is."""
    found = []
    for key, where in reading.settings.columns.items():
        columns = {each: _KNOWN[each].get(squeeze(key)) for each in FIELDS}
        own = {each: column for each, column in columns.items() if column and squeeze(key).startswith(column.field)}
        if not own:
            fields = dict.fromkeys([*FIELDS["edges"], *FIELDS["nodes"]])
            raise InputError(f"{reading.source}: building.columns: {unknown('field or unit', key, fields)}")
        if table in own and not (isinstance(where, int) and table == "nodes" and "edges" in own):
            found.append((key, own[table], where))
    return found


def interpret(rows: list[Row], table: str, source: object, reading: Reading, *, semicolons: bool = False) -> list[Row]:
    """The rows under our own names for their fields, with numbers in our own units and without empty cells."""
    columns = _choose(rows, table, source, reading)
    if rows and _holds_units(rows[0], columns):
        units, *rows = rows
        understood(f"{units.place} gives the units")
        columns = {heading: _with_unit(heading, column, units, reading) for heading, column in columns.items()}
    numeric = [heading for heading, column in columns.items() if column.field in _NUMBERS]
    marks = {_decimal_mark(cell) for row in rows for name in numeric if isinstance(cell := row.cells.get(name), str)}
    # Where no number shows the decimal mark, 1.234 is in doubt only among semicolons, and 1,234 always is.
    marks = marks - {None} or {None if semicolons else "perhaps ."}
    mark = marks.pop() if len(marks) == 1 else None
    read = [Row(row.place, {}) for row in rows]
    for heading, column in columns.items():
        faults = []
        for (place, cells), (_, values) in zip(rows, read, strict=True):
            try:
                if (value := _value(cells.get(heading), column, mark)) is not None:
                    values[column.field] = value
            except (ValueError, OverflowError) as error:
                faults.append(f"{place}: {heading}: {error}")
                if column.field in ("id", "source", "target"):
                    values[column.field] = None
                elif column.field == "floor" and isinstance(cells[heading], str):  # such as F1, which gaps.py reads
                    values["floor"], _ = cells[heading], faults.pop()
        if faults and (table, column.field) == ("nodes", "width"):  # most are the sizes of shapes in a drawing
            assumed(f"{heading!r} of the nodes can be left out, as it does not hold widths in a known unit")
            for _, values in read:
                values.pop("width", None)
        elif faults:
            mends = _column_mend(heading, column, faults, any(column.field in values for _, values in read))
            for fault in faults:
                reading.fault(f"{table} {heading}", fault, **mends)
    if table == "edges":
        _doubt_bare(read, columns, reading)
    return read


def _doubt_bare(rows: list[Row], columns: Mapping[str, Column], reading: Reading) -> None:
    """The unit may be named where we do not look, as in a title. Only our own `time` and `flow` imply theirs."""
    for heading, (field, _) in columns.items():
        if field not in _BARE or heading in ("time", "flow") or (field == "length" and reading.settings.scale):
            continue
        if any(type(row.cells.get(field)) is float for row in rows):
            usual, other = _BARE[field]
            assumed(f"{heading!r} is in {usual}; if not, put the unit in its name, as in '{field} ({other})'")


def _holds_units(row: Row, columns: Mapping[str, Column]) -> bool:
    """Whether a row names no node, and has words in place of its measures."""
    names = [_under(heading, row) for heading, column in columns.items() if column.field in _NAMES]
    if not names or any(squeeze(name) not in _BESIDE_UNITS for name in names):
        return False
    measures = [_under(heading, row) for heading, column in columns.items() if column.field in _MEASURES]
    filled = [cell for cell in measures if squeeze(cell) not in _BLANKS]
    return bool(filled) and not any(_is_figure(cell) and squeeze(cell) not in _RATES for cell in filled)


def _under(heading: str, units: Row) -> object:
    """A heading with no unit may be merged with the cell under it, which then repeats it."""
    cell = units.cells.get(heading, "")
    return "" if cell == heading else cell


def _with_unit(heading: str, column: Column, units: Row, reading: Reading) -> Column:
    unit = _under(heading, units)
    if column.field not in _MEASURES or squeeze(unit) in _BLANKS | _BESIDE_UNITS:
        return column
    table = "nodes" if column.field in ("x", "y") else "edges"
    measured = column_of(f"{column.field} ({squeeze(unit)})", table)
    is_seconds = column.field == "weight" and squeeze(unit) == "s"
    if measured is None or (measured.scale is None and not is_seconds):
        known = _named(_UNITS.get(column.field, _SECONDS))
        reading.fault("units", f"{units.place}: {heading}: {unit!r:.60} is an unknown unit; use {known}")
        return column
    if column.scale not in (None, measured.scale):
        reading.fault("units", f"{units.place}: {heading}: {unit!r:.60} is not the unit of its heading; keep one")
    return measured


def _is_figure(cell: object) -> bool:
    return _split(cell) is not None if isinstance(cell, str) else isinstance(cell, Real) and not isinstance(cell, bool)


def _column_mend(heading: str, column: Column, faults: list[str], some_are_good: bool) -> dict[str, Any]:
    if all("very wide" in fault for fault in faults):
        return {"columns": {"width (cm)": heading}}
    is_words = all("must be a number" in fault or "is no unit" in fault for fault in faults)
    return {"columns": {column.field: None}} if is_words and not some_are_good else {}


def _choose(rows: list[Row], table: str, source: object, reading: Reading) -> dict[str, Column]:
    """One heading for each field. The user's choice beats our own name for it, and that beats any other."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row.cells))
    chosen: dict[str, Column] = {}
    settled = set()
    for key, column, where in mapped(reading, table):
        named = [name for name in headings if name == str(where)] or [
            name
            for number, name in enumerate(headings, 1)
            if where == number or (isinstance(where, str) and squeeze(name) == squeeze(where))
        ]
        if named:  # a unit may be in the key or in the heading
            chosen[named[0]] = Column(column.field, column.scale or _scale_in(named[0], column.field, source, reading))
        if named or where is None:
            settled.add(column.field)
            reading.used.add(("columns", key))
    found = {name: known for name in headings if name not in chosen and (known := column_of(name, table))}
    for field in (each for each in FIELDS[table] if each not in settled):
        ranks = {
            name: (name != field, squeeze(name) != field) for name, column in found.items() if column.field == field
        }
        best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
        has_odd_unit = best and field in _UNITS and not found[best[0]].scale and squeeze(best[0]) not in _KNOWN[table]
        if (table, field) == ("nodes", "width") and (len(best) > 1 or has_odd_unit):
            continue
        if len(ranks) > 1 and all(len(ranks.keys() & row.cells) < 2 for row in rows):  # each has one or another
            chosen |= {name: found[name] for name in ranks}
        elif len(best) > 1:
            fault = f"{source}: {best[0]!r} and {best[1]!r} both give the {field} of {table}; keep one"
            reading.fault("headings", fault, columns={field: best[0]})
        elif has_odd_unit:
            reading.fault("headings", f"{source}: {best[0]!r} has an unknown unit; use {_named(_UNITS[field])}")
        chosen |= {name: found[name] for name in best[:1]}
    if table == "edges" and not _LAST_RESORTS.keys() & (settled | {column.field for column in chosen.values()}):
        chosen |= _last_resort(rows, [heading for heading in headings if heading not in chosen])
    if chosen:
        said = (field if squeeze(name) == field else f"{name!r} as {field}" for name, (field, _) in chosen.items())
        understood(f"{table} have {', '.join(said)}")
    if unused := [heading for heading in headings if heading not in chosen]:
        assumed(f"{some(unused, 12)} of the {table} can be left out")
    return chosen


def _last_resort(rows: list[Row], headings: list[str]) -> dict[str, Column]:
    """The column that gives the walk, where none has a usual name for it. Failing that, tell of any that might."""
    numeric = [heading for heading in headings if _holds_figures(rows, heading)]
    for field, pattern in _LAST_RESORTS.items():
        for heading in numeric:
            renamed = pattern.sub(field, squeeze(heading))
            if column := column_of(renamed, "edges"):
                return {heading: column}
    if candidates := [heading for heading in numeric if not squeeze(heading).endswith("id")]:
        assumed(
            f"the numbers under {some(candidates)} are no times or lengths; "
            "if some are, name their column in building.columns.time or building.columns.length"
        )
    return {}


def _holds_figures(rows: list[Row], heading: str) -> bool:
    cells = (row.cells.get(heading) for row in rows)
    filled = [cell for cell in cells if str(cell).casefold() not in _BLANKS]
    return bool(filled) and all(map(_is_figure, filled))


def _scale_in(heading: str, field: str, source: object, reading: Reading) -> float | None:
    """That of the unit in a heading's brackets, or in its last word."""
    units, (name, *bracketed) = _UNITS.get(field, {}), re.split(r"[(\[]", heading)
    unit = squeeze("".join(bracketed) or "".join(re.split(r"[\W_]+", name.strip())[1:][-1:]))
    if unit in units:
        assumed(f"{heading!r} is in {unit}")
    elif units and bracketed:
        reading.fault("headings", f"{source}: {heading!r} has an unknown unit; put {_named(units)} in building.columns")
    return units.get(unit)


def _named(units: Mapping[str, float]) -> str:
    return "people/s or people/min" if units is _RATES else "s or min" if units is _SECONDS else "m, cm, mm, ft or in"


def _value(cell: Any, column: Column, mark: str | None) -> Any:
    field, scale = column
    if isinstance(cell, Unreadable):
        raise ValueError(cell.why)
    if isinstance(cell, float) and (math.isnan(cell) or (field == "capacity" and cell == math.inf)):
        return None
    if field not in _NUMBERS or cell is None:
        return None if isinstance(cell, str) and not cell else cell
    if isinstance(cell, str):
        word = cell.strip().casefold()
        if word in _BLANKS or (field == "capacity" and word in ("inf", "unlimited", "∞")):
            return None
        cell, unit = _number(cell, mark)
        if unit and unit not in _UNITS.get(field, {}):
            use = f"use {_named(_UNITS[field])}" if field in _UNITS else "leave it out"
            raise ValueError(f"{cell:g} is followed by {unit!r:.60}, which is no unit of {field}; {use}")
        scale = _UNITS[field][unit] if unit else scale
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


def _decimal_mark(text: str) -> str | None:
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
    decimal = _decimal_mark(text)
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
