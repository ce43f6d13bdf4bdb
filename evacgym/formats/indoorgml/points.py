"""The points of a state or a transition, in each of the ways that GML writes them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from evacgym.formats.reading import Reading


class Point(NamedTuple):
    x: float
    y: float
    z: float | None = None


def attribute(element: Element, name: str) -> str:
    """In whatever namespace."""
    return next((value for key, value in element.attrib.items() if key.rpartition("}")[2] == name), "")


def points_of(element: Element, reading: Reading, ends: Sequence[Point] = ()) -> list[Point]:
    """`ends` are the states that a line joins. They show how to part its figures, where the file does not say."""
    points = []
    geometries = [child for child in element if child.tag.lower() == "geometry"]
    for holder, dimension in _holders(geometries, None):
        try:
            points += _read(holder, dimension, ends)
        except ValueError:
            place = f"{reading.source}: {element.tag} {attribute(element, 'id')!r:.60}"
            reading.fault("points", f"{place}: a point is two or three numbers, not {holder.text!r:.60}")
            return []
    return points


def _holders(elements: Sequence[Element], dimension: str | None) -> Iterator[tuple[Element, str | None]]:
    """The elements that hold figures, each with the `srsDimension` that it has or inherits."""
    for element in elements:
        own = element.get("srsDimension", dimension)
        if element.tag in ("pos", "posList", "coordinates", "coord"):
            yield element, own
        else:
            yield from _holders(list(element), own)


def _read(holder: Element, dimension: str | None, ends: Sequence[Point]) -> list[Point]:
    words = (holder.text or "").split()
    if holder.tag == "pos":
        return [_point(words)]
    if holder.tag == "coord":
        return [_point([axis.text or "" for axis in holder])]
    if holder.tag == "coordinates":
        return _in_tuples(holder)
    sizes = [size for size in (3, 2) if len(words) % size == 0]
    if dimension and int(dimension) in sizes:
        return _parted(words, int(dimension))
    if not sizes or "srsDimension" in holder.attrib:
        raise ValueError
    return min((_parted(words, size) for size in sizes), key=lambda line: _miss(line, ends))


def _in_tuples(holder: Element) -> list[Point]:
    """As in `0,0,0 12,0,0`. The element may name other marks."""
    comma, decimal = holder.get("cs", ","), holder.get("decimal", ".")
    text = comma.join(part.strip() for part in (holder.text or "").split(comma))
    tuples = text.split(holder.get("ts", " ").strip() or None)
    return [_point([word.replace(decimal, ".") for word in each.split(comma)]) for each in tuples]


def _parted(words: list[str], size: int) -> list[Point]:
    return [_point(words[start : start + size]) for start in range(0, len(words), size)]


def _point(words: list[str]) -> Point:
    figures = [float(word) for word in words]
    if len(figures) not in (2, 3) or not all(map(math.isfinite, figures)):
        raise ValueError
    return Point(*figures)


def _miss(line: list[Point], ends: Sequence[Point]) -> float:
    """How far, on the plan, the states are from the tips of the line."""
    tips = line[:1] + line[-1:]
    return sum(min((math.hypot(end.x - tip.x, end.y - tip.y) for tip in tips), default=0) for end in ends)
