"""Reading a run's log.csv."""

import csv
import io
import re
from pathlib import Path

from evacgym.core.errors import InputError
from evacgym.core.files import read_text


def read_log(path: Path) -> list[dict[str, float]]:
    """A spreadsheet may have saved it again, with semicolons or tabs, and with decimal commas."""
    text = read_text(path)
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    reader, rows = csv.DictReader(io.StringIO(text), delimiter=delimiter), []
    try:
        for row in reader:
            cells = {name.strip(): value.strip() for name, value in row.items() if value and value.strip()}
            if numbers := {name: float(value.replace(",", ".")) for name, value in cells.items()}:
                rows.append(numbers | {"step": _step(cells["step"])})
    except (ValueError, KeyError, AttributeError, OverflowError, csv.Error):
        raise InputError(
            f"{path}: line {reader.line_num}: this is no row of a run's log; mend it, or move the file away and the "
            "run goes on without its earlier rows"
        ) from None
    return rows


def _step(text: str) -> int:
    """Where a step is written as 16,384 or 16.384, any number of the file may have its thousands marked."""
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
        raise ValueError(text)
    return int(float(text.replace(",", ".")))
