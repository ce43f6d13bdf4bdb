"""A study's folder. Nothing in it changes until a cell is finished, and its tables and figures change together."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from evacgym.core.errors import InputError
from evacgym.core.files import read_document, read_start, read_text
from evacgym.core.fingerprints import code_fingerprint, fingerprint, module_of
from evacgym.core.notes import warn
from evacgym.core.syntax import parse_json
from evacgym.core.version import __version__
from evacgym.core.writing import claim, clear_drafts, is_signed, json_text, require_replaceable, write_files
from evacgym.draw.figures import render
from evacgym.scenario.record import settings_of
from evacgym.studies import table
from evacgym.studies.cells import Cell
from evacgym.studies.file import Row, Study
from evacgym.studies.findings import Findings

_RECORD, _TABLES = "study.json", ("table.csv", "summary.csv", "changes.csv")
_CELLS = "cells"


class Measured(NamedTuple):
    rows: list[Row]
    idle: dict[str, str]  # the settings that were not read, and why


class Folder:
    def __init__(self, path: Path, plan: Study, cells: list[Cell], fresh: bool) -> None:
        self.path, self.plan = path, plan
        self._stale = {self._file(cell) for cell in cells if fresh}
        named = {name: file for cell in cells for name, file in cell.inputs.items()}
        self._inputs = {name: file for name, file in named.items() if not path.resolve().is_relative_to(file.resolve())}
        self._digests = {name: _digest(name, file) for name, file in self._inputs.items()}

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Take a folder that is empty or a study's."""
        with claim(self.path):
            if not (self._is_empty() or self._is_a_study()):
                raise InputError(f"{self.path}: this holds something other than a study; choose another folder")
            for plot in self.plan.figures:
                require_replaceable(self.path / f"{plot.name}.png")
            clear_drafts(self.path / _CELLS)
            yield

    def _is_empty(self) -> bool:
        """A run that was stopped while it saved its first cell leaves the folder for cells, with nothing in it."""
        held = {*self.path.glob("[!.]*"), *self.path.glob(f"{_CELLS}/[!.]*")}
        return all(each == self.path / _CELLS and each.is_dir() for each in held)

    def _is_a_study(self) -> bool:
        """Its cells show that too, where its record is damaged or gone."""
        has_cells = any(self.path.glob(f"{_CELLS}/{'[0-9a-f]' * 24}.json"))
        return has_cells or b'"evacgym":' in read_start(self.path / _RECORD, 64)

    def load(self, cell: Cell) -> Measured | None:
        """A cell that is missing or damaged, or whose inputs have changed, is run again."""
        if (file := self._file(cell)) in self._stale:
            return None
        try:
            stored = parse_json(read_text(file, limit=file.stat().st_size), file)  # larger than any file of settings
            rows = table.tidy(stored["rows"])
        except (InputError, OSError, KeyError, TypeError):
            return None
        if "inputs" in stored:
            same = stored["inputs"] == self._digests_of(cell)
        else:  # it was saved without their fingerprints
            same = all(self._inputs[name].stat().st_mtime <= file.stat().st_mtime for name in self._digests_of(cell))
        return Measured(rows, stored.get("idle", {})) if same and stored.get("format") == 1 else None

    def save(self, cell: Cell, measured: Measured) -> None:
        """With the first, a fresh run forgets the old cells, so that going on after a stop mixes none of them in."""
        settings = {key: settings_of(value) if key == "scenario" else value for key, value in cell.arguments.items()}
        stored = {"format": 1, "labels": cell.labels, "settings": settings, "inputs": self._digests_of(cell)}
        contents: dict[Path, Any] = dict.fromkeys(self._stale)
        if not (self.path / _RECORD).exists():
            contents |= self._record()
        write_files(contents | {self._file(cell): json_text(stored | measured._asdict())})
        self._stale = set()

    def publish(self, findings: Findings, source: Path) -> None:
        from evacgym.studies.figures import draw

        drawn = [self.path / f"{plot.name}.png" for plot in (self._earlier() or self.plan).figures]
        contents: dict[Path, Any] = dict.fromkeys(filter(is_signed, drawn))
        for name, rows in zip(_TABLES, (findings.rows, findings.summary, findings.changes), strict=True):
            contents[self.path / name] = table.as_csv(rows) if rows else None
        for number, plot in enumerate(self.plan.figures):
            named = [plot.x, plot.y, *filter(None, (plot.colour, plot.panel)), *plot.where]
            table.require_columns(findings.rows, named, f"{source}: figures[{number}]")
            contents[self.path / f"{plot.name}.png"] = render(draw(findings.rows, plot, list(self.plan.grid)), "png")
        write_files(contents | self._record())
        for name, file in self._inputs.items():
            if not (file.exists() and self._digests[name].startswith(fingerprint(file))):
                since = "Python loaded it; restart Python" if module_of(name) else "the study began; let it settle"
                warn(f"{file} has changed since {since}, and run the study again")

    def _digests_of(self, cell: Cell) -> dict[str, str]:
        return {name: self._digests[name] for name in cell.inputs if name in self._digests}

    def _record(self) -> dict[Path, str]:
        record = {"format": 1, "evacgym": __version__, "study": self.plan.model_dump(mode="json")}
        return {self.path / _RECORD: json_text(record)}

    def _earlier(self) -> Study | None:
        """It tells only which figures to remove, so a damaged record need not stop a study."""
        record = self.path / _RECORD
        if not record.exists():
            return None
        try:
            return Study.parse(read_document(record).get("study"), record)
        except InputError:
            warn(f"{record} is damaged, and is written again")
            return None

    def _file(self, cell: Cell) -> Path:
        return self.path / _CELLS / f"{cell.key}.json"


def _digest(name: str, file: Path) -> str:
    return ((module := module_of(name)) and code_fingerprint(module)) or fingerprint(file)
