"""A replay as one page, which needs no other file and no network."""

from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evacgym.analysis.replays.frames import TOTALS, Frames
from evacgym.building.drawing.floor_plan import HALO, MARKS, between_floors, bounds, outline, plan_of
from evacgym.building.drawing.frame import crowd_radius
from evacgym.building.graph import Graph
from evacgym.draw import colours
from evacgym.draw.template import fill

_GAP = 100  # the page's units from one node to the next, so that every figure in it is a short whole number


def replay_html(replay: Frames, caption: str) -> str:
    graph = replay.graph
    scale = _GAP / plan_of(graph).gap

    def dots(policy: str, second: int) -> list[list[int]]:
        points, counts = replay.crowds(policy, second)
        radii = [round(_GAP * crowd_radius(count)) for count in counts]
        return np.column_stack([_place(points, scale), radii, counts]).astype(int).tolist()

    def danger(second: int) -> dict[str, Any]:
        points, seen, deadly, sighted = replay.danger(second)
        return {"at": _place(points, scale), "seen": seen.tolist(), "deadly": deadly.tolist(), "sighted": sighted}

    seconds = range(replay.seconds + 1)
    data = {
        "nodes": _place(replay.points, scale),
        "halo": _GAP * HALO,
        "danger": [danger(second) for second in seconds],
        "sides": [
            {
                "dots": [dots(name, second) for second in seconds],
                "totals": replay.totals(name).tolist(),
                "regrets": replay.regrets(name),
            }
            for name in replay.traces
        ],
    }
    return fill(
        "replay.html",
        replay=replay,
        caption=caption,
        totals=TOTALS,
        worst={name: sorted(replay.regrets(name), key=lambda each: -each[2])[:3] for name in replay.regret},
        colours=colours,
        marks=MARKS,
        data=data,
        **_drawing(graph, scale),
    )


def in_a_frame(page: str) -> str:
    """The page for a notebook, in a frame that keeps its script and styles apart from the notebook's."""
    return (
        f'<iframe sandbox="allow-scripts" title="Replay" srcdoc="{escape(page)}" '
        'style="width: 100%; height: 760px; border: 0"></iframe>'
    )


def _drawing(graph: Graph, scale: float) -> dict[str, Any]:
    """The parts of the plan that never change, and the view of all floors and of each."""
    plan, climbs = plan_of(graph), between_floors(graph)
    ends = np.array(_place(plan.points, scale))[graph.tail].reshape(-1, 4)
    floors = graph.floor

    def view(corners: np.ndarray) -> str:
        (left, bottom), (right, top) = _place(corners, scale)
        return f"{left} {top} {right - left} {bottom - top}"

    views = {"All floors": view(bounds(plan))}
    for floor, caption in plan.captions.items():
        points = np.vstack([plan.points[floors == floor], caption])
        views[f"Floor {floor}"] = view(np.array([points.min(axis=0) - plan.gap, points.max(axis=0) + plan.gap]))
    return {
        "views": views,
        "captions": {floor: _place([point], scale)[0] for floor, point in plan.captions.items()},
        "level": "".join("M{} {}L{} {}".format(*line) for line in ends[~climbs]),
        "climbing": "".join("M{} {}L{} {}".format(*line) for line in ends[climbs]),
        "shapes": {kind: " ".join(f"{x},{y}" for x, y in _place(outline(mark), _GAP)) for kind, mark in MARKS.items()},
    }


def _place(points: ArrayLike, scale: float) -> list[list[int]]:
    """On a page, y runs down."""
    return np.rint(np.asarray(points) * (scale, -scale)).astype(int).tolist()
