"""The nodes that most of a building's traffic must pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from evacgym.building.drawing.floor_plan import bounds, plan_of
from evacgym.building.model import Building
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath
from evacgym.core.progress import progress_bar
from evacgym.draw.colours import SAFE
from evacgym.draw.figures import new_figure, save_figure
from evacgym.draw.tables import text_table
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.solvers.centrality import current_flow


@dataclass(frozen=True, eq=False, repr=False)
class Bottlenecks:
    """Current-flow centralities, from `bottlenecks`. It prints as a table.

    Attributes:
        building: The `Building`.
        betweenness: Each node's current-flow betweenness, in the order of the building's nodes. Exits score 0.
        closeness: The same for closeness. It is NetworkX's figure times the number of other nodes, and times the share
            of them that can be reached.
    """

    building: Building
    betweenness: Float[np.ndarray, " nodes"]
    closeness: Float[np.ndarray, " nodes"]

    def summary(self, top: int | None = None) -> dict[str, Any]:
        """Rank the nodes by each measure, as `evacgym bottlenecks --json` prints them.

        Args:
            top: How many nodes to list. By default all are listed but the exits.

        Returns:
            Under `betweenness` and `closeness`, a list of each `node` with its `score`, highest first.
        """
        if top is not None and top < 1:
            raise InputError(f"top: must be at least 1, not {top}")
        graph, ranked = self.building.graph, {}
        for name, scores in {"betweenness": self.betweenness, "closeness": self.closeness}.items():
            # Ties go to file order, whatever their last digits.
            order = np.argsort(-np.round(scores / (scores.max() or 1), 9), kind="stable")
            nodes = order[~graph.is_exit[order]][:top]
            ranked[name] = [{"node": graph.ids[node], "score": float(scores[node])} for node in nodes]
        return ranked

    def plot(self, path: StrPath) -> None:
        """Draw both measures on the plan.

        Args:
            path: A `.png` or `.svg` file.
        """
        from evacgym.building.drawing.figure import draw_tiles

        graph = self.building.graph
        width, height = np.ptp(bounds(plan_of(graph)), axis=0)
        tall = height > width
        figure = new_figure(11, 8) if tall else new_figure(10, 1.5 + 16 * min(height / width, 0.7))
        figure.suptitle(self.building.name, parse_math=False)
        panels = figure.subplots(*((1, 2) if tall else (2, 1)))
        for axes, name, scores in zip(
            panels, ("betweenness", "closeness"), (self.betweenness, self.closeness), strict=True
        ):
            tiles = draw_tiles(graph, axes, array=np.ma.array(scores, mask=graph.is_exit), cmap="YlOrRd")
            axes.scatter(*plan_of(graph).points[graph.exits].T, 24, SAFE, marker="s", zorder=2, clip_on=False)
            figure.colorbar(tiles, ax=axes, shrink=0.7, label=f"current-flow {name}")
        figure.supxlabel("Green marks are exits, which are left out.", size=9)
        save_figure(figure, path)

    def __repr__(self) -> str:
        return bottlenecks_text(self)


def bottlenecks(scenario: ScenarioLike, *, progress: bool = False) -> Bottlenecks:
    """Find the nodes that most of a building's traffic must pass, by exact current-flow betweenness and closeness.

    An edge conducts `flow / time`. The crowd and the threat play no part.

    Args:
        scenario: Anything that `load_scenario` takes.
        progress: Whether to show a progress bar.

    Returns:
        The `Bottlenecks`.
    """
    building = load_scenario(scenario).building
    with progress_bar("bottlenecks", building.graph.edges, progress) as advance:
        return Bottlenecks(building, *current_flow(building.graph, advance))


def bottlenecks_text(found: Bottlenecks, top: int = 10) -> str:
    ranked = zip(*found.summary(top).values(), strict=True)
    rows = [
        [rank, between["node"], f"{between['score']:.4f}", close["node"], f"{close['score']:.4f}"]
        for rank, (between, close) in enumerate(ranked, 1)
    ]
    table = text_table(["rank", "node", "betweenness", "node", "closeness"], rows)
    return f"{found.building.name}: current-flow centralities, exact, with the exits left out\n\n{table}"
