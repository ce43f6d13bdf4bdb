"""The cells of an xlsx workbook."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from bisect import bisect
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evacgym.core.errors import InputError
from evacgym.core.files import MAX_BYTES, read_bytes
from evacgym.core.notes import understood
from evacgym.core.syntax import MAX_VALUES, Numeral, too_many
from evacgym.formats.tables.cells import Unreadable

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

# A formula's end, and then its cell's with no value between. Only such a workbook is worth reading twice.
_NO_RESULT = re.compile(rb"(?:f>|f [^<>]{0,200}/>)\s*(?:<[\w:]*v ?/>|<[\w:]*v></[\w:]*v>)?\s*</[\w:]*c>")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')
_SHOWN_UNIT = re.compile(r"[0#.,]+ *(cm|mm|ft|in|min) *")  # a number format, without its quotes


def read_sheets(path: Path) -> dict[str, list[tuple[int, list[Any]]]]:
    """The rows that are not empty, with their numbers, of each sheet that is not hidden."""
    data = read_bytes(path)
    sheets: dict[ReadOnlyWorksheet, dict[int, list[Any]]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            formulas = _formulas(data, path) if _may_lack_results(data, path) else set()
            for sheet, number, row in _rows(data, path, results=True):
                cells = [_cell(cell, (sheet.title, number, index) in formulas) for index, cell in enumerate(row)]
                if any(cell != "" for cell in cells):
                    sheets.setdefault(sheet, {})[number] = cells
            for sheet, rows in sheets.items():
                _fill_merged(sheet, rows, path)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets out whatever a damaged part raises
        raise InputError(f"{path}: not a readable workbook ({error!r:.80}); save it again as xlsx or CSV") from None
    understood(f"{path.name} is a workbook")
    return {sheet.title: list(rows.items()) for sheet, rows in sheets.items()}


def _fill_merged(sheet: ReadOnlyWorksheet, rows: dict[int, list[Any]], path: Path) -> None:
    """A cell that is merged down its column, as a floor often is, stands in every row that it spans."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:  # openpyxl lists merged cells only of a workbook that it holds whole
        spans = _MERGED.findall(source.read())
    numbers, added = list(rows), 0
    for letters, top, bottom in spans:
        column, first = column_index_from_string(letters.decode()) - 1, rows.get(int(top), [])
        if column >= len(first):
            continue
        for number in numbers[bisect(numbers, int(top)) : bisect(numbers, int(bottom))]:
            missing = max(column + 1 - len(rows[number]), 0)
            added += missing + 1
            if added > MAX_VALUES:
                raise too_many(path)
            rows[number] += [""] * missing
            rows[number][column] = first[column]


def _may_lack_results(data: bytes, path: Path) -> bool:
    """This is the first look inside, so it also refuses what would unpack to too much."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: unpacks to over the limit of {MAX_BYTES / 1e6:g} MB; save its tables as CSV")
        parts = [archive.read(name) for name in archive.namelist() if name.endswith((".xml", ".rels"))]
    if any(b"<!DOCTYPE" in part for part in parts):
        raise InputError(f"{path}: declares XML entities or a DOCTYPE, which are not read; save it again as xlsx")
    return any(_NO_RESULT.search(part) for part in parts)


def _formulas(data: bytes, path: Path) -> set[tuple[str, int, int]]:
    rows = _rows(data, path, results=False)
    return {(sheet.title, at, i) for sheet, at, row in rows for i, cell in enumerate(row) if cell.data_type == "f"}


def _rows(data: bytes, path: Path, *, results: bool) -> Iterator[tuple[ReadOnlyWorksheet, int, Any]]:
    import openpyxl  # slow to import, and few files need it

    values = 0
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False):
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # programs misstate them
            for number, row in enumerate(sheet.iter_rows(), 1):
                if (values := values + len(row) + 1) > MAX_VALUES:
                    raise too_many(path)
                yield sheet, number, row


def _cell(cell: Any, is_formula: bool) -> Any:
    value = cell.value
    if value is None:
        never_run = is_formula and cell.data_type == "n"
        return Unreadable("this formula has no stored result; open and save it in a spreadsheet") if never_run else ""
    if cell.data_type == "e":
        return Unreadable(f"the cell holds the error {value}; mend it")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(f"the spreadsheet made a date or time of this ({value}); format it as text and type it again")
    if isinstance(value, str | bool):
        return str(value)
    if unit := _SHOWN_UNIT.fullmatch(re.sub(r'["\\]', "", cell.number_format)):
        return f"{value:.6f} {unit[1]}"  # six decimals cannot be taken for a group of thousands
    # An id of 007 is often the number 7, shown with zeros.
    width = len(cell.number_format) if set(cell.number_format) == {"0"} else 0
    return Numeral(f"{int(value):0{width}}" if value == int(value) else repr(value))
