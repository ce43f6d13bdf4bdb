"""IndoorGML, by its dual graph: a state is a node, and a transition an edge."""

import itertools
import math
from xml.etree.ElementTree import Element

from evacgym.building.model import Building
from evacgym.core.errors import InputError
from evacgym.core.notes import assumed, some, understood
from evacgym.core.syntax import whole_or_text
from evacgym.formats.nx import Attributes, from_graph, named_by_labels
from evacgym.formats.reading import Reading

_STOREY = 1.5  # metres; heights that differ by more are on different floors
Point = tuple[float, ...]


def read_indoorgml(root: Element, reading: Reading) -> Building:
    """Its weights are costs with no unit, so lengths come from the geometry. Transitions repeat, and are merged."""
    layers = [layer for layer in root.iter("SpaceLayer") if layer.find(".//Transition") is not None]
    if not layers:
        raise InputError(
            f"{reading.source}: this IndoorGML has no <SpaceLayer> with transitions; export its dual graph"
        )
    understood(f"{reading.source.name} is IndoorGML")
    layer = max(layers, key=lambda each: len(each.findall(".//Transition")))
    if others := [_attribute(each, "id") for each in root.iter("SpaceLayer") if each is not layer]:
        assumed(f"the layer with the most transitions is the building, and {some(others)} can be left out")
    states = [(_attribute(state, "id"), state, _points(state, reading)[:1]) for state in layer.iter("State")]
    places = {name: points for name, _, points in states}
    floors = _floors([points[0][2] for points in places.values() if points and len(points[0]) > 2])

    nodes: list[Attributes] = []
    for name, state, points in states:
        node: Attributes = {"id": name, "label": whole_or_text((state.findtext("name") or "").strip())}
        for x, y, *z in points:
            node |= {"x": x, "y": y} | ({"floor": floors[z[0]]} if z else {})
        nodes.append(node)
    edges = []
    for transition in layer.iter("Transition"):
        ends = [_attribute(each, "href").rpartition("#")[2] for each in transition.findall("connects")]
        line = _points(transition, reading) or [point for end in ends for point in places.get(end, ())]
        edge: Attributes = dict(zip(("source", "target"), ends, strict=False))
        if len(line) > 1 and len(set(map(len, line))) == 1:
            edge["length"] = round(sum(itertools.starmap(math.dist, itertools.pairwise(line))), 3)
        edges.append(edge)
    if not reading.settings.scale:
        assumed("coordinates are in metres (building.scale)")
    named_by_labels(nodes, edges, ".*")
    reading.merges = True
    return from_graph(reading, {}, nodes, edges)


def _attribute(element: Element, name: str) -> str:
    """In whatever namespace."""
    return next((value for key, value in element.attrib.items() if key.rpartition("}")[2] == name), "")


def _points(element: Element, reading: Reading) -> list[Point]:
    points: list[Point] = []
    for each in (each for each in element.iterfind("geometry//*") if each.tag in ("pos", "posList")):
        try:
            figures = [float(word) for word in (each.text or "").split()]
            size = len(figures) if each.tag == "pos" else int(each.get("srsDimension", 2 if len(figures) % 3 else 3))
            if size not in (2, 3) or len(figures) % size or not all(map(math.isfinite, figures)):
                raise ValueError
        except ValueError:
            place = f"{reading.source}: {element.tag} {_attribute(element, 'id')!r:.60}"
            reading.fault("points", f"{place}: a point is two or three numbers, not {each.text!r:.60}")
            return []
        points += (tuple(figures[start : start + size]) for start in range(0, len(figures), size))
    return points


def _floors(heights: list[float]) -> dict[float, int]:
    """Counted from the lowest."""
    floors, floor, base = {}, -1, -math.inf
    for height in sorted(set(heights)):
        if height - base > _STOREY:
            floor, base = floor + 1, height
        floors[height] = floor
    return floors
