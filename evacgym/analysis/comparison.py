"""The result of a comparison."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from evacgym.analysis import result_folder
from evacgym.analysis.intervals import Figure, figure_of
from evacgym.core.files import StrPath, as_path
from evacgym.core.statistics import Estimate
from evacgym.core.syntax import dump_yaml
from evacgym.core.version import __version__
from evacgym.core.writing import (
    claim,
    csv_text,
    json_text,
    write_files,
)
from evacgym.draw.figures import as_address
from evacgym.draw.tables import text_table
from evacgym.rollout.crowd import Outcomes
from evacgym.rollout.regret import Mistakes, why_not
from evacgym.scenario.model import Scenario
from evacgym.scenario.record import settings_lines, settings_of

_KEY = (
    "Means an episode, with 95% intervals; differences are paired by episode.\n"
    "An interval allows for a failure too rare to have shown, so more episodes narrow it quickly.\n"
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
    """The figures that come from regrets. It is a named tuple.

    Only the means of the first two have a meaning. One episode's figure may be under its casualties, or over.

    Attributes:
        bound: Each episode's term of the causal bound.
        expected: For each policy, each episode's term of its expected casualties.
        regret: For each policy, the casualties an episode that its moves added, as seconds × nodes.
    """

    bound: Float[np.ndarray, " episodes"]
    expected: dict[str, Float[np.ndarray, " episodes"]]
    regret: dict[str, Float[np.ndarray, "seconds nodes"]]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each policy's outcomes in the same episodes, from `compare`. It prints as a table, and shows in a notebook.

    Attributes:
        scenario: The `Scenario` that was played.
        seed: The seed of the episodes.
        outcomes: The `Outcomes` of each policy, by its label.
        bound: The hindsight bound of each episode, which is the fewest casualties for one who knew the threat's whole
            future. It is None if the bounds were left out.
        causal: The `CausalFigures`, or None where regrets were not worked out. They need a `patrol` or a `random-walk`.
    """

    scenario: Scenario
    seed: int
    outcomes: dict[str, Outcomes]
    bound: Int[np.ndarray, " episodes"] | None
    causal: CausalFigures | None = None
    _settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each policy, and their sources
    _mistakes: dict[str, Mistakes] = field(default_factory=dict)  # of each policy, beside its causal figures
    _users: list[str] = field(default_factory=list)  # the policies that are not bundled

    @property
    def episodes(self) -> int:
        """How many episodes each policy met."""
        return len(next(iter(self.outcomes.values())).casualties)

    @property
    def people(self) -> int:
        """How many people start in the building."""
        return int(self.scenario.people.sum())

    def casualties(self, policy: str) -> Estimate:
        """Give a policy's mean casualties an episode, as an `Estimate`.

        Args:
            policy: The policy's label.
        """
        return self._figures(policy)["casualties"].estimate()

    def avoidable(self, policy: str) -> Estimate | None:
        """Give a policy's casualties less the hindsight bound, as an `Estimate`, or None if the bounds were left out.

        Args:
            policy: The policy's label.
        """
        return self._estimate(policy, "avoidable")

    def expected(self, policy: str) -> Estimate | None:
        """Give a policy's mean casualties as an `Estimate` from its regrets, or None where there is no causal bound.

        For a good policy, this varies far less between episodes than `casualties` does.

        Args:
            policy: The policy's label.
        """
        return self._estimate(policy, "expected")

    def gap(self, policy: str) -> Estimate | None:
        """Give `expected` less the causal bound, as an `Estimate`, or None where there is no such bound.

        It is paired by episode, and is the most that any policy could save without seeing the future.

        Args:
            policy: The policy's label.
        """
        return self._estimate(policy, "gap")

    def difference(self, policy: str, other: str) -> Estimate:
        """Give how many more casualties one policy has than another, as an `Estimate` that is paired by episode.

        Args:
            policy: The label of the first policy.
            other: The label of the policy whose casualties are taken away.
        """
        return self._difference(policy, other).estimate()

    def _estimate(self, policy: str, measure: str) -> Estimate | None:
        figure = self._figures(policy).get(measure)
        return figure and figure.estimate()

    def _figures(self, policy: str) -> dict[str, Figure]:
        outcomes, samples, causal = self.outcomes[policy], {}, self._causal_figures()
        if self.bound is not None:
            samples["avoidable"] = outcomes.casualties - self.bound
        if causal:
            samples |= {"expected": causal.expected[policy], "gap": causal.expected[policy] - causal.bound}
        samples |= outcomes._asdict()
        return {name: figure_of(self.scenario, each, name, self._varies(policy)) for name, each in samples.items()}

    def _difference(self, policy: str, other: str) -> Figure:
        values = self.outcomes[policy].casualties - self.outcomes[other].casualties
        if policy == other:
            return Figure(values, None)
        return figure_of(self.scenario, values, "difference", self._varies(policy) or self._varies(other))

    def _varies(self, policy: str) -> bool:
        """A user's policy may draw so rarely that no episode has shown it."""
        return policy in self._users or any(np.ptp(column) for column in self.outcomes[policy])

    def _bounds(self) -> dict[str, Figure]:
        bounds = {"hindsight": self.bound, "causal": getattr(self._causal_figures(), "bound", None)}
        return {name: figure_of(self.scenario, each, "bound") for name, each in bounds.items() if each is not None}

    def _causal_figures(self) -> CausalFigures | None:
        if self.bound is not None and self.scenario.threat.kind in ("static", "none"):  # there is no luck to take out
            return CausalFigures(self.bound, {name: each.casualties for name, each in self.outcomes.items()}, {})
        return self.causal

    def _why_no_causal(self) -> str | None:
        if self._causal_figures():
            return None
        if self.bound is None:
            return "the bounds were not asked for"
        return why_not(self.scenario, [self.scenario.threat.kind]) or "it was left out when this result was made"

    def summary(self) -> dict[str, Any]:
        """Give the means over episodes, as `evacgym compare --json` prints them.

        Each mean `NAME` has the ends of its 95% interval beside it as `NAME_ci`. A figure that does not exist is None.

        Keys:
            people: The head count.
            episodes: How many episodes each policy met.
            seed: Their seed.
            settings: The scenario's settings, with the building by its name.
            hindsight: The hindsight bound, as `casualties`.
            causal: The causal bound, as `casualties`.
            no_causal: Why there is no causal bound, if there is none.
            policies: For each label, the means `casualties`, `avoidable`, `expected`, `gap`, `escaped`, `inside`,
                `exposure` and `seconds`. `against.OTHER.difference` is the difference from each other policy. `too_few`
                names the figures whose events are too few for the interval to hold. `settings` has the policy's
                settings, and `sources` says whether each is a `default`, or came from the `scenario`, an `override` or
                an `argument`.
        """
        bounds = self._bounds()
        return {
            "people": self.people,
            "episodes": self.episodes,
            "seed": self.seed,
            "settings": settings_of(self.scenario),
            "hindsight": _entry("casualties", bounds.get("hindsight")),
            "causal": _entry("casualties", bounds["causal"]) if "causal" in bounds else None,
            "no_causal": self._why_no_causal(),
            "policies": {name: self._summary(name) for name in self.outcomes},
        }

    def _summary(self, name: str) -> dict[str, Any]:
        figures, summary = self._figures(name), dict[str, Any]()
        for measure in ("avoidable", "expected", "gap", *Outcomes._fields):
            summary |= _entry(measure, figures.get(measure))
        others = [other for other in self.outcomes if other != name]
        summary["against"] = {other: _entry("difference", self._difference(name, other)) for other in others}
        summary["too_few"] = [measure for measure, figure in figures.items() if figure.has_few_events]
        return summary | self._settings.get(name, {"settings": None, "sources": None})

    def save(self, folder: StrPath) -> None:
        """Write the result as four files.

        `result.json` holds everything, and `load_comparison` reads it. `episodes.csv` has a row for each policy and
        episode, `scenario.yaml` is ready to run again, and `report.html` is a page of tables and plots.

        Args:
            folder: Where to write. An earlier comparison there is replaced, all four files or none.
        """
        stored: dict[str, Any] = {
            "format": 1,
            "evacgym": __version__,
            "seed": self.seed,
            "summary": self.summary(),
            "scenario": self.scenario.to_dict(),
            "settings": self._settings,
            "bound": None if self.bound is None else self.bound.tolist(),
            "outcomes": {
                name: {k: v.tolist() for k, v in rows._asdict().items()} for name, rows in self.outcomes.items()
            },
        }
        if self._users:
            stored["users"] = self._users
        if self.causal:
            stored["causal"] = jax.tree.map(np.ndarray.tolist, self.causal._asdict())
            stored["causal"]["mistakes"] = {name: np.array(each).tolist() for name, each in self._mistakes.items()}
        with claim(folder := as_path(folder)):
            result_folder.check_folder(folder)
            contents = {
                result_folder.RESULT: json_text(stored),
                result_folder.SCENARIO: dump_yaml(self.scenario.to_dict()),
                result_folder.EPISODES: csv_text(self._episodes()),
                result_folder.REPORT: self._report(),
            }
            write_files({folder / name: content for name, content in contents.items()})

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
        settings = "\n".join(settings_lines(self.scenario, self._settings))
        lines = [f"{settings}\n\n{_KEY}" if settings else _KEY]
        if self.bound is not None:
            reason = self._why_no_causal()
            lines += [_HINDSIGHT, *([_CAUSAL] if self.causal else [f"No causal bound: {reason}."] if reason else [])]
        return "\n".join(lines)

    def _table(self) -> tuple[list[str], list[list[str]]]:
        """The header, and a row for each policy and for the bound."""
        best, rows = min(self.outcomes, key=lambda name: self.outcomes[name].casualties.mean()), []
        causal = ["expected", "gap"] if self.causal else []
        for name, outcomes in self.outcomes.items():
            figures = self._figures(name)
            rows.append(
                [
                    name,
                    figures["casualties"].text(),
                    *(figures[measure].text(2) for measure in causal),
                    "-" if self.bound is None else figures["avoidable"].text(),
                    "best" if name == best else f"+{self._difference(name, best).text()}",
                    *(f"{values.mean():.1f}" for values in (outcomes.escaped, outcomes.inside, outcomes.exposure)),
                ]
            )
        header = ["policy", "casualties", *causal, "avoidable", "against best", "escaped", "inside", "exposure"]
        if self.scenario.threat.kind == "none":
            header.append("clear in")
            for row, (name, outcomes) in zip(rows, self.outcomes.items(), strict=True):
                row.append("not clear" if outcomes.inside.any() else f"{self._figures(name)['seconds'].text()} s")
        if self.causal:
            rows.append(["causal bound", "", self._bounds()["causal"].text(2)])
        if self.bound is not None:
            rows.append(["hindsight bound", self._bounds()["hindsight"].text()])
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
        settings = {key: value for key, value in settings_of(self.scenario).items() if key != "building"}
        tables = self.causal.regret if self.causal else {}
        regrets = {name: regret_view(building.graph, each, self._mistakes.get(name)) for name, each in tables.items()}
        plan = plan_address(building.graph)
        return self._page("report.html", building=building, plan=plan, settings=dump_yaml(settings), regrets=regrets)

    def _page(self, template: str, **values: Any) -> str:
        from evacgym.analysis.casualty_figures import means_figure, tails_figure
        from evacgym.draw.template import fill

        (header, rows), casualties = self._table(), {name: each.casualties for name, each in self.outcomes.items()}
        means, causal = {name: self.casualties(name) for name in self.outcomes}, self.causal and self.causal.bound
        plots = {
            "Mean casualties of each policy": as_address(means_figure(means, self.bound, causal)),
            "How often each policy has more than so many casualties": as_address(tails_figure(casualties, self.bound)),
        }
        return fill(template, caption=self._caption(), header=header, rows=rows, key=self._key(), plots=plots, **values)


def _entry(name: str, figure: Figure | None) -> dict[str, Any]:
    value = figure and figure.estimate()
    return {name: value and value.mean, f"{name}_ci": value and value.interval}


def load_comparison(folder: StrPath) -> Comparison:
    """Read a saved `Comparison`.

    Args:
        folder: The folder that `Comparison.save` or `evacgym compare --out` wrote.
    """
    stored, figures, mistakes = result_folder.read_result(folder), None, {}
    outcomes = {name: Outcomes(**{k: np.array(v) for k, v in rows.items()}) for name, rows in stored.outcomes.items()}
    bound = None if stored.bound is None else np.array(stored.bound)
    if causal := stored.causal:
        expected = {name: np.array(causal.expected[name]) for name in outcomes}
        regret = {
            name: np.reshape(causal.regret[name], (-1, stored.scenario.building.graph.nodes)) for name in outcomes
        }
        figures = CausalFigures(np.array(causal.bound), expected, regret)
        mistakes = {name: Mistakes(*np.array(rows)) for name, rows in causal.mistakes.items()}
    return Comparison(stored.scenario, stored.seed, outcomes, bound, figures, stored.settings, mistakes, stored.users)
