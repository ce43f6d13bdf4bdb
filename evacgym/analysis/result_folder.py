"""The folder in which a comparison is kept."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from evacgym.core.errors import InputError, require_memory
from evacgym.core.files import StrPath, as_path, read_start, read_text
from evacgym.core.schema import Format, Number, Schema
from evacgym.core.syntax import parse_json
from evacgym.core.writing import require_replaceable
from evacgym.rollout.crowd import Outcomes
from evacgym.rollout.regret import Mistakes
from evacgym.scenario.model import Scenario

RESULT, EPISODES, SCENARIO, REPORT = "result.json", "episodes.csv", "scenario.yaml", "report.html"


def check_folder(folder: Path) -> None:
    """Refuse a folder in which saving would replace anything but an earlier comparison."""
    require_replaceable(folder / REPORT)
    present = [name for name in (RESULT, EPISODES, SCENARIO) if (folder / name).exists()]
    if present and not (RESULT in present and b'"evacgym":' in read_start(folder / RESULT, 64)):
        raise InputError(f"{folder / present[0]}: saving results here would replace this file; choose another folder")


_Counts = Annotated[list[Annotated[int, Field(ge=0, lt=2**63)]], Field(min_length=1, fail_fast=True)]


class _StoredCausal(Schema):
    bound: list[Number]
    expected: dict[str, list[Number]]
    regret: dict[str, list[list[Number]]]
    mistakes: dict[str, list[list[Number]]] = Field(default_factory=dict)  # a result from release 0.2.0 has none


class Stored(Schema):
    format: Format
    evacgym: str
    seed: int
    summary: dict[str, Any]
    scenario: Scenario
    bound: _Counts | None
    outcomes: dict[str, dict[str, _Counts]]
    causal: _StoredCausal | None = None
    settings: dict[str, dict[str, dict[str, Any]]] = Field(default_factory=dict)
    users: list[str] = Field(default_factory=list)


def read_result(folder: StrPath) -> Stored:
    path = as_path(folder) if as_path(folder).is_file() else as_path(RESULT, folder)
    size = path.stat().st_size if path.is_file() else 0  # a result may be far larger than any building
    require_memory(str(path), 16 * size, "read episodes.csv instead")
    stored = Stored.parse(parse_json(read_text(path, limit=size), path), path)
    columns = [column for outcomes in stored.outcomes.values() for column in outcomes.values()]
    whole = all(set(outcomes) == set(Outcomes._fields) for outcomes in stored.outcomes.values())
    if causal := stored.causal:
        columns += [causal.bound, *causal.expected.values()]  # type: ignore[list-item]
        tables = *causal.regret.values(), *causal.mistakes.values()
        nodes = {len(row) for rows in tables for row in rows} | {stored.scenario.building.graph.nodes}
        whole &= all(len(rows) == len(Mistakes._fields) for rows in causal.mistakes.values())
        whole &= causal.expected.keys() == causal.regret.keys() == stored.outcomes.keys() and len(nodes) == 1
    if not (whole and columns and len({len(each) for each in [*columns, stored.bound] if each is not None}) == 1):
        raise InputError(f"{path}: outcomes: some columns or episodes are missing; the file is damaged")
    if fault := _impossible(stored):
        raise InputError(f"{path}: {fault}; the file is damaged")
    return stored


def _impossible(stored: Stored) -> str | None:
    """Why no comparison can have had this result, if none can."""
    people, horizon = int(stored.scenario.people.sum()), stored.scenario.horizon
    for name, columns in stored.outcomes.items():
        outcomes = Outcomes(**{key: np.array(column) for key, column in columns.items()})
        counts = np.array([outcomes.casualties, outcomes.escaped, outcomes.inside])
        if counts.max() > people or (counts.sum(axis=0) != people).any():
            return f"outcomes.{name}: its people do not add up to {people}"
        if outcomes.seconds.max() > horizon or outcomes.exposure.max() > people * horizon:
            return f"outcomes.{name}: it counts more seconds than the horizon allows"
        if stored.bound is not None and (outcomes.casualties < stored.bound).any():
            return f"outcomes.{name}: it has fewer casualties than the hindsight bound"
        # Costs are rounded, so the two may differ a little where they are equal.
        if stored.causal and (np.array(stored.causal.expected[name]) + 0.01 * people < stored.causal.bound).any():
            return f"causal.expected.{name}: it is under the causal bound"
    return None
