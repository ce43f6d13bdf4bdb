"""Edge lists as CSV, TSV and xlsx, each with an optional table of nodes."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from evacgym.building.model import Building
from evacgym.building.parts import require_few
from evacgym.core.errors import InputError
from evacgym.core.files import read_text
from evacgym.core.notes import assumed, counted, some, understood
from evacgym.core.syntax import MAX_VALUES, Numeral, too_many, whole_or_text
from evacgym.formats.assemble import assemble, with_mentioned
from evacgym.formats.doubts import doubt_rows
from evacgym.formats.reading import Reading
from evacgym.formats.tables.bare_list import (
    guess_ends,
    has_header,
    is_matrix,
    masked,
    quoted_tuples,
    spaced_cells,
    uncommented,
    with_attributes,
)
from evacgym.formats.tables.cells import squeeze
from evacgym.formats.tables.columns import Row, column_of, interpret, mapped
from evacgym.formats.tables.workbook import read_sheets

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_TITLE_ROWS, _COLUMNS = 100, 1000  # the header is looked for within these
_HEADERS = {"edges": "source,target,time,flow", "nodes": "id,kind,people"}

Line = tuple[int, list[Any]]  # a row's number and cells


class _Table(NamedTuple):
    source: str  # a file or a sheet, with the word for a row: "plan.csv: line"
    header: Line
    body: Iterable[Line]
    semicolons: bool = False
    ends: tuple[int, int] | None = None  # the columns of an edge's ends, where no heading names them


def read_edge_list(reading: Reading) -> Building:
    """The table of nodes is in the settings, or on another sheet, or in a file beside this one that is named for it."""
    path = reading.source
    tables = _tables(path, reading, bare=True)
    if "edges" not in tables:
        raise _no_header(path, "edges")
    if nodes := reading.settings.nodes or (None if "nodes" in tables else _beside(path)):
        if "nodes" not in (others := _tables(nodes, reading)):
            raise _no_header(nodes, "nodes")
        tables["nodes"] = others["nodes"]
    edges = _rows(tables["edges"], "edges", reading)
    if not edges:
        reading.stop_at_faults()
        raise InputError(f"{path}: there are no edges under the header; add a row for each")
    listed = _rows(tables["nodes"], "nodes", reading) if "nodes" in tables else []
    name = re.sub(r"[-_. ]edges$", "", path.stem, flags=re.IGNORECASE)
    return assemble(reading, name, with_mentioned(listed, edges, reading), edges)


def _no_header(path: Path, table: str) -> InputError:
    mend = f"add a header like '{_HEADERS[table]}', or name its headings in building.columns"
    return InputError(f"{path}: no row names the columns of a table of {table}; {mend}")


def _beside(path: Path) -> Path | None:
    """nodes.csv for edges.csv, and plan-nodes.csv for plan-edges.csv or plan.csv."""
    stem = squeeze(path.stem)
    wanted = stem.replace("edges", "nodes") if "edges" in stem else f"{stem}nodes"
    siblings = (each for each in path.parent.glob("*") if each.suffix.lower() == path.suffix.lower())
    found = sorted(each for each in siblings if squeeze(each.stem) == wanted and not each.name.startswith((".", "~")))
    if len(found) > 1:
        raise InputError(f"{path}: its nodes may be in {some([each.name for each in found])}; keep one")
    return found[0] if found else None


def _tables(path: Path, reading: Reading, *, bare: bool = False) -> dict[str, _Table]:
    """What the file holds, under `edges` and `nodes`. With `bare`, edges need no header that we know."""
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        text = read_text(path)
        return _in_text(text, path, reading) or (_bare_text(text, path, reading) if bare else {})
    sheets: dict[str, dict[str, _Table]] = {"edges": {}, "nodes": {}}
    for title, lines in (every := read_sheets(path)).items():
        for table, named in sheets.items():
            if header := _header(lines, table, reading):
                named[title] = _Table(f"{path}: sheet {title!r}, row", header, lines[lines.index(header) + 1 :])
                break
    tables = {}
    for table, named in sheets.items():
        titles = [title for title in named if squeeze(title) == table] or list(named)
        if len(titles) > 1:
            raise InputError(f"{path}: sheets {some(titles)} all hold {table}; name the one to read {table!r}")
        if others := [title for title in named if title not in titles]:
            assumed(f"{some(others)} can be left out, as {titles[0]!r} holds the {table}")
        if titles:
            tables[table] = named[titles[0]]
    is_table = sheets["edges"].keys() | sheets["nodes"].keys()
    if tables and (unread := [title for title in every if title not in is_table]):
        assumed(f"sheets with no header that we know can be left out: {some(unread)}")
    if bare and not tables and len(filled := [title for title in every if every[title]]) == 1:
        return _bare(every[filled[0]], f"{path}: sheet {filled[0]!r}, row", reading)
    return tables


def _in_text(text: str, path: Path, reading: Reading) -> dict[str, _Table]:
    """The separator is the one that makes a header of some row."""
    for table, separator in sorted(itertools.product(_HEADERS, _SEPARATORS), key=lambda pair: pair[1] == " "):
        lines = io.StringIO(re.sub(f'" +(?=[{separator}\n]|$)', '"', quoted_tuples(text, separator)))
        if separator == " ":  # a comment may be the header, but only if it is as wide as the rows
            lines = io.StringIO(uncommented(text))
        rows = _split(lines, separator, path)
        if separator == " ":  # any sentence may have 'from' and 'to' in it
            rows = itertools.islice((row for row in rows if row[1]), 1)
        try:
            header = _header(rows, table, reading)
        except InputError:
            continue
        if header:
            understood(f"{path.name} is a table of {table}, parted by {_SEPARATORS[separator]}")
            body = _split(lines, separator, path, strict=True)
            return {table: _Table(f"{path}: line", header, body, separator == ";")}
    return {}


def _bare_text(text: str, path: Path, reading: Reading) -> dict[str, _Table]:
    """The separator is the first that parts most of the lines."""
    text = re.sub(r"(?m)^[ \t]*(?:#|%|//|```|sep=).*", "", text)
    sample = [masked(line) for line in text.lstrip().split("\n", _TITLE_ROWS)[:_TITLE_ROWS]]
    ends_in_decimals = all(re.fullmatch(r"[^,\s]+ +[^,\s]+ +[0-9]+(,[0-9]+)?", line) for line in sample if line)
    for separator in " " if ends_in_decimals else "\t;|, ":
        if 2 * sum(separator in line for line in sample) > sum(map(bool, sample)):
            understood(f"{path.name} is a table of edges, parted by {_SEPARATORS[separator]}")
            if text.count(separator) + text.count("\n") > MAX_VALUES:
                raise too_many(path)
            split = _split(io.StringIO(quoted_tuples(text, separator)), separator, path, strict=True)
            lines = [(number, with_attributes(cells, separator)) for number, cells in split if cells]
            for number, cells in lines if separator == " " else ():
                if len(cells) != len(lines[0][1]):
                    fault = f"not as many cells as line {lines[0][0]}; put quotes round any name with a space in it"
                    reading.fault("cells", f"{path}: line {number}: {fault}")
            return _bare(lines, f"{path}: line", reading, separator == ";")
    return {}


def _bare(lines: list[Line], source: str, reading: Reading, semicolons: bool = False) -> dict[str, _Table]:
    """Edges with no header, or with one whose words we do not know."""
    lines = [(number, cells) for number, cells in lines if any(_tidy(cell) != "" for cell in cells)]
    require_few(len(lines), "edges", reading.source)
    texts = [[str(_tidy(cell)) for cell in cells[:_COLUMNS] if not isinstance(cell, dict)] for _, cells in lines]
    given = {column.field: where for _, column, where in mapped(reading, "edges") if isinstance(where, int)}
    if max(map(len, texts), default=0) < 2:
        return {}
    if not given and is_matrix(texts):
        mend = "list its edges instead, one to a row, under a header like 'source,target,length'"
        raise InputError(f"{source} {lines[0][0]}: this is an adjacency matrix, which is not read; {mend}")
    ends = guess_ends(texts)
    ends = given.get("source", ends[0] + 1) - 1, given.get("target", ends[1] + 1) - 1
    if has_header(texts, ends):
        if not {"source", "target"} <= given.keys():
            fault = f"{source} {lines[0][0]}: these headings do not name an edge's two ends, as 'source,target' would"
            fault += ". If that row is an edge, add such a header above it"
            reading.fault("header", fault, columns={"source": ends[0] + 1, "target": ends[1] + 1})
        return {"edges": _Table(source, lines[0], lines[1:], semicolons, ends)}
    headings = [f"column {number + 1}" for number in range(max(map(len, texts)))]
    third = [row[2] for row in texts if len(row) > 2 and row[2]]
    is_free = ends == (0, 1) and 3 not in given.values()
    if third and is_free and all(re.fullmatch(r"[0-9.,]+(e[-+]?[0-9]+)?", cell) for cell in third):
        headings[2] = "weight"  # as NetworkX and others write it
    elif third and is_free and all(re.fullmatch(r"[0-9.,]+ ?(m|cm|ft)", cell) for cell in third):
        headings[2] = "length"
    if texts[0] == [str(len({name for row in texts[1:] for name in row[:2]})), str(len(texts) - 1)]:
        assumed(f"{source} {lines[0][0]} is an edge; if it counts the nodes and edges, put a # before it")
    assumed(f"there is no header, and columns {ends[0] + 1} and {ends[1] + 1} are an edge's ends (building.columns)")
    return {"edges": _Table(source, (lines[0][0], headings), lines, semicolons, ends)}


def _split(lines: io.StringIO, separator: str, path: Path, *, strict: bool = False) -> Iterator[Line]:
    """Under a header, be `strict`: quotes must pair, or one left open would swallow the rows after it."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    above, done = lines.getvalue().count("\n", 0, lines.tell()), 0
    if separator == " ":
        yield from enumerate(map(spaced_cells, lines), above + 1)
    try:
        for cells in reader:
            yield above + done + 1, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}: line {above + done + 1}: {error}; check that its quotes pair up") from None


