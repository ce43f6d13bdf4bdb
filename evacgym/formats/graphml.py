"""GraphML, as NetworkX, Gephi, igraph and yEd write it.

NetworkX's own reader forgets the order of edges, by which the rules break ties, and expands XML entities.
"""

import io
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from evacgym.building.model import Building
from evacgym.building.parts import require_few
from evacgym.core.errors import InputError
from evacgym.core.notes import understood
from evacgym.core.syntax import MAX_DEPTH, MAX_VALUES, Numeral, fence_cause, too_deep, too_many, whole_or_text
from evacgym.formats.doubts import doubt_groups
from evacgym.formats.nx import Attributes, from_graph, named_by_labels
from evacgym.formats.reading import Reading

_NUMERIC = ("int", "long", "float", "double")
_MOST_KEYS = 1000  # each may give every node a default


def read_graphml(root: Element, reading: Reading) -> Building:
    path, graphs = reading.source, root.findall("graph")
    if root.tag != "graphml":
        raise InputError(
            f"{path}: this XML starts with <{root.tag:.60}>, so it is neither GraphML nor IndoorGML; "
            "export it as one of those, or list its edges in a CSV file headed 'source,target,length'"
        )
    if len(graphs) != 1:
        raise InputError(f"{path}: expected GraphML that holds one <graph>, and found {len(graphs)}")
    if root.find(".//hyperedge") is not None:
        raise InputError(f"{path}: a <hyperedge> joins more than two nodes; replace it with a hall and its edges")
    understood(f"{path.name} is GraphML")
    keys = {key.get("id"): key for key in root.findall("key")}
    if len(keys) > _MOST_KEYS:
        raise InputError(f"{path}: over the limit of {_MOST_KEYS:,} attributes; remove those that are not needed")
    defaults = {tag: _defaults(keys, tag) for tag in ("graph", "node", "edge")}

    def read(element: Element, *names: str) -> Attributes:
        found = defaults[element.tag] | _drawn(element)
        for data in element.findall("data"):
            if (key := keys.get(data.get("key"))) is None:
                raise InputError(f"{path}: no <key> has the id {data.get('key')!r}, which some <data> uses; add one")
            if not len(data) and not key.get("yfiles.type"):
                found[_name(key)] = _typed(data, key)
        return found | {name: whole_or_text(element.attrib[name].strip()) for name in names if name in element.attrib}

    # A node with a graph inside it is only a group, such as a floor.
    nodes = [read(node, "id") for node in root.iter("node") if node.find("graph") is None]
    doubt_groups([node.get("id") for node in root.iter("node") if node.find("graph") is not None])
    edges = [read(edge, "source", "target", "directed") for edge in root.iter("edge")]
    named_by_labels(nodes, edges, r"n\d+(::n\d+)*")
    about = read(graphs[0]) | {"directed": any(each.get("edgedefault") == "directed" for each in root.iter("graph"))}
    return from_graph(reading, about, nodes, edges)


def parse_xml(text: str, path: Path) -> Element:
    """The tree, without its namespaces."""
    depth, counts = 0, {"node": 0, "edge": 0}
    try:
        events = iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True)
        for number, (event, element) in enumerate(events):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH or number > MAX_VALUES:
                raise too_deep(path) if depth > MAX_DEPTH else too_many(path)
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
                if element.tag in counts:
                    counts[element.tag] += 1
                    require_few(counts[element.tag], f"{element.tag}s", path)
    except DefusedXmlException:
        raise InputError(f"{path}: XML entities and DOCTYPEs are not read; remove the <!DOCTYPE>") from None
    except ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}{fence_cause(text)}") from None
    return element


def _name(key: Element) -> str:
    return key.get("attr.name") or key.get("id", "")


def _defaults(keys: dict[str | None, Element], tag: str) -> Attributes:
    found = ((key, key.find("default")) for key in keys.values() if key.get("for", "all") in (tag, "all"))
    return {_name(key): _typed(default, key) for key, default in found if default is not None}


def _typed(data: Element, key: Element) -> Any:
    text = (data.text or "").strip()
    return _numeral(text) if key.get("attr.type") in _NUMERIC else whole_or_text(text)


def _numeral(text: str) -> Numeral | str:
    try:
        return Numeral(text)
    except ValueError:
        return text


def _drawn(element: Element) -> Attributes:
    """yEd keeps labels and places in its drawing, whose y runs down the page."""
    found: Attributes = {}
    for shape in element.findall("data/*") if element.tag != "graph" else ():
        if label := " ".join((shape.findtext("NodeLabel") or shape.findtext("EdgeLabel") or "").split()):
            found["label"] = whole_or_text(label)
        if (box := shape.find("Geometry")) is not None:
            figures = [_numeral(box.get(name, "0")) for name in ("x", "y", "width", "height")]
            if len(numbers := [each for each in figures if isinstance(each, float)]) == 4:
                found |= {"x": numbers[0] + numbers[2] / 2, "y": -numbers[1] - numbers[3] / 2}
    return found
