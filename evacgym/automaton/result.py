"""The automaton's episodes, as numbers, as text and as a picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from evacgym.automaton.personnel import Posts
from evacgym.building.drawing.floor_plan import plan_of
from evacgym.core.files import StrPath
from evacgym.core.notes import counted
from evacgym.core.statistics import Estimate, estimate, too_few
from evacgym.draw.colours import PEOPLE, SAFE, SIGHT, THREAT, WALL
from evacgym.draw.figures import new_figure, save_figure
from evacgym.draw.tables import text_table
from evacgym.scenario.model import Scenario
from evacgym.scenario.record import settings_of


@dataclass(frozen=True, eq=False, repr=False)
class CellEpisodes:
    """The automaton's episodes, from `cells`. Cells are numbered as the building's nodes. It prints as a table.

    Attributes:
        scenario: The `Scenario` that was run.
        seed: The seed of the episodes.
        people: The head count.
        saved: How many are out after 0, 1, ... steps, with a row for each episode.
        casualties: The same for casualties.
        posts: For each episode and each cycle in it, the cells where personnel stood.
        hidden_exits: The cells that opened as exits, with a row for each episode.
        deadly: A mask of the cells that a threat makes deadly.
    """

    scenario: Scenario
    seed: int
    people: int
    saved: Int[np.ndarray, "episodes horizon+1"]
    casualties: Int[np.ndarray, "episodes horizon+1"]
    posts: list[Posts]
    hidden_exits: Int[np.ndarray, "episodes exits"]
    deadly: Bool[np.ndarray, " cells"]

    def summary(self) -> dict[str, Any]:
        """Give the means over episodes, as `evacgym cells --json` prints them.

        Returns:
            The means `saved`, `casualties` and `inside` at the end, each with Student's interval as `NAME_ci`.
            `too_few` names those whose events are too few for that to hold, and `curve` is the mean of `saved` by step.
            It also has `people`, `episodes`, `seed` and the scenario's `settings`.
        """
        summary: dict[str, Any] = {"people": self.people, "episodes": len(self.saved), "seed": self.seed}
        for name, counts in self._ends().items():
            found = self._estimate(counts)
            summary |= {name: found.mean, f"{name}_ci": found.interval}
        return summary | {
            "too_few": self._too_few(),
            "curve": self.saved.mean(axis=0).tolist(),
            "settings": settings_of(self.scenario),
        }

    def _estimate(self, counts: np.ndarray) -> Estimate:
        return estimate(counts).clipped(0, self.people)

    def _ends(self) -> dict[str, np.ndarray]:
        saved, casualties = self.saved[:, -1], self.casualties[:, -1]
        return {"saved": saved, "casualties": casualties, "inside": self.people - saved - casualties}

    def _too_few(self) -> list[str]:
        possible = {name: counts for name, counts in self._ends().items() if name != "casualties" or self.deadly.any()}
        return [name for name, counts in possible.items() if too_few(counts)]

    def plot(self, path: StrPath) -> None:
        """Draw the escape curves, and where the personnel stood in the first episode.

        Args:
            path: A `.png` or `.svg` file.
        """
        _plot(self, path)

    def __repr__(self) -> str:
        return _text(self)


def _text(run: CellEpisodes) -> str:
    rows = []
    for step in np.unique(np.linspace(0, _last_step(run), 11).round().astype(int)):
        saved, casualties = run.saved[:, step], run.casualties[:, step]
        rows.append([step, *map(run._estimate, (saved, casualties, run.people - saved - casualties))])
    table = text_table(["step", "saved", "casualties", "inside"], rows)
    text = f"{_heading(run)}\n\n{table}\n\nMeans an episode, with Student's intervals."
    few = ", ".join(run._too_few())
    return f"{text} Events are too few for the last of {few} to hold; run more episodes." if few else text


def _last_step(run: CellEpisodes) -> int:
    """The horizon, unless every episode ends before it."""
    return int(np.clip((run.saved + run.casualties < run.people).any(axis=0).sum(), 1, run.scenario.horizon))


def _heading(run: CellEpisodes) -> str:
    scenario = run.scenario
    return (
        f"{scenario.building.name}: {run.people} people, {counted(len(scenario.threat.nodes), 'threat')}, "
        f"{scenario.cells.personnel} personnel, {counted(scenario.cells.hidden_exits, 'hidden exit')}, "
        f"{counted(len(run.saved), 'episode')}, seed {run.seed}"
    )


def _plot(run: CellEpisodes, path: StrPath) -> None:
    from evacgym.building.drawing.figure import draw_tiles

    figure = new_figure(11, 9.5)
    figure.suptitle(_heading(run), parse_math=False)
    curves, plan = figure.subplots(2, height_ratios=(1, 2))
    for label, counts, colour, style in (("saved", run.saved, SAFE, "-"), ("casualties", run.casualties, THREAT, "--")):
        low, mean, high = np.array([(each.low, each.mean, each.high) for each in map(run._estimate, counts.T)]).T
        curves.plot(mean, style, color=colour, label=label)
        curves.fill_between(np.arange(len(mean)), low, high, color=colour, alpha=0.25, lw=0)
    curves.set(xlabel="step", ylabel="people (mean, and Student's interval)", xlim=(0, _last_step(run)))
    curves.set_ylim(-0.02 * run.people, 1.02 * run.people)
    curves.grid(alpha=0.3)
    curves.legend(loc="center right", frameon=False)

    building = run.scenario.building
    graph, points = building.graph, plan_of(building.graph).points
    draw_tiles(graph, plan, facecolors=np.where(run.deadly, SIGHT, "#e4e4e4"))
    posts, cycles = np.unique(np.concatenate([np.zeros(0, int), *run.posts[0]]), return_counts=True)
    threats = run.scenario.threat.held(graph)
    for label, cells, marker, colour, size in (
        ("personnel (area: cycles posted)", posts, "o", PEOPLE, 36 * cycles / cycles.max(initial=1)),
        ("stair", np.flatnonzero([node.kind == "stair" for node in building.nodes]), "^", WALL, 16),
        ("exit", graph.exits, "s", SAFE, 24),
        ("hidden exit", run.hidden_exits[0], "P", SAFE, 70),
        ("threat", threats, "D", THREAT, 30),
    ):
        if cells.size:
            plan.scatter(*points[cells].T, size, colour, marker=marker, label=label, lw=0, zorder=4, clip_on=False)
    plan.set_title("The first episode", size=10, pad=14)
    figure.legend(*plan.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    save_figure(figure, path)