def _header(lines: Iterable[Line], table: str, reading: Reading) -> Line | None:
    named = {squeeze(where): column for _, column, where in mapped(reading, table) if isinstance(where, str)}
    above: set[str] = set()
    for line in itertools.islice(lines, _TITLE_ROWS):
        headings = [cell for cell in line[1][:_COLUMNS] if isinstance(cell, str)]
        # A row with a figure, and with a name from an earlier row, is an edge between nodes such as Start and End.
        is_edge = any(re.fullmatch(r"[0-9.,]+", cell) for cell in headings) and above & set(filter(None, headings[:2]))
        above.update(headings[:2])
        if is_edge:
            continue
        fields = {column.field for cell in headings if (column := named.get(squeeze(cell)) or column_of(cell, table))}
        if {"source", "target"} <= fields or (table == "nodes" and len(fields) > 1 and fields & {"id", "label"}):
            return line
    return None


def _rows(table: _Table, what: str, reading: Reading) -> list[Row]:
    top, headings = table.header[0], [str(_tidy(cell)) for cell in table.header[1][:_COLUMNS]]
    for end, index in zip(("source", "target"), table.ends or (), strict=False):
        if 0 <= index < len(headings):
            headings[index] = end
    used = [heading for heading in headings if column_of(heading, what)]
    if twice := [heading for heading in used if used.count(heading) > 1]:
        raise InputError(f"{table.source} {top}: two columns are headed {twice[0]!r}; keep one")
    last = max(index for index, heading in enumerate(headings) if heading)
    # Every column keeps its place, since the user may name it by its number.
    keys = [
        each if each and each not in headings[:index] else f"column {index + 1}"
        for index, each in enumerate(headings[: last + 1])
    ]
    rows, remarks, values = [], [], 0
    for number, raw in table.body:
        if (values := values + len(raw) + 1) > MAX_VALUES:
            raise too_many(f"{table.source} {number}")
        cells, named = [_tidy(cell) for cell in raw], {}
        if cells and isinstance(cells[-1], dict):
            named = cells.pop()
        filled = [cell for cell in cells if cell != ""]
        if not filled or cells == headings:
            continue
        if _is_remark(filled):
            remarks.append(number)
        elif any(cell != "" for cell in cells[last + 1 :]):
            reading.fault(
                "cells",
                f"{table.source} {number}: more cells than the header has; head every column, "
                "and put quotes round any name or number with a comma in it",
            )
        else:
            rows.append(Row(f"{table.source} {number}", dict(zip(keys, cells, strict=False)) | named))
            require_few(len(rows), what, rows[-1].place)
    if remarks:
        assumed(f"remarks and totals can be left out: {table.source} {some(remarks)}")
    doubt_rows(rows, what)
    rows = interpret(rows, what, f"{table.source} {top}", reading, semicolons=table.semicolons)
    understood(f"{counted(len(rows), 'row')} of {what}, in a table that starts at {table.source} {top}")
    if any("floor" in row.cells for row in rows) and (blank := [row for row in rows if "floor" not in row.cells]):
        assumed(f"an empty floor is floor 0, for {counted(len(blank), 'node')}, the first at {blank[0].place}")
    by_name = what == "nodes" and not any("id" in row.cells for row in rows)
    for _, row in rows:
        if by_name and "label" in row:
            row["id"] = row.pop("label")
        row |= {key: _as_id(row[key]) for key in ("id", "source", "target") if row.get(key) is not None}
    return rows


def _is_remark(filled: list[Any]) -> bool:
    """A comment, a Markdown fence or a total, which would otherwise be read as a node or as an edge with one end."""
    first = str(filled[0])
    total = squeeze(first) in ("total", "totals", "sum", "grandtotal")
    numbers = all(not isinstance(cell, str) or re.fullmatch(r"[-0-9., ]+", cell) for cell in filled[1:])
    return (total and numbers) or (len(filled) == 1 and first.startswith(("#", "```")))


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell))
    wrapped = re.fullmatch(r'="(.*)"', cell := " ".join(cell.split()))  # how exports keep the zeros of 007
    return wrapped[1] if wrapped else cell


def _as_id(cell: Any) -> int | str:
    return whole_or_text(cell.text if isinstance(cell, Numeral) else str(cell))
