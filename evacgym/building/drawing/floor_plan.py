"""A building's floor plan: where its nodes go, and the mark of each kind."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from evacgym.building.drawing.positions import lay_out
from evacgym.building.graph import Graph
from evacgym.draw.colours import SAFE

HALO = 0.66  # the radius of their discs, as a share of the gap between nodes


class Mark(NamedTuple):
    """A regular polygon, with its radius as a share of the gap between nodes."""

    sides: int
    radius: float
    fill: str


MARKS = {
    "room": Mark(4, 0.46, "#f2f2f2"),
    "hall": Mark(24, 0.16, "#ffffff"),
    "stair": Mark(3, 0.38, "#d9d9d9"),
    "exit": Mark(6, 0.34, SAFE),
}


class FloorPlan(NamedTuple):
    points: Float[np.ndarray, "nodes 2"]  # in a square of side 1, with y upwards
    gap: float  # the usual distance from a node to the nearest other
    captions: dict[int, tuple[float, float]]  # where each floor's name goes, if there are several


@lru_cache(maxsize=8)
def plan_of(graph: Graph) -> FloorPlan:
    """Nodes at their own `x` and `y`, or else by layout. Floors stand side by side, in rows that suit a screen."""
    points = lay_out(graph, graph.position)
    points = points / (np.abs(points).max() or 1)  # so that no square overflows
    points = points - points.min(axis=0)
    floors, level = np.unique(graph.floor, return_inverse=True)
    extent = points.max(axis=0)
    step = (extent + 0.2 * (extent.max() or 1)) * (1, -1)
    columns = int(np.clip(round(math.sqrt(1.6 * len(floors) * -step[1] / step[0])), 1, len(floors)))
    corners = np.column_stack(np.divmod(np.arange(len(floors)), columns)[::-1]) * step
    points = points + corners[level]
    origin, side = points.min(axis=0), np.ptp(points, axis=0).max() or 1
    points = (points - origin) / side
    distinct = np.unique(points, axis=0)
    gap = float(np.clip(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]), 0.002, 0.15))
    tops = (corners + extent * (0.5, 1) - origin) / side + (0, max(0.9 * gap, 0.02))
    captions = {int(floor): (x, y) for floor, (x, y) in zip(floors, tops.tolist(), strict=True)}
    return FloorPlan(points, gap, captions if len(floors) > 1 else {})


def bounds(plan: FloorPlan) -> Float[np.ndarray, "2 2"]:
    """The lower left and upper right corners of a picture that holds every mark."""
    furthest = np.max([plan.points.max(axis=0), *plan.captions.values()], axis=0)
    margin = max(0.8 * plan.gap, 0.02)
    return np.array([np.zeros(2) - margin, furthest + margin])


def outline(mark: Mark) -> Float[np.ndarray, "sides 2"]:
    """A mark's corners about its centre, with a flat side at the bottom."""
    angles = (np.arange(mark.sides) + 0.5) * 2 * np.pi / mark.sides
    return mark.radius * np.column_stack([np.sin(angles), -np.cos(angles)])


def between_floors(graph: Graph) -> np.ndarray:
    """Which edges lead from one floor to another."""
    ends = graph.floor[graph.tail]
    return ends[::2] != ends[1::2]
