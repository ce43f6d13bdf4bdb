"""The runs that a scoring has finished so far, kept so that the same command goes on from there."""

import hashlib
import os
import uuid
from pathlib import Path

from evacgym.agents.trained.settings import weights_fingerprint
from evacgym.analysis.unfinished import library_fingerprint
from evacgym.core import registry
from evacgym.core.errors import InputError
from evacgym.core.files import read_document
from evacgym.core.fingerprints import code_fingerprint, module_of
from evacgym.core.notes import warn
from evacgym.core.version import __version__
from evacgym.core.writing import json_text, write_file, write_files
from evacgym.suite.definition import Suite
from evacgym.suite.results.runs import Run
from evacgym.suite.results.stored import runs_in
from evacgym.suite.scores import UNFINISHED, heading_of


class Unfinished:
    """Its file reads as any result does, and also says which agent each run is of."""

    def __init__(self, suite: Suite, folder: Path, keys: set[str]) -> None:
        """It takes up the runs of the agents with these keys."""
        self.suite, self.path = suite, folder / UNFINISHED
        self.runs: dict[str, dict[str, Run]] = {}  # by task, and then by the agent's key
        if self.path.exists():
            try:
                self.runs = self._read(keys)
            except (InputError, KeyError, TypeError, ValueError):
                warn(f"{self.path} is damaged or of another suite or split, so its tasks are played again")

    def _read(self, keys: set[str]) -> dict[str, dict[str, Run]]:
        data = read_document(self.path)
        return {
            task: {key: run for key, run in zip(data["tasks"][task]["keys"], runs, strict=True) if key in keys}
            for task, runs in runs_in(self.suite, data, self.path).items()
        }

    def find(self, task: str, key: str) -> Run | None:
        if run := self.runs.get(task, {}).get(key):
            warn(f"{task} of {run.agent} is taken from {self.path}; remove that if the agent has changed since")
        return run

    def add(self, task: str, key: str, run: Run) -> None:
        self.runs.setdefault(task, {})[key] = run
        tasks = {
            name: {"runs": [each.written_out() for each in runs.values()], "keys": list(runs)}
            for name, runs in self.runs.items()
            if runs
        }
        heading = {"format": 1, "evacgym": __version__} | heading_of(self.suite)
        write_file(self.path, json_text(heading | {"tasks": tasks}))

    def clear(self) -> None:
        write_files({self.path: None})


def key_of(named: object, own: object) -> str:
    """The same only for the same agent. `named` is as the user gave it, and `own` is its part for one task."""
    names = [os.fspath(each) for each in (named, own) if isinstance(each, str | os.PathLike)]
    contents = [content for name in names if (content := _contents(name))]
    if not contents:  # nothing tells whether an object is the one that was played before
        return uuid.uuid4().hex
    return hashlib.sha256(repr((library_fingerprint(), names, contents)).encode()).hexdigest()


def _contents(name: str) -> str | None:
    if weights := weights_fingerprint(name):
        return weights
    if name in registry.POLICIES:
        return name
    module = module_of(name)
    return code_fingerprint(module) if module else None
