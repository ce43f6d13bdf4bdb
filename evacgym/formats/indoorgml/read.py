"""IndoorGML, by its dual graph: a state is a node, and a transition an edge."""

import math
from collections.abc import Mapping
from xml.etree.ElementTree import Element

from evacgym.building.model import Building
from evacgym.core.errors import InputError
from evacgym.core.notes import assumed, some, understood
from evacgym.core.syntax import whole_or_text
from evacgym.formats.indoorgml.floors import floors_of
from evacgym.formats.indoorgml.frame import Frame, frame_of
from evacgym.formats.indoorgml.points import Point, attribute, points_of
from evacgym.formats.nx import Attributes, from_graph, named_by_labels
from evacgym.formats.reading import Reading
from evacgym.formats.tables.cells import Measured

# The names of version 1, and of version 2.
_LAYERS = ("SpaceLayer", "DualSpaceLayer")
_STATES = ("State", "Node")
_TRANSITIONS = ("Transition", "Edge")
_ENDS = ("connects", "start", "end")  # the drafts of version 1 have the last two


def holds_indoorgml(root: Element) -> bool:
    return root.tag != "graphml" and bool(_all(root, ("IndoorFeatures", "MultiLayeredGraph", "CellSpace", *_LAYERS)))


def read_indoorgml(root: Element, reading: Reading) -> Building:
    """Its weights are costs with no unit, so lengths come from the geometry. Transitions repeat, and are merged."""
    layer = _layer(root, reading)
    states, transitions = _all(layer, _STATES), _all(layer, _TRANSITIONS)
    places = {attribute(state, "id"): point for state in states for point in points_of(state, reading)[:1]}
    frame = frame_of(root, list(places.values()), reading)
    floors = floors_of([place.z * frame.floor_rise for place in places.values() if place.z is not None])

    nodes = [_node(state, places, frame, floors) for state in states]
    edges = [_edge(transition, places, frame, reading) for transition in transitions]
    if len({(each.findtext("weight") or "").strip() for each in transitions}) > 1:
        assumed("the weights of the transitions can be left out, as they have no unit")
    named_by_labels(nodes, edges, ".*")
    reading.merges = True
    is_directed = (layer.findtext("isDirected") or "").strip() in ("true", "1")
    return from_graph(reading, {"directed": is_directed}, nodes, edges)


def _all(parent: Element, tags: tuple[str, ...]) -> list[Element]:
    return [element for element in parent.iter() if element.tag in tags]


def _layer(root: Element, reading: Reading) -> Element:
    layers = _all(root, _LAYERS) or [root]
    layer = max(layers, key=lambda each: len(_all(each, _TRANSITIONS)))
    if not _all(layer, _TRANSITIONS):
        raise InputError(
            f"{reading.source}: this IndoorGML has no <Transition> or <Edge> in any layer, so nothing joins its cells; "
            "export it with its dual graph"
        )
    understood(f"{reading.source.name} is IndoorGML")
    if others := [attribute(each, "id") for each in layers if each is not layer]:
        assumed(f"the layer with the most transitions is the building, and {some(others)} can be left out")
    return layer


def _node(state: Element, places: Mapping[str, Point], frame: Frame, floors: Mapping[float, int]) -> Attributes:
    name = attribute(state, "id")
    node: Attributes = {"id": name, "label": whole_or_text((state.findtext("name") or "").strip())}
    if name in places:
        place = frame.on_plan(places[name])
        node |= {"x": place.x, "y": place.y}
        if place.z is not None:
            node["floor"] = floors[place.z * frame.floor_rise]
    return node


def _edge(transition: Element, places: Mapping[str, Point], frame: Frame, reading: Reading) -> Attributes:
    names = [attribute(child, "href").rpartition("#")[2] for child in transition if child.tag in _ENDS]
    if len(names) > 2:
        place = f"{reading.source}: {transition.tag} {attribute(transition, 'id')!r:.60}"
        reading.fault("ends", f"{place}: it connects {len(names)} states; give each pair a transition of its own")
    edge: Attributes = dict(zip(("source", "target"), names, strict=False))
    ends = [places[name] for name in names if name in places]
    line = points_of(transition, reading, ends)
    if len(line) < 2:
        line = ends
    if len(line) > 1:
        length = frame.length(line)
        if len(ends) == 2 and all(point.z is None for point in line):  # drawn on the plan, though it may climb
            length = math.hypot(length, frame.climb(*ends))
        length = max(length, frame.length(ends))  # a line may span only the door, or be a placeholder
        edge["length"] = Measured(round(length, 3))
    return edge
