"""The result of a comparison, and its folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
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
from evacgym.core.schema import Format, Number, Schema
from evacgym.core.statistics import Estimate, estimate
from evacgym.core.syntax import dump_yaml, parse_json
from evacgym.core.version import __version__
from evacgym.draw.figures import as_address
from evacgym.draw.tables import text_table
from evacgym.rollout.loop import Outcomes
from evacgym.rollout.regret import why_not
from evacgym.scenario.load import save_scenario
from evacgym.scenario.model import Scenario

_RESULT, _EPISODES, _SCENARIO, _REPORT = "result.json", "episodes.csv", "scenario.yaml", "report.html"

_KEY = (
    "Means an episode, ± their 95% intervals; differences are paired by episode.\n"
    "Exposure: person-seconds in the threat's sight."
)
_HINDSIGHT = (
    "Hindsight bound: the fewest casualties for one who knew the threat's whole future.\n"
    "Avoidable: casualties less that bound, so it assumes hindsight."
)
_CAUSAL = (
    "Causal bound: no policy that cannot see the future has fewer casualties on average.\n"
    "Expected: a policy's mean casualties, with the threat's luck taken out. Gap: that less the causal bound."
)


class CausalFigures(NamedTuple):
    """Only the means of the first two have a meaning: one episode's figure may be under its casualties, or over."""

    bound: Float[np.ndarray, " episodes"]
    expected: dict[str, Float[np.ndarray, " episodes"]]
    regret: dict[str, Float[np.ndarray, "seconds nodes"]]  # casualties an episode, that the moves made there added


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each policy's outcomes in the same episodes."""

    scenario: Scenario
    seed: int
    outcomes: dict[str, Outcomes]
    bound: Int[np.ndarray, " episodes"] | None  # the fewest casualties that hindsight allows
    causal: CausalFigures | None = None

    @property
    def episodes(self) -> int:
        return len(next(iter(self.outcomes.values())).casualties)

    @property
    def people(self) -> int:
        return int(self.scenario.people.sum())

    def casualties(self, policy: str) -> Estimate:
        return estimate(self.outcomes[policy].casualties)

    def avoidable(self, policy: str) -> Estimate | None:
        """Casualties less the hindsight bound's, or None if the bound was left out."""
        return None if self.bound is None else estimate(self.outcomes[policy].casualties - self.bound)

    def expected(self, policy: str) -> Estimate | None:
        """Mean casualties, estimated from the regrets of people's moves, or None where there is no causal bound."""
        figures = self._causal_figures()
        return figures and estimate(figures.expected[policy])

    def gap(self, policy: str) -> Estimate | None:
        """`expected` less the causal bound, paired by episode: the most that any policy could save."""
        figures = self._causal_figures()
        return figures and estimate(figures.expected[policy] - figures.bound)

    def _causal_figures(self) -> CausalFigures | None:
        if self.bound is not None and self.scenario.threat.kind in ("static", "none"):  # there is no luck to take out
            return CausalFigures(self.bound, {name: each.casualties for name, each in self.outcomes.items()}, {})
        return self.causal

    def _why_no_causal(self) -> str | None:
        if self._causal_figures():
            return None
        if self.bound is None:
            return "the bounds were not asked for"
        return why_not(self.scenario) or "it was left out when this result was made"

    def difference(self, policy: str, other: str) -> Estimate:
        """How many more casualties `policy` has than `other`, paired by episode."""
        return estimate(self.outcomes[policy].casualties - self.outcomes[other].casualties)

    def summary(self) -> dict[str, Any]:
        """Means over episodes and their 95% intervals, as `evacgym compare --json` prints them."""
        causal = self._causal_figures()
        return {
            "people": self.people,
            "episodes": self.episodes,
            "seed": self.seed,
            "hindsight": _entry("casualties", None if self.bound is None else estimate(self.bound)),
            "causal": causal and _entry("casualties", estimate(causal.bound)),
            "no_causal": self._why_no_causal(),
            "policies": {name: self._summary(name) for name in self.outcomes},
        }

    def _summary(self, name: str) -> dict[str, Any]:
        summary = _entry("avoidable", self.avoidable(name))
        summary |= _entry("expected", self.expected(name)) | _entry("gap", self.gap(name))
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
        if self.causal:
            stored["causal"] = jax.tree.map(np.ndarray.tolist, self.causal._asdict())
        write_document(folder / _RESULT, stored)
        save_scenario(self.scenario, folder / _SCENARIO)
        write_csv(folder / _EPISODES, self._episodes())
        write_file(folder / _REPORT, self._report())

    def __repr__(self) -> str:
        return f"{self._caption()}\n\n{text_table(*self._table())}\n\n{self._key()}"

    def _repr_html_(self) -> str:
        return self._page("comparison.html")

    def _episodes(self) -> Iterator[list[Any]]:
        yield ["policy", "episode", *Outcomes._fields, "hindsight", *(["expected", "causal"] if self.causal else [])]
        bound = [""] * self.episodes if self.bound is None else self.bound
        for name, outcomes in self.outcomes.items():
            causal = [self.causal.expected[name].tolist(), self.causal.bound.tolist()] if self.causal else []
            yield from ([name, number, *row] for number, row in enumerate(zip(*outcomes, bound, *causal, strict=True)))

    def _key(self) -> str:
        if self.bound is None:
            return _KEY
        reason = self._why_no_causal()
        last = [_CAUSAL] if self.causal else [f"No causal bound: {reason}."] if reason else []
        return "\n".join([_KEY, _HINDSIGHT, *last])

    def _table(self) -> tuple[list[str], list[list[str]]]:
        """The header, and a row for each policy and for the bound."""
        best = min(self.outcomes, key=lambda name: self.casualties(name).mean)
        rows = [
            [
                name,
                str(self.casualties(name)),
                *(_finely(each) for each in (self.expected(name), self.gap(name)) if self.causal),
                str(self.avoidable(name) or "-"),
                "best" if name == best else f"+{self.difference(name, best)}",
                *(f"{values.mean():.1f}" for values in (outcomes.escaped, outcomes.inside, outcomes.exposure)),
            ]
            for name, outcomes in self.outcomes.items()
        ]
        causal = ["expected", "gap"] if self.causal else []
        header = ["policy", "casualties", *causal, "avoidable", "against best", "escaped", "inside", "exposure"]
        if self.causal:
            rows.append(["causal bound", "", _finely(estimate(self.causal.bound))])
        if self.bound is not None:
            rows.append(["hindsight bound", str(estimate(self.bound))])
        return header, [row + [""] * (len(header) - len(row)) for row in rows]

    def _caption(self) -> str:
        scenario = self.scenario
        return (
            f"{scenario.building.name}: {self.people} people, threat {scenario.threat.kind}, "
            f"{self.episodes} episodes of up to {scenario.horizon} s, seed {self.seed}"
        )

    def _report(self) -> str:
        """One page that needs no other file."""
        from evacgym.analysis.regret_figure import regret_view
        from evacgym.building.drawing.figure import plan_address

        building = self.scenario.building
        settings = {key: value for key, value in self.scenario.to_dict().items() if key not in ("format", "building")}
        regrets = (
            {name: regret_view(building.graph, each) for name, each in self.causal.regret.items()}
            if self.causal
            else {}
        )
        plan = plan_address(building.graph)
        return self._page("report.html", building=building, plan=plan, settings=dump_yaml(settings), regrets=regrets)

    def _page(self, template: str, **values: Any) -> str:
        from evacgym.analysis.casualty_figures import means_figure, tails_figure
        from evacgym.draw.template import fill

        (header, rows), casualties = self._table(), {name: each.casualties for name, each in self.outcomes.items()}
        causal = self.causal and self.causal.bound
        plots = {
            "Mean casualties of each policy": as_address(means_figure(casualties, self.bound, causal)),
            "How often each policy has more than so many casualties": as_address(tails_figure(casualties, self.bound)),
        }
        return fill(template, caption=self._caption(), header=header, rows=rows, key=self._key(), plots=plots, **values)


