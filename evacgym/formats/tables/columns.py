"""What the headings of other people's tables mean. A graph's attributes count as columns too."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from evacgym.core.errors import InputError, unknown
from evacgym.core.notes import assumed, some, understood
from evacgym.formats.reading import Reading
from evacgym.formats.tables.cells import (
    BLANKS,
    MEASURES,
    METRES,
    NUMBERS,
    RATES,
    SECONDS,
    UNITS,
    Column,
    decimal_mark,
    is_figure,
    some_units,
    squeeze,
    value_of,
)


class Row(NamedTuple):
    place: str  # as a message names it
    cells: dict[str, Any]


# The unit of a number that names none, and another that it may have.
_BARE = {
    "length": ("metres", "ft"),
    "width": ("metres", "ft"),
    "time": ("seconds", "min"),
    "flow": ("people a second", "people/min"),
}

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
        for unit, scale in ({"": None} | UNITS.get(field, {})).items()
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


def column_of(heading: object, table: str) -> Column | None:
    """The field of `nodes` or `edges` that a heading names. Words in brackets may be a unit."""
    known, name = _KNOWN[table], squeeze(heading)
    if name.startswith("weight") and (unit := name.removeprefix("weight")) in (SECONDS | METRES).keys() - {"s"}:
        name = f"time{unit}" if unit in SECONDS else f"length{unit}"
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
    numeric = [heading for heading, column in columns.items() if column.field in NUMBERS]
    marks = {decimal_mark(cell) for row in rows for name in numeric if isinstance(cell := row.cells.get(name), str)}
    # Where no number shows the decimal mark, 1.234 is in doubt only among semicolons, and 1,234 always is.
    marks = marks - {None} or {None if semicolons else "perhaps ."}
    mark = marks.pop() if len(marks) == 1 else None
    read = [Row(row.place, {}) for row in rows]
    for heading, column in columns.items():
        faults = []
        for (place, cells), (_, values) in zip(rows, read, strict=True):
            try:
                if (value := value_of(cells.get(heading), column, mark)) is not None:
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
    measures = [_under(heading, row) for heading, column in columns.items() if column.field in MEASURES]
    filled = [cell for cell in measures if squeeze(cell) not in BLANKS]
    return bool(filled) and not any(is_figure(cell) and squeeze(cell) not in RATES for cell in filled)


def _under(heading: str, units: Row) -> object:
    """A heading with no unit may be merged with the cell under it, which then repeats it."""
    cell = units.cells.get(heading, "")
    return "" if cell == heading else cell


def _with_unit(heading: str, column: Column, units: Row, reading: Reading) -> Column:
    unit = _under(heading, units)
    if column.field not in MEASURES or squeeze(unit) in BLANKS | _BESIDE_UNITS:
        return column
    table = "nodes" if column.field in ("x", "y") else "edges"
    measured = column_of(f"{column.field} ({squeeze(unit)})", table)
    is_seconds = column.field == "weight" and squeeze(unit) == "s"
    if measured is None or (measured.scale is None and not is_seconds):
        known = some_units(UNITS.get(column.field, SECONDS))
        reading.fault("units", f"{units.place}: {heading}: {unit!r:.60} is an unknown unit; use {known}")
        return column
    if column.scale not in (None, measured.scale):
        reading.fault("units", f"{units.place}: {heading}: {unit!r:.60} is not the unit of its heading; keep one")
    return measured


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
        has_odd_unit = best and field in UNITS and not found[best[0]].scale and squeeze(best[0]) not in _KNOWN[table]
        if (table, field) == ("nodes", "width") and (len(best) > 1 or has_odd_unit):
            continue
        if len(ranks) > 1 and all(len(ranks.keys() & row.cells) < 2 for row in rows):  # each has one or another
            chosen |= {name: found[name] for name in ranks}
        elif len(best) > 1:
            fault = f"{source}: {best[0]!r} and {best[1]!r} both give the {field} of {table}; keep one"
            reading.fault("headings", fault, columns={field: best[0]})
        elif has_odd_unit:
            reading.fault("headings", f"{source}: {best[0]!r} has an unknown unit; use {some_units(UNITS[field])}")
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
    filled = [cell for cell in cells if str(cell).casefold() not in BLANKS]
    return bool(filled) and all(map(is_figure, filled))


def _scale_in(heading: str, field: str, source: object, reading: Reading) -> float | None:
    """That of the unit in a heading's brackets, or in its last word."""
    units, (name, *bracketed) = UNITS.get(field, {}), re.split(r"[(\[]", heading)
    unit = squeeze("".join(bracketed) or "".join(re.split(r"[\W_]+", name.strip())[1:][-1:]))
    if unit in units:
        assumed(f"{heading!r} is in {unit}")
    elif units and bracketed:
        reading.fault(
            "headings", f"{source}: {heading!r} has an unknown unit; put {some_units(units)} in building.columns"
        )
    return units.get(unit)
