"""What a file's coordinates measure: metres or degrees on the plan, and metres or floors upwards."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from scipy.spatial import KDTree

from evacgym.core.errors import InputError
from evacgym.core.notes import assumed, some
from evacgym.formats.indoorgml.floors import LEVEL_SPREAD
from evacgym.formats.indoorgml.points import Point
from evacgym.formats.reading import Reading

_DEGREE = 111_195  # metres along a great circle of the mean Earth
_WIDEST = 0.05  # degrees; no building is wider, and none is as narrow in metres
_STOREY = 3  # metres, where z counts floors
_TALLEST_STOREY = 50  # metres


class Frame(NamedTuple):
    """From a file's coordinates to metres."""

    scale: float = 1  # metres in a unit on the plan
    rise: float = 1  # metres in a unit of z
    floor_rise: float = 1  # the same, for telling floors apart
    origin: Point | None = None  # where the plan is in degrees
    latitude_first: bool = False

    def on_plan(self, point: Point) -> Point:
        """Degrees become metres east and north of the origin. Other units stay as the file has them."""
        if self.origin is None:
            return point
        first, second = (point.x - self.origin.x) * _DEGREE, (point.y - self.origin.y) * _DEGREE
        east, north = (second, first) if self.latitude_first else (first, second)
        latitude = self.origin.x if self.latitude_first else self.origin.y
        return Point(round(east * math.cos(math.radians(latitude)), 3), round(north, 3), point.z)

    def length(self, line: Sequence[Point]) -> float:
        return sum(itertools.starmap(self._step, itertools.pairwise(map(self.on_plan, line))))

    def climb(self, start: Point, end: Point) -> float:
        return 0 if start.z is None or end.z is None else (end.z - start.z) * self.rise

    def _step(self, start: Point, end: Point) -> float:
        return math.hypot((end.x - start.x) * self.scale, (end.y - start.y) * self.scale, self.climb(start, end))


def frame_of(root: Element, states: Sequence[Point], reading: Reading) -> Frame:
    systems = list(dict.fromkeys(each.attrib["srsName"] for each in root.iter() if each.get("srsName")))
    scale = reading.settings.scale
    if scale:
        reading.used.add(("scale", ""))
        frame = Frame(scale=scale, rise=scale, floor_rise=_floor_rise(states, scale))
    elif _are_degrees(states):
        frame = _in_degrees(states, systems, reading)
    else:
        named = f", whatever {some(systems)} says" if systems else ""
        assumed(f"coordinates are in metres{named}; for another unit give building.scale, which is 0.3048 for feet")
        frame = Frame()
    if _z_counts_floors(states, frame):
        assumed(f"z counts floors, each {_STOREY} m high, as some states are just 1 above others")
        return frame._replace(rise=_STOREY, floor_rise=_STOREY)
    return frame


def _floor_rise(states: Sequence[Point], scale: float) -> float:
    """A plan traced in pixels may have heights that are not, and its scale would press their floors into one."""
    heights = sorted({state.z for state in states if state.z is not None})
    gap = max((upper - lower for lower, upper in itertools.pairwise(heights)), default=0)
    if gap * scale <= LEVEL_SPREAD < gap <= _TALLEST_STOREY:
        assumed("heights give the floors as they are, since building.scale would leave no room between floors")
        return 1
    return scale


def _are_degrees(states: Sequence[Point]) -> bool:
    """By the figures, since many files name a system of degrees and hold metres."""
    across, along = [state.x for state in states], [state.y for state in states]
    if not states or max(map(abs, across + along)) > 180:
        return False
    return 0 < max(max(across) - min(across), max(along) - min(along)) < _WIDEST


def _in_degrees(states: Sequence[Point], systems: list[str], reading: Reading) -> Frame:
    origin = states[0]
    if max(abs(origin.x), abs(origin.y)) > 90:  # no latitude is
        latitude_first = abs(origin.y) > 90
    elif systems:
        latitude_first = not re.search(r"CRS:?84", " ".join(systems), re.IGNORECASE)
    else:
        raise InputError(
            f"{reading.source}: its coordinates seem to be degrees, and nothing says which is the latitude; give the "
            'first element srsName="EPSG:4326" for latitude first or srsName="CRS84" for longitude first, '
            "or give the metres in a unit as building.scale"
        )
    assumed(f"coordinates are in degrees, {'latitude' if latitude_first else 'longitude'} first, and heights in metres")
    return Frame(origin=origin, latitude_first=latitude_first)


def _z_counts_floors(states: Sequence[Point], frame: Frame) -> bool:
    """Whether every z is whole, and some state is 1 above another, too steeply for a stair or a ramp."""
    levels: dict[float, list[tuple[float, float]]] = defaultdict(list)
    for state in map(frame.on_plan, states):
        if state.z is not None:
            levels[state.z].append((state.x, state.y))
    heights = sorted(levels)
    if not all(height.is_integer() for height in heights):
        return False
    if any(upper - lower != 1 for lower, upper in itertools.pairwise(heights)):
        return False
    for lower, upper in itertools.pairwise(heights):
        distances, _ = KDTree(levels[lower]).query(levels[upper])
        if distances.min() * frame.scale < 1:
            return True
    return False
