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
from evacgym.formats.columns import Row, column_of, interpret, squeeze
from evacgym.formats.workbook import read_sheets

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_TITLE_ROWS, _COLUMNS = 100, 1000  # the header is looked for within these
_HEADERS = {"edges": "source,target,time,flow", "nodes": "id,kind,people"}

Line = tuple[int, list[Any]]  # a row's number and cells


class _Table(NamedTuple):
    source: str  # a file or a sheet, with the word for a row: "plan.csv: line"
    header: Line
    body: Iterable[Line]
    semicolons: bool = False


def read_edge_list(path: Path, nodes: Path | None, encoding: str | None) -> Building:
    """The table of nodes is in `nodes`, or on another sheet, or in a file beside this one that is named for it."""
    tables = _tables(path, encoding)
    if "edges" not in tables:
        raise _no_header(path, "edges")
    if nodes := nodes or (None if "nodes" in tables else _beside(path)):
        if "nodes" not in (others := _tables(nodes, encoding)):
            raise _no_header(nodes, "nodes")
        tables["nodes"] = others["nodes"]
    edges = _rows(tables["edges"], "edges")
    if not edges:
        raise InputError(f"{path}: there are no edges under the header; add a row for each")
    listed = _rows(tables["nodes"], "nodes") if "nodes" in tables else []
    name = re.sub(r"[-_. ]edges$", "", path.stem, flags=re.IGNORECASE)
    return assemble(path, name, with_mentioned(listed, edges), edges)


def _no_header(path: Path, table: str) -> InputError:
    return InputError(f"{path}: no row names the columns of a table of {table}; add a header like '{_HEADERS[table]}'")


def _beside(path: Path) -> Path | None:
    """nodes.csv for edges.csv, and plan-nodes.csv for plan-edges.csv or plan.csv."""
    stem = squeeze(path.stem)
    wanted = stem.replace("edges", "nodes") if "edges" in stem else f"{stem}nodes"
    siblings = (each for each in path.parent.glob("*") if each.suffix.lower() == path.suffix.lower())
    found = sorted(each for each in siblings if squeeze(each.stem) == wanted and not each.name.startswith((".", "~")))
    if len(found) > 1:
        raise InputError(f"{path}: its nodes may be in {some([each.name for each in found])}; keep one")
    return found[0] if found else None


def _tables(path: Path, encoding: str | None) -> dict[str, _Table]:
    """What the file holds, under `edges` and `nodes`."""
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return _in_text(read_text(path, encoding), path)
    sheets: dict[str, dict[str, _Table]] = {"edges": {}, "nodes": {}}
    for title, lines in read_sheets(path).items():
        for table, named in sheets.items():
            if header := _header(lines, table):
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
    return tables


def _in_text(text: str, path: Path) -> dict[str, _Table]:
    """The separator is the one that makes a header of some row."""
    for table, separator in itertools.product(_HEADERS, _SEPARATORS):
        lines = io.StringIO(re.sub(f'" +(?=[{separator}\n]|$)', '"', text))
        try:
            header = _header(_split(lines, separator, path), table)
        except InputError:
            continue
        if header:
            understood(f"{path.name} is a table of {table}, parted by {_SEPARATORS[separator]}")
            return {table: _Table(f"{path}: line", header, _split(lines, separator, path, header), separator == ";")}
    return {}


def _split(lines: io.StringIO, separator: str, path: Path, header: Line | None = None) -> Iterator[Line]:
    """Under the `header`, quotes must pair, or one left open would swallow the rows after it."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=header is not None)
    above, done = lines.getvalue().count("\n", 0, lines.tell()), 0
    try:
        for cells in reader:
            yield above + done + 1, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}: line {above + done + 1}: {error}; check that its quotes pair up") from None


def _header(lines: Iterable[Line], table: str) -> Line | None:
    for line in itertools.islice(lines, _TITLE_ROWS):
        headings = (cell for cell in line[1][:_COLUMNS] if isinstance(cell, str))
        fields = {column.field for cell in headings if (column := column_of(cell, table))}
        if {"source", "target"} <= fields or (table == "nodes" and len(fields) > 1 and fields & {"id", "label"}):
            return line
    return None


def _rows(table: _Table, what: str) -> list[Row]:
    top, headings = table.header[0], [str(_tidy(cell)) for cell in table.header[1][:_COLUMNS]]
    used = [heading for heading in headings if column_of(heading, what)]
    if twice := [heading for heading in used if used.count(heading) > 1]:
        raise InputError(f"{table.source} {top}: two columns are headed {twice[0]!r}; keep one")
    last = max(index for index, heading in enumerate(headings) if heading)
    rows, remarks, values = [], [], 0
    for number, raw in table.body:
        if (values := values + len(raw) + 1) > MAX_VALUES:
            raise too_many(f"{table.source} {number}")
        cells = [_tidy(cell) for cell in raw]
        filled = [cell for cell in cells if cell != ""]
        if not filled or cells == headings:
            continue
        if _is_remark(filled):
            remarks.append(number)
        elif any(cell != "" for cell in cells[last + 1 :]):
            raise InputError(
                f"{table.source} {number}: more cells than the header has; head every column, "
                "and put quotes round any name or number with a comma in it"
            )
        else:
            rows.append(Row(f"{table.source} {number}", {k: v for k, v in zip(headings, cells, strict=False) if k}))
            require_few(len(rows), what, rows[-1].place)
    understood(f"{counted(len(rows), 'row')} of {what}, under the header in {table.source} {top}")
    if remarks:
        assumed(f"remarks and totals can be left out: {table.source} {some(remarks)}")
    rows = interpret(rows, what, f"{table.source} {top}", semicolons=table.semicolons)
    by_name = what == "nodes" and not any("id" in row.cells for row in rows)
    for _, row in rows:
        if by_name and "label" in row:
            row["id"] = row.pop("label")
        row |= {key: _as_id(row[key]) for key in ("id", "source", "target") if key in row}
    return rows


def _is_remark(filled: list[Any]) -> bool:
    """A comment, or a total, which would otherwise be read as a node or as an edge with one end."""
    first = str(filled[0])
    total = squeeze(first) in ("total", "totals", "sum", "grandtotal")
    numbers = all(not isinstance(cell, str) or re.fullmatch(r"[-0-9., ]+", cell) for cell in filled[1:])
    return (total and numbers) or (len(filled) == 1 and first.startswith("#"))


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell))
    wrapped = re.fullmatch(r'="(.*)"', cell := " ".join(cell.split()))  # how exports keep the zeros of 007
    return wrapped[1] if wrapped else cell


def _as_id(cell: Any) -> int | str:
    return whole_or_text(cell.text if isinstance(cell, Numeral) else str(cell))
