"""The result of a comparison, and its folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from jaxtyping import Int
from pydantic import Field

from evacgym.core.errors import InputError, require_memory
from evacgym.core.files import (
    StrPath,
    read_start,
    read_text,
    require_replaceable,
    write_csv,
    write_document,
    write_file,
)
from evacgym.core.schema import Format, Schema
from evacgym.core.statistics import Estimate, estimate
from evacgym.core.syntax import dump_yaml, parse_json
from evacgym.core.version import __version__
from evacgym.draw.figures import as_address
from evacgym.draw.tables import text_table
from evacgym.rollout.loop import Outcomes
from evacgym.scenario.load import save_scenario
from evacgym.scenario.model import Scenario

_RESULT, _EPISODES, _SCENARIO, _REPORT = "result.json", "episodes.csv", "scenario.yaml", "report.html"


_KEY = (
    "Means an episode, ± their 95% intervals; differences are paired by episode.\n"
    "Avoidable: casualties less the bound's. Exposure: person-seconds in the threat's sight."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each policy's outcomes in the same episodes."""

    scenario: Scenario
    seed: int
    outcomes: dict[str, Outcomes]
    bound: Int[np.ndarray, " episodes"] | None  # the fewest casualties that hindsight allows

    @property
    def episodes(self) -> int:
        return len(next(iter(self.outcomes.values())).casualties)

    @property
    def people(self) -> int:
        return int(self.scenario.people.sum())

    def casualties(self, policy: str) -> Estimate:
        return estimate(self.outcomes[policy].casualties)

    def avoidable(self, policy: str) -> Estimate | None:
        """Casualties less the bound's, or None if the bound was left out."""
        return None if self.bound is None else estimate(self.outcomes[policy].casualties - self.bound)

    def difference(self, policy: str, other: str) -> Estimate:
        """How many more casualties `policy` has than `other`, paired by episode."""
        return estimate(self.outcomes[policy].casualties - self.outcomes[other].casualties)

    def summary(self) -> dict[str, Any]:
        """Means over episodes and their 95% intervals, as `evacgym compare --json` prints them."""
        return {
            "people": self.people,
            "episodes": self.episodes,
            "seed": self.seed,
            "hindsight": _entry("casualties", None if self.bound is None else estimate(self.bound)),
            "policies": {name: self._summary(name) for name in self.outcomes},
        }

    def _summary(self, name: str) -> dict[str, Any]:
        summary = _entry("avoidable", self.avoidable(name))
        for measure, values in self.outcomes[name]._asdict().items():
            summary |= _entry(measure, estimate(values))
        others = [other for other in self.outcomes if other != name]
        return summary | {"against": {other: _entry("difference", self.difference(name, other)) for other in others}}

    def save(self, folder: StrPath) -> None:
        """Write result.json, which holds everything, and beside it episodes.csv, scenario.yaml and report.html."""
        folder = check_folder(folder)
        stored = {
            "format": 1,
            "evacgym": __version__,
            "seed": self.seed,
            "summary": self.summary(),
            "scenario": self.scenario.to_dict(),
            "bound": None if self.bound is None else self.bound.tolist(),
            "outcomes": {
                name: {k: v.tolist() for k, v in rows._asdict().items()} for name, rows in self.outcomes.items()
            },
        }
        write_document(folder / _RESULT, stored)
        save_scenario(self.scenario, folder / _SCENARIO)
        write_csv(folder / _EPISODES, self._episodes())
        write_file(folder / _REPORT, self._report())

    def __repr__(self) -> str:
        return f"{self._caption()}\n\n{text_table(*self._table())}\n\n{_KEY}"

    def _repr_html_(self) -> str:
        return self._page("comparison.html")

    def _episodes(self) -> Iterator[list[Any]]:
        yield ["policy", "episode", *Outcomes._fields, "hindsight"]
        bound = [""] * self.episodes if self.bound is None else self.bound
        for name, outcomes in self.outcomes.items():
            yield from ([name, number, *row] for number, row in enumerate(zip(*outcomes, bound, strict=True)))

    def _table(self) -> tuple[list[str], list[list[str]]]:
        """The header, and a row for each policy and for the bound."""
        best = min(self.outcomes, key=lambda name: self.casualties(name).mean)
        rows = [
            [
                name,
                str(self.casualties(name)),
                str(self.avoidable(name) or "-"),
                "best" if name == best else f"+{self.difference(name, best)}",
                *(f"{values.mean():.1f}" for values in (outcomes.escaped, outcomes.inside, outcomes.exposure)),
            ]
            for name, outcomes in self.outcomes.items()
        ]
        if self.bound is not None:
            rows.append(["hindsight bound", str(estimate(self.bound)), *[""] * 5])
        return ["policy", "casualties", "avoidable", "against best", "escaped", "inside", "exposure"], rows

    def _caption(self) -> str:
        scenario = self.scenario
        return (
            f"{scenario.building.name}: {self.people} people, threat {scenario.threat.kind}, "
            f"{self.episodes} episodes of up to {scenario.horizon} s, seed {self.seed}"
        )

    def _report(self) -> str:
        """One page that needs no other file."""
        from evacgym.building.drawing.figure import plan_address

        building = self.scenario.building
        settings = {key: value for key, value in self.scenario.to_dict().items() if key not in ("format", "building")}
        return self._page(
            "report.html", building=building, plan=plan_address(building.graph), settings=dump_yaml(settings)
        )

    def _page(self, template: str, **values: Any) -> str:
        from evacgym.analysis.casualty_figures import means_figure, tails_figure
        from evacgym.draw.template import fill

        (header, rows), casualties = self._table(), {name: each.casualties for name, each in self.outcomes.items()}
        plots = {
            "Mean casualties of each policy": as_address(means_figure(casualties, self.bound)),
            "How often each policy has more than so many casualties": as_address(tails_figure(casualties, self.bound)),
        }
        return fill(template, caption=self._caption(), header=header, rows=rows, key=_KEY, plots=plots, **values)