def _finely(value: Any) -> str:
    return f"{value.mean:.2f}" if value.margin is None else f"{value.mean:.2f} ± {value.margin:.2f}"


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


class _StoredCausal(Schema):
    bound: list[Number]
    expected: dict[str, list[Number]]
    regret: dict[str, list[list[Number]]]


class _Stored(Schema):
    format: Format
    evacgym: str
    seed: int
    summary: dict[str, Any]
    scenario: Scenario
    bound: _Counts | None
    outcomes: dict[str, dict[str, _Counts]]
    causal: _StoredCausal | None = None


def load_comparison(folder: StrPath) -> Comparison:
    """Read what `Comparison.save` or `evacgym compare --out` wrote."""
    path = Path(folder) if Path(folder).is_file() else Path(folder, _RESULT)
    size = path.stat().st_size if path.is_file() else 0  # a result may be far larger than any building
    require_memory(str(path), 16 * size, "read episodes.csv instead")
    stored = _Stored.parse(parse_json(read_text(path, limit=size), path), path)
    columns = [column for outcomes in stored.outcomes.values() for column in outcomes.values()]
    whole = all(set(outcomes) == set(Outcomes._fields) for outcomes in stored.outcomes.values())
    if causal := stored.causal:
        columns += [causal.bound, *causal.expected.values()]  # type: ignore[list-item]
        nodes = {len(row) for rows in causal.regret.values() for row in rows} | {stored.scenario.building.graph.nodes}
        whole &= causal.expected.keys() == causal.regret.keys() == stored.outcomes.keys() and len(nodes) == 1
    if not (whole and columns and len({len(each) for each in [*columns, stored.bound] if each is not None}) == 1):
        raise InputError(f"{path}: outcomes: some columns or episodes are missing; the file is damaged")
    outcomes = {name: Outcomes(**{k: np.array(v) for k, v in rows.items()}) for name, rows in stored.outcomes.items()}
    bound = None if stored.bound is None else np.array(stored.bound)
    if causal is None:
        return Comparison(stored.scenario, stored.seed, outcomes, bound)
    expected, regret = ({name: np.array(each[name]) for name in outcomes} for each in (causal.expected, causal.regret))
    figures = CausalFigures(np.array(causal.bound), expected, {k: v.reshape(-1, *nodes) for k, v in regret.items()})
    return Comparison(stored.scenario, stored.seed, outcomes, bound, figures)
