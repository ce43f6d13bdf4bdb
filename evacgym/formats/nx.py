"""Conversion to and from NetworkX, and what all files of graphs share."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evacgym.building.model import Building
from evacgym.building.parts import require_few
from evacgym.core.syntax import Numeral, parse_json
from evacgym.formats.assemble import assemble, with_mentioned
from evacgym.formats.doubts import doubt_graph, doubt_rows
from evacgym.formats.reading import FileSettings, Reading
from evacgym.formats.tables.columns import Row, interpret

if TYPE_CHECKING:
    import networkx as nx

Attributes = dict[str, Any]


def to_networkx(building: Building) -> nx.Graph:
    """Turn a building into an undirected NetworkX graph, from which `from_networkx` gives the same building back.

    The keys of the building's file become attributes. Edges also carry `order` and `start`, since NetworkX forgets
    their order and direction. `sight` is JSON text, since GraphML and GML hold no lists of lists.

    Args:
        building: The `Building`.
    """
    import networkx as nx

    data = building.to_dict()
    graph = nx.Graph(name=building.name, **({"sight": json.dumps(data["sight"])} if "sight" in data else {}))
    graph.add_nodes_from((node.pop("id"), node) for node in data["nodes"])
    ids, index = building.graph.ids, building.graph.index
    for order, edge in enumerate(building.edges):
        source, target = ids[index(edge.source)], ids[index(edge.target)]
        # NetworkX forgets the order and direction of edges, and the rules break ties by both.
        graph.add_edge(source, target, time=edge.time, flow=edge.flow, order=order, start=str(source))
    return graph


def from_networkx(graph: nx.Graph) -> Building:
    """Turn a NetworkX graph into a `Building`. Gaps are filled as in any other program's file, and each is logged.

    Args:
        graph: A graph whose attributes are the fields of a `Node` and an `Edge`, or are named like the columns of an
            edge list, such as `length` and `width`.
    """
    nodes = [data | {"id": name} for name, data in graph.nodes(data=True)]
    edges = [data | {"source": source, "target": target} for source, target, data in graph.edges(data=True)]
    about = graph.graph | {"name": graph.name or "building", "directed": graph.is_directed()}
    return from_graph(Reading(FileSettings(file=Path("NetworkX graph")), is_file=False), about, nodes, edges)


def from_graph(reading: Reading, about: Attributes, nodes: list[Attributes], edges: list[Attributes]) -> Building:
    """A building from the attributes of a graph, of its nodes and of its edges. Edges alone may give the nodes."""
    source, sight = reading.source, about.get("sight")
    require_few(len(nodes), "nodes", source)
    require_few(len(edges), "edges", source)
    doubt_graph(about)
    if all(isinstance(edge.get("order"), int | float) for edge in edges):
        edges = sorted(edges, key=lambda edge: edge["order"])
    node_rows = [Row(f"{source}: node {node.get('id', at)!r:.60}", node) for at, node in enumerate(map(_node, nodes))]
    edge_rows = [Row(f"{source}: edge {_called(edge, at)}", edge) for at, edge in enumerate(map(_edge, edges))]
    doubt_rows(node_rows, "nodes")
    doubt_rows(edge_rows, "edges")
    node_rows = interpret(node_rows, "nodes", source, reading)
    edge_rows = interpret(edge_rows, "edges", source, reading)
    for _, row in node_rows + edge_rows:
        row |= {key: _id(row[key]) for key in ("id", "source", "target") if key in row}
    return assemble(
        reading,
        about.get("name") or source.stem,
        node_rows or with_mentioned([], edge_rows, reading),
        edge_rows,
        parse_json(sight, f"{source}: sight") if isinstance(sight, str) else sight,
    )


def _called(edge: Attributes, number: int) -> str:
    return f"{edge['source']!r:.60} – {edge.get('target')!r:.60}" if "source" in edge else str(number)


def named_by_labels(nodes: list[Attributes], edges: list[Attributes], made_up: str) -> None:
    """Where a program made up every id, so that it matches `made_up`, distinct labels take their place."""
    labels = {str(node.get("id")): node.get("label", node.get("name")) for node in nodes}
    distinct = {str(_id(label)) for label in labels.values() if label not in (None, "")}
    if len(distinct) == len(nodes) and all(re.fullmatch(made_up, name) for name in labels):
        for item, keys in [(node, ("id",)) for node in nodes] + [(edge, ("source", "target")) for edge in edges]:
            item |= {key: labels.get(str(item[key]), f"number {item[key]}") for key in keys if key in item}


def mirrored(place: Attributes) -> Attributes:
    """A place in a drawing whose y runs down the page, as one whose y runs up."""
    y = place.get("y")
    return place | {"y": 0 - y} if isinstance(y, int | float) else place


def _node(attributes: Attributes) -> Attributes:
    node = {str(key): _id(value) if key == "id" else value for key, value in attributes.items()}
    for key in ("pos", "position", "coordinates", "coords"):
        if isinstance(pos := node.get(key), list | tuple | np.ndarray) and len(pos) in (2, 3):
            node = dict(zip("xyz", node.pop(key), strict=False)) | node
    return node


def _edge(attributes: Attributes) -> Attributes:
    if not {"source", "target"} <= attributes.keys():  # then its ends have other names, and `start` may be one
        return {str(key): value for key, value in attributes.items()}
    edge = {str(key): value for key, value in attributes.items() if key not in ("order", "start", "key")}
    source, target = _id(edge["source"]), _id(edge["target"])
    if "start" in attributes and str(_id(attributes["start"])) == str(target):
        source, target = target, source
    return edge | {"source": source, "target": target}


def _id(name: Any) -> Any:
    """NetworkX takes any object for a node, such as the pair (0, 1) in a grid."""
    if isinstance(name, Numeral):
        return name.text
    if isinstance(name, list | tuple):
        return f"({', '.join(map(str, name))})"
    return str(name) if isinstance(name, float) else name