def _entry(name: str, value: Estimate | None) -> dict[str, Any]:
    return {name: value and value.mean, f"{name}_ci": value and value.interval}


def check_folder(folder: StrPath) -> Path:
    """Refuse a folder in which saving would replace anything but an earlier comparison."""
    folder = Path(folder)
    if blocked := [path for path in (folder, *folder.parents) if path.is_file()]:
        raise InputError(f"{blocked[0]}: this is a file, and results need a folder; choose another place")
    present = [name for name in (_RESULT, _EPISODES, _SCENARIO) if (folder / name).exists()]
    if present and not (_RESULT in present and b'"evacgym":' in read_start(folder / _RESULT, 64)):
        raise InputError(f"{folder / present[0]}: saving results here would replace this file; choose another folder")
    require_replaceable(folder / _REPORT)
    return folder


_Counts = Annotated[list[Annotated[int, Field(ge=0, lt=2**63)]], Field(min_length=1, fail_fast=True)]


class _Stored(Schema):
    format: Format
    evacgym: str
    seed: int
    summary: dict[str, Any]
    scenario: Scenario
    bound: _Counts | None
    outcomes: dict[str, dict[str, _Counts]]


def load_comparison(folder: StrPath) -> Comparison:
    """Read what `Comparison.save` or `evacgym compare --out` wrote."""
    path = Path(folder) if Path(folder).is_file() else Path(folder, _RESULT)
    size = path.stat().st_size if path.is_file() else 0  # a result may be far larger than any building
    require_memory(str(path), 16 * size, "read episodes.csv instead")
    stored = _Stored.parse(parse_json(read_text(path, limit=size), path), path)
    columns = [column for outcomes in stored.outcomes.values() for column in outcomes.values()]
    whole = all(set(outcomes) == set(Outcomes._fields) for outcomes in stored.outcomes.values())
    if not (whole and columns and len({len(each) for each in [*columns, stored.bound] if each is not None}) == 1):
        raise InputError(f"{path}: outcomes: some columns or episodes are missing; the file is damaged")
    outcomes = {name: Outcomes(**{k: np.array(v) for k, v in rows.items()}) for name, rows in stored.outcomes.items()}
    return Comparison(stored.scenario, stored.seed, outcomes, None if stored.bound is None else np.array(stored.bound))
