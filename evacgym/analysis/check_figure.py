"""The picture of a check: the plan, with who starts where, the threat, and whatever the reader dropped."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from evacgym.building.drawing.figure import plan_figure
from evacgym.building.drawing.floor_plan import plan_of
from evacgym.building.graph import Graph
from evacgym.building.parts import Edge, Node
from evacgym.scenario.model import Scenario

_PEOPLE, _THREAT, _DROPPED = "#0072b2", "#d55e00", "#cc79a7"
_COUNTED_UP_TO = 150  # nodes


def check_figure(scenario: Scenario, dropped: Sequence[Node | Edge]) -> Figure:
    parts = [*scenario.building.nodes, *scenario.building.edges, *dropped]
    graph = Graph(
        [each for each in parts if isinstance(each, Node)], [each for each in parts if isinstance(each, Edge)]
    )
    return plan_figure(graph, partial(_overlay, scenario, graph))


def _overlay(scenario: Scenario, graph: Graph, axes: Axes) -> None:
    plan, people, starts = plan_of(graph), scenario.people, scenario.threat.starts(scenario.building.graph)

    def mark(nodes: np.ndarray, radius: float, colour: str, label: str, *, fill: bool) -> None:
        if len(nodes):
            face, circles = (
                colour + ("80" if fill else "00"),
                [Circle(p, radius * plan.gap) for p in plan.points[nodes]],
            )
            axes.add_collection(
                PatchCollection(circles, facecolor=face, edgecolor="none" if fill else colour, zorder=2)
            )
            axes.plot([], [], "o", ms=9, mfc=face, mec=colour, label=label)

    is_small = graph.nodes <= _COUNTED_UP_TO
    mark(np.flatnonzero(people), 0.28 if is_small else 0.5, _PEOPLE, f"people: {people.sum():,}", fill=True)
    for node in np.flatnonzero(people > 1) if is_small else ():
        x, y = plan.points[node] - (0, 0.36 * plan.gap)
        axes.text(x, y, str(people[node]), size=np.clip(130 * plan.gap, 4, 9), color=_PEOPLE, ha="center", va="top")
    mark(np.arange(len(people), graph.nodes), 0.55, _DROPPED, f"dropped: {graph.nodes - len(people):,}", fill=True)
    mark(starts, max(0.6, 0.012 / plan.gap), _THREAT, f"threat: {scenario.threat.kind}", fill=False)
    if not len(starts) and scenario.threat.kind != "none":
        axes.plot([], [], ls="", label=f"threat: {scenario.threat.kind}, from any node")
