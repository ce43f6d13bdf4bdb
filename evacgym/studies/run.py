"""Running a study: each cell is saved as it ends, so that a stopped run goes on where it was."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from evacgym.configs import STUDIES
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, read_document, write_document, write_file
from evacgym.core.overrides import Overrides
from evacgym.core.progress import progress_bar
from evacgym.core.version import __version__
from evacgym.draw.figures import render
from evacgym.studies import table
from evacgym.studies.file import Cell, Measure, Row, Study, describe, load_study, make_cells
from evacgym.studies.findings import Findings

_RECORD, _TABLES = "study.json", ("table.csv", "summary.csv", "changes.csv")


def study(
    source: StrPath,
    overrides: Overrides = (),
    *,
    out: StrPath | None = None,
    fresh: bool = False,
    progress: bool = False,
) -> Findings:
    """Run a bundled study or a study's file, and write its table and figures to `out` (by default results/NAME).

    A cell that `out` holds already, with the very same settings, is not run again unless `fresh`.
    """
    path = STUDIES.find(source)
    plan = load_study(path, [overrides] if isinstance(overrides, str) else overrides)
    measure, cells = make_cells(plan, path)
    folder = Path("results", path.stem) if out is None else Path(out)
    _on_first_process(partial(_claim, folder, plan, cells if fresh else []))

    rows, reused = [], 0
    with progress_bar(path.stem, len(cells), progress) as advance:
        for cell in cells:
            found = _on_first_process(partial(_load, folder, cell))
            reused += found is not None
            if found is None:
                found = _measure(measure, cell, path)
                _on_first_process(partial(_save, folder, cell, found))
            rows += [cell.labels | row | cell.labels for row in found]
            advance(1)
    table.require_columns(rows, plan.by, f"{path}: by")
    table.require_columns(rows, plan.against, f"{path}: against")
    by = [*plan.grid, *plan.by, *plan.against]
    findings = Findings(
        rows, table.summarise(rows, by), table.changes(rows, by, plan.against), folder, len(cells), reused
    )
    _on_first_process(partial(_publish, findings, plan, path))
    return findings


def _measure(measure: Measure, cell: Cell, path: Path) -> list[Row]:
    try:
        return table.tidy(measure(**cell.arguments))
    except InputError as error:
        raise InputError(f"{path}: {describe(cell.labels)}{error}") from None


def _claim(folder: Path, plan: Study, forget: list[Cell]) -> None:
    """Take a folder that is empty or a study's, and clear what the last run drew from its cells."""
    if folder.is_file() or (any(folder.glob("[!.]*")) and not _is_ours(folder / _RECORD)):
        raise InputError(f"{folder}: this holds something other than a study; choose another folder for the results")
    stale = [folder / name for name in _TABLES] + [_file(folder, cell) for cell in forget]
    if (folder / _RECORD).exists():
        earlier = Study.parse(read_document(folder / _RECORD).get("study"), folder / _RECORD)
        stale += [folder / f"{plot.name}.png" for plot in earlier.figures]
    for file in stale:
        file.unlink(missing_ok=True)
    write_document(folder / _RECORD, {"format": 1, "evacgym": __version__, "study": plan.model_dump(mode="json")})


def _is_ours(record: Path) -> bool:
    return record.is_file() and b'"evacgym":' in record.read_bytes()[:64]


def _file(folder: Path, cell: Cell) -> Path:
    return folder / "cells" / f"{cell.key}.json"


def _save(folder: Path, cell: Cell, rows: list[Row]) -> None:
    write_document(_file(folder, cell), {"format": 1, "labels": cell.labels, "rows": rows})


def _load(folder: Path, cell: Cell) -> list[Row] | None:
    """A cell that is missing or damaged is run again."""
    try:
        stored = read_document(_file(folder, cell))
        return table.tidy(stored.get("rows")) if stored.get("format") == 1 else None
    except InputError:
        return None


def _publish(findings: Findings, plan: Study, path: Path) -> None:
    from evacgym.studies.figures import draw

    for name, rows in zip(_TABLES, (findings.rows, findings.summary, findings.changes), strict=True):
        if rows:
            table.write(findings.folder / name, rows)
    for number, plot in enumerate(plan.figures):
        named = [plot.x, plot.y, *filter(None, (plot.colour, plot.panel)), *plot.where]
        table.require_columns(findings.rows, named, f"{path}: figures[{number}]")
        write_file(findings.folder / f"{plot.name}.png", render(draw(findings.rows, plot, list(plan.grid)), "png"))


def _on_first_process(work: Callable[[], Any]) -> Any:
    """Under `jax.distributed` only process 0 touches files, and tells the others its answer or its error."""
    if jax.process_count() == 1:
        return work()
    try:
        message = [work() if jax.process_index() == 0 else None, None]
    except InputError as error:
        message = [None, str(error)]
    sent = np.frombuffer(json.dumps(message).encode(), np.uint8)
    length = int(multihost_utils.broadcast_one_to_all(np.int32(len(sent))))
    sent = np.resize(sent, 1 << length.bit_length())  # few shapes, so few compilations
    received = np.asarray(multihost_utils.broadcast_one_to_all(sent), np.uint8)
    answer, fault = json.loads(received[:length].tobytes())
    if fault:
        raise InputError(fault)
    return answer
