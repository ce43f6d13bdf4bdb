"""Running a study: each cell is saved as it ends, so that a stopped run goes on where it was."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from evacgym.configs import STUDIES
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, as_path
from evacgym.core.notes import warn
from evacgym.core.overrides import Overrides
from evacgym.core.progress import progress_bar
from evacgym.core.reads import Reads, noting_reads
from evacgym.scenario.idle import given_settings, idle_settings, report
from evacgym.studies import table
from evacgym.studies.cells import Cell, Measure, describe, make_cells
from evacgym.studies.file import Study, load_study
from evacgym.studies.findings import Findings
from evacgym.studies.folder import Folder, Measured
from evacgym.studies.intervals import intervals_of


def study(
    source: StrPath,
    overrides: Overrides = (),
    *,
    out: StrPath | None = None,
    fresh: bool = False,
    progress: bool = False,
) -> Findings:
    """Measure each cell of a grid of settings, and write a table and figures.

    Each cell is saved as it ends, so the same call goes on after a stop. A cell runs again if its scenario, its
    arguments or a file that they name has changed.

    Args:
        source: A study's file, or the name of a bundled one.
        overrides: Changes to the study, as strings or as a mapping. `"crowd.speed=[1,2]"` replaces an axis, and
            `"plan=wary"` keeps one label of the axis `plan`.
        out: The folder for the results. The default is `results/NAME`.
        fresh: Whether to run finished cells again. Use it after a change to a module that your measure imports, since
            that is not noticed.
        progress: Whether to show a progress bar.

    Returns:
        The `Findings`.
    """
    path = STUDIES.find(source)
    plan = load_study(path, [overrides] if isinstance(overrides, str) else overrides)
    measure, cells = make_cells(plan, path)
    labelling = {f"grid.{name}: {name}" for name, axis in plan.grid.items() if isinstance(axis, list)}
    for who in dict.fromkeys(who for cell in cells for who in cell.replaced):
        if all(cell.replaced.get(who, True) for cell in cells):
            warn(f"{who} has no effect on this study: an axis or a later setting takes its place in every cell")
        elif who in labelling and any(cell.replaced[who] for cell in cells):
            warn(f"{who} has no effect on some cells, whatever their labels say: a later axis takes its place there")
    folder = Folder(Path("results", path.stem) if out is None else as_path(out), plan, cells, fresh)
    with ExitStack() as held:
        _on_first_process(lambda: held.enter_context(folder.claim()))
        results, reused = [], 0
        with progress_bar(path.stem, len(cells), progress) as advance:
            for cell in cells:
                found = _on_first_process(partial(folder.load, cell))
                reused += found is not None
                if found is None:
                    found = _measure(measure, cell, path)
                    _on_first_process(partial(folder.save, cell, found))
                results.append(Measured(*found))
                advance(1)
        findings = _findings(plan, cells, results, folder.path, reused, path)
        _on_first_process(partial(folder.publish, findings, path))
    _report_idle(cells, results)
    return findings


def _measure(measure: Measure, cell: Cell, path: Path) -> Measured:
    try:
        with noting_reads(reads := Reads({}, {})):
            rows = table.tidy(measure(**cell.arguments))
    except InputError as error:
        raise InputError(f"{path}: {describe(cell.labels)}{error}") from None
    # A function that seems to read nothing has handed its scenario to another thread or process.
    idle = idle_settings(cell.arguments["scenario"], reads) if "scenario" in cell.arguments and any(reads) else {}
    return Measured(rows, {".".join(key): reason for key, reason in idle.items()})


def _findings(
    plan: Study, cells: list[Cell], results: list[Measured], folder: Path, reused: int, path: Path
) -> Findings:
    rows = [cell.labels | row | cell.labels for cell, each in zip(cells, results, strict=True) for row in each.rows]
    table.require_columns(rows, plan.by, f"{path}: by")
    table.require_columns(rows, plan.against, f"{path}: against")
    by = [*plan.grid, *plan.by, *plan.against]
    summary = table.summarise(rows, by, partial(intervals_of, plan, cells))
    return Findings(rows, summary, table.changes(rows, by, plan.against), folder, len(cells), reused)


def _report_idle(cells: list[Cell], results: list[Measured]) -> None:
    """Of the settings that no cell read. In a grid, it is usual for some cells to leave some unread."""
    idle, read = dict[str, str](), set[str]()
    for cell, measured in zip(cells, results, strict=True):
        if scenario := cell.arguments.get("scenario"):
            idle |= measured.idle
            theirs = given_settings(scenario).keys() - scenario._origin.bundled.keys()
            read |= {".".join(key) for key in theirs} - measured.idle.keys()
    report("any cell of this study", {(key,): reason for key, reason in idle.items() if key not in read})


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
