"""A floor plan on matplotlib's axes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from evacgym.building.drawing.floor_plan import MARKS, between_floors, bounds, outline, plan_of
from evacgym.building.graph import KINDS, Graph
from evacgym.draw.colours import INK, WALL
from evacgym.draw.figures import as_address, new_figure

_LABELLED_UP_TO = 150  # nodes
_VECTORS_UP_TO = 1000  # nodes; a larger plan is smaller as pixels
_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2


def plan_figure(graph: Graph, overlay: Callable[[Axes], None] = lambda _: None) -> Figure:
    width, height = np.ptp(bounds(plan_of(graph)), axis=0)
    inches = 7 / max(width, height)
    figure = new_figure(max(width * inches, 4), height * inches + 0.5)
    draw_plan(graph, axes := figure.add_subplot())
    overlay(axes)
    longest = max(map(len, axes.get_legend_handles_labels()[1]))
    columns = int(figure.get_figwidth() / (0.55 + 0.08 * longest))  # inches for a mark and its gaps, and for a letter
    figure.legend(loc="outside lower center", ncols=min(columns, 4), frameon=False)
    return figure


def plan_address(graph: Graph) -> str:
    """For a page."""
    return as_address(plan_figure(graph), "svg" if graph.nodes <= _VECTORS_UP_TO else "png")


def draw_plan(graph: Graph, axes: Axes, *, labels: bool = True) -> None:
    """Draw edges and nodes, labelled by kind for a legend, and the nodes' ids where they are few enough to read."""
    plan = plan_of(graph)
    lines = plan.points[graph.tail.reshape(-1, 2)]
    stroke = float(np.clip(25 * plan.gap, 0.25, 1))
    styles = [":" if climbs else "-" for climbs in between_floors(graph)] if plan.captions else "-"
    axes.add_collection(LineCollection(list(lines), colors=WALL, linewidths=stroke, linestyles=styles, zorder=1))
    for number, kind in enumerate(KINDS):
        if (centres := plan.points[graph.kind == number]).size:
            mark = MARKS[kind]
            shapes = centres[:, None] + plan.gap * outline(mark)
            axes.add_collection(PolyCollection(shapes, facecolors=mark.fill, edgecolors=WALL, linewidths=stroke))
            axes.plot(
                [], [], ls="", marker=(mark.sides, 0, 180 + 180 / mark.sides), ms=9, mfc=mark.fill, mec=WALL, label=kind
            )
    if labels and graph.nodes <= _LABELLED_UP_TO:
        size = float(np.clip(130 * plan.gap, 4, 9))
        for name, point, kind in zip(graph.ids, plan.points, graph.kind, strict=True):
            text = str(name) if len(str(name)) <= 20 else f"{str(name)[:19]}…"
            x, y = point + plan.gap * np.array([0.3, 0.3]) * (KINDS[kind] == "hall")  # its mark is too small
            axes.text(x, y, text, size=size, color=INK, ha="center", va="center", parse_math=False)
    for floor, (x, y) in plan.captions.items():
        axes.text(x, y, f"Floor {floor}", size=9, color=INK, ha="center", va="center")
    (left, bottom), (right, top) = bounds(plan)
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set_axis_off()


def draw_tiles(graph: Graph, axes: Axes, **colours: Any) -> PolyCollection:
    """A square for each node. Cells tile the floor; larger nodes are drawn over the plan's edges and names."""
    plan = plan_of(graph)
    if are_cells := (graph.capacity[~graph.is_exit] == 1).all():
        axes.set(xlim=bounds(plan)[:, 0], ylim=bounds(plan)[:, 1], aspect="equal")
        axes.set_axis_off()
        for floor, (x, y) in plan.captions.items():
            axes.text(x, y, f"Floor {floor}", size=9, color=INK, ha="center", va="bottom")
    else:
        draw_plan(graph, axes)
        for line in list(axes.lines):  # the plan's entries for a legend
            line.remove()
        for text in axes.texts:
            text.set_path_effects([withStroke(linewidth=2, foreground="white")])
    squares = plan.points[:, None] + plan.gap * _SQUARE * (1 if are_cells else 0.7)
    tiles = PolyCollection(list(squares), linewidths=0, antialiaseds=False, zorder=1.5, **colours)
    axes.add_collection(tiles, autolim=False)
    return tiles
