"""What a study measured, and its table for the terminal."""

from dataclasses import dataclass
from pathlib import Path

from evacgym.core.statistics import Estimate
from evacgym.draw.tables import text_table
from evacgym.studies.file import Row
from evacgym.studies.table import columns

_MOST_LINES = 80


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What a study measured. `pandas.DataFrame` takes each of its three tables as it is.

    `evacgym study --json` prints all of these but `rows`.

    Attributes:
        rows: A dictionary for each row that a cell gave, with the cell's labels. It is saved as `table.csv`.
        summary: The means over each group of rows, with Student's margins as `NAME_margin`. An episode's outcomes also
            have the interval of `compare`, as `NAME_low` and `NAME_high`. `too_few` names the columns whose margin may
            not hold. It is saved as `summary.csv`.
        changes: Each mean's percentage above that of the study's `against`, paired by episode, with its margin. It is
            saved as `changes.csv`.
        folder: The folder that holds the tables and figures.
        cells: How many cells the grid has.
        reused: How many of them an earlier run had finished.
    """

    rows: list[Row]
    summary: list[Row]
    changes: list[Row]
    folder: Path
    cells: int
    reused: int

    def __repr__(self) -> str:
        return _text(self)


def _text(findings: Findings) -> str:
    shown, names = findings.summary[:_MOST_LINES], columns(findings.summary)
    measured = [name for name in names if f"{name}_margin" in names]
    hidden = {"too_few", *(f"{name}_margin" for name in measured)}
    hidden |= {f"{name}_{end}" for name in measured for end in ("low", "high")} - {*measured}
    header = [name for name in names if name not in hidden]
    lines = [text_table(header, [[_entry(row, name) for name in header] for row in shown])]
    if more := len(findings.summary) - len(shown):
        lines.append(f"... and {more} more in summary.csv")
    has_intervals = any(_interval(row, name) for row in shown for name in measured)
    key = "Means, with 95% intervals of the outcomes" if has_intervals else "Means ± Student's margins"
    lines += ["", f"{key}. Cells: {findings.cells}, of which {findings.reused} were done already."]
    if any(_is_doubtful(row, name) for row in shown for name in measured):
        lines.append("?: Events are too few for a margin to hold; run more episodes.")
    return "\n".join([*lines, f"Tables and figures are in {findings.folder}"])


def _entry(row: Row, name: str) -> str:
    value, margin = row[name], row.get(f"{name}_margin")
    if value is None or f"{name}_margin" not in row:
        return "-" if value is None else str(value)
    mean = float(value)
    digits = 1 if abs(mean) >= 10 else 2 if abs(mean) >= 1 else 3
    found = _interval(row, name) or Estimate(mean, float(margin or 0))
    if _is_doubtful(row, name):
        return f"{mean:.{digits}f}?"
    return found.text(digits) if found.margin else f"{round(mean, digits):.12g}"


def _interval(row: Row, name: str) -> Estimate | None:
    ends = [row.get(f"{name}_low"), row.get(f"{name}_high")]
    if None in ends or f"{name}_low_margin" in row:  # that would be a measured column of its own
        return None
    return Estimate.between(*map(float, [row[name], *ends]))  # type: ignore[arg-type]


def _is_doubtful(row: Row, name: str) -> bool:
    has_few = name in str(row.get("too_few", "")).split(", ")
    return has_few and bool(row.get(f"{name}_margin")) and not _interval(row, name)
