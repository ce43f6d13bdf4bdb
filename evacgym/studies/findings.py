"""What a study measured, and its table for the terminal."""

from dataclasses import dataclass
from pathlib import Path

from evacgym.draw.tables import text_table
from evacgym.studies.file import Row
from evacgym.studies.table import columns

_MOST_LINES = 80


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What a study measured. `pandas.DataFrame` takes each of its tables as it is."""

    rows: list[Row]  # each cell's labels beside each row that it gave
    summary: list[Row]  # means over those rows, and their 95% margins
    changes: list[Row]  # percentages above the study's `against`, and their paired margins
    folder: Path
    cells: int
    reused: int  # cells that an earlier run had finished

    def __repr__(self) -> str:
        return _text(self)


def _text(findings: Findings) -> str:
    names = [name for name in columns(findings.summary) if name != "too_few"]
    header = [name for name in names if name.removesuffix("_margin") not in set(names) - {name}]
    lines = [[_entry(row, name) for name in header] for row in findings.summary[:_MOST_LINES]]
    more = len(findings.summary) - len(lines)
    doubtful = any(_is_doubtful(row, name) for row in findings.summary[:_MOST_LINES] for name in header)
    return (
        text_table(header, lines)
        + (f"\n... and {more} more in summary.csv" if more else "")
        + f"\n\nMeans ± their 95% intervals. Cells: {findings.cells}, of which {findings.reused} were done already."
        + "\n?: Events are too few for that interval to hold; run more episodes." * doubtful
        + f"\nTables and figures are in {findings.folder}"
    )


def _entry(row: Row, name: str) -> str:
    value, margin = row[name], row.get(f"{name}_margin")
    if value is None or f"{name}_margin" not in row:
        return "-" if value is None else str(value)
    digits = 1 if abs(float(value)) >= 10 else 2 if abs(float(value)) >= 1 else 3
    text = f"{value:.{digits}f} ± {margin:.{digits}f}" if margin else f"{round(float(value), digits):.12g}"
    return text + "?" * _is_doubtful(row, name)


def _is_doubtful(row: Row, name: str) -> bool:
    return bool(row.get(f"{name}_margin")) and name in str(row.get("too_few", "")).split(", ")
