"""A floor plan with its people and its threat, as a quick frame of pixels."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int, UInt8
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from evacgym.building.drawing.floor_plan import HALO, MARKS, between_floors, bounds, outline, plan_of
from evacgym.building.graph import KINDS, Graph
from evacgym.draw.colours import INK, PEOPLE, REACH, SIGHT, THREAT, WALL

_SMOOTHING = 2  # frames are drawn this many times larger, then reduced


def frame(
    graph: Graph,
    people: ArrayLike,
    threat: ArrayLike = (),
    seen: ArrayLike = (),
    size: tuple[int, int] = (480, 480),
) -> UInt8[np.ndarray, "height width 3"]:
    """A picture `size` pixels wide and high: `people` at each node, the `threat`'s nodes, and the nodes `seen` by it.

    The last two are masks over the nodes, or node numbers, of which a negative one stands for none.
    """
    points = plan_of(graph).points
    counts = np.asarray(people)[: len(points)]
    return np.array(paint(graph, size, points[counts > 0], counts[counts > 0], points[_numbers(threat)], seen))


def paint(
    graph: Graph,
    size: tuple[int, int],
    crowds: Float[np.ndarray, "crowds 2"],
    counts: Int[np.ndarray, " crowds"],
    threats: Float[np.ndarray, "threats 2"],
    seen: ArrayLike,
    deadly: ArrayLike = (),
) -> Image.Image:
    """A frame whose crowds and threats may be anywhere on the plan."""
    plan, (paper, place, gap) = plan_of(graph), _paper(graph, size)
    image = Image.new("RGB", paper.size, "white")
    pen = ImageDraw.Draw(image)
    for nodes, colour in ((seen, SIGHT), (deadly, REACH)):
        for x, y in place(plan.points[_numbers(nodes)]):
            pen.ellipse(_box(x, y, HALO * gap), colour)
    image.paste(paper, mask=paper)
    for (x, y), count in zip(place(crowds), counts, strict=True):
        radius = gap * crowd_radius(count)
        pen.ellipse(_box(x, y, radius), PEOPLE, "white")
        if radius >= 4 * _SMOOTHING:
            pen.text((x, y), str(count), "white", _font(round(radius * min(1.4, 2.4 / len(str(count))))), anchor="mm")
    for x, y in place(threats):
        radius = max(0.42 * gap, 4 * _SMOOTHING)
        pen.regular_polygon((x, y, radius), 4, rotation=45, fill=THREAT, outline=INK, width=_SMOOTHING)
    return image.reduce(_SMOOTHING)


def crowd_radius(count: float) -> float:
    """As a share of the gap between nodes: one person can be seen, and a throng hides no neighbour."""
    return min(0.18 + 0.04 * math.sqrt(count), 0.5)


@lru_cache(maxsize=8)
def _paper(graph: Graph, size: tuple[int, int]) -> tuple[Image.Image, Callable[[ArrayLike], np.ndarray], float]:
    """The empty plan on a clear ground, the map from the plan to its pixels, and the gap between nodes in pixels."""
    plan, pixels = plan_of(graph), np.array(size) * _SMOOTHING
    box = bounds(plan)
    scale = (pixels / np.ptp(box, axis=0)).min()

    def place(points: ArrayLike) -> np.ndarray:
        return (np.asarray(points) - box.mean(axis=0)) * (scale, -scale) + pixels / 2

    paper = Image.new("RGBA", tuple(pixels.tolist()))
    pen = ImageDraw.Draw(paper)
    for ends, climbs in zip(place(plan.points[graph.tail.reshape(-1, 2)]), between_floors(graph), strict=True):
        pen.line(ends.ravel().tolist(), WALL, 1 if climbs else _SMOOTHING)
    for point, kind in zip(plan.points, graph.kind, strict=True):
        mark = MARKS[KINDS[kind]]
        pen.polygon(place(point + plan.gap * outline(mark)).ravel().tolist(), mark.fill, WALL)
    for floor, point in plan.captions.items():
        pen.text(tuple(place(point)), f"Floor {floor}", INK, _font(11 * _SMOOTHING), anchor="mm")
    return paper, place, float(plan.gap * scale)


@lru_cache(maxsize=64)
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


def _numbers(nodes: ArrayLike) -> np.ndarray:
    nodes = np.atleast_1d(nodes)
    return np.flatnonzero(nodes) if nodes.dtype == bool else nodes[nodes >= 0].astype(int)


def _box(x: float, y: float, radius: float) -> tuple[float, float, float, float]:
    return x - radius, y - radius, x + radius, y + radius
