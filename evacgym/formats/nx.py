"""Conversion to and from NetworkX, and what all files of graphs share."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evacgym.building.model import Building
from evacgym.building.parts import require_few
from evacgym.core.errors import InputError
from evacgym.core.notes import assumed, understood
from evacgym.core.syntax import Numeral, parse_json
from evacgym.formats.assemble import assemble
from evacgym.formats.columns import Row, interpret
from evacgym.formats.gaps import kind_in

if TYPE_CHECKING:
    import networkx as nx

Attributes = dict[str, Any]


def to_networkx(building: Building) -> nx.Graph:
    """An undirected graph with the file's keys as attributes. `from_networkx` gives the same building back.

    `sight` is JSON text, since GraphML and GML hold no lists of lists.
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
    """A building from a graph with the file format's keys as attributes.

    Gaps are filled as in any other program's file, and each filling is logged.
    """
    nodes = [data | {"id": name} for name, data in graph.nodes(data=True)]
    edges = [data | {"source": source, "target": target} for source, target, data in graph.edges(data=True)]
    return from_graph("NetworkX graph", graph.graph | {"directed": graph.is_directed()}, nodes, edges)


def from_node_link(data: dict[str, Any], path: Path) -> Building:
    """The JSON that `networkx.node_link_data` and D3 write."""
    understood(f"{path.name} is node-link JSON")
    key = "links" if "links" in data else "edges"
    for each in ("nodes", key):
        if not (isinstance(data.get(each), list) and all(isinstance(item, dict) for item in data[each])):
            raise InputError(f"{path}: {each}: must be a list of mappings")
    nodes = data["nodes"]
    if not any("id" in node for node in nodes):  # then links count nodes from 0
        nodes = [node | {"id": number} for number, node in enumerate(nodes)]
    about = data["graph"] if isinstance(data.get("graph"), dict) else {}
    return from_graph(path, about | {"directed": data.get("directed")}, nodes, data[key])


def from_graph(source: Path | str, about: Attributes, nodes: list[Attributes], edges: list[Attributes]) -> Building:
    """A building from the attributes of a graph, of its nodes (with `id`) and of its edges (`source` and `target`)."""
    require_few(len(nodes), "nodes", source)
    require_few(len(edges), "edges", source)
    if about.get("directed"):
        assumed("edges are two-way, though the graph is directed")
    if all(isinstance(edge.get("order"), int | float) for edge in edges):
        edges = sorted(edges, key=lambda edge: edge["order"])
    node_rows = [Row(f"{source}: node {node.get('id')!r:.60}", node) for node in map(_node, nodes)]
    edge_rows = [Row(f"{source}: edge {e.get('source')!r:.60} – {e.get('target')!r:.60}", e) for e in map(_edge, edges)]
    node_rows, sight = interpret(node_rows, "nodes", source), about.get("sight")
    if nodes and not any("kind" in node or kind_in((node.get("id"), node.get("label"))) for _, node in node_rows):
        raise InputError(
            f"{source}: nodes[0].kind: no node has a kind, or a name like 'Exit A' that tells one; add them"
        )
    return assemble(
        source,
        about.get("name") or (source.stem if isinstance(source, Path) else "building"),
        node_rows,
        interpret(edge_rows, "edges", source),
        parse_json(sight, f"{source}: sight") if isinstance(sight, str) else sight,
    )


def named_by_labels(nodes: list[Attributes], edges: list[Attributes], made_up: str) -> None:
    """Where a program made up every id, so that it matches `made_up`, distinct labels take their place."""
    labels = {str(node.get("id")): node.get("label", node.get("name")) for node in nodes}
    distinct = {str(_id(label)) for label in labels.values() if label not in (None, "")}
    if len(distinct) == len(nodes) and all(re.fullmatch(made_up, name) for name in labels):
        for item, keys in [(node, ("id",)) for node in nodes] + [(edge, ("source", "target")) for edge in edges]:
            item |= {key: labels.get(str(item[key]), f"number {item[key]}") for key in keys if key in item}


def _node(attributes: Attributes) -> Attributes:
    node = {str(key): value for key, value in attributes.items()} | {"id": _id(attributes.get("id"))}
    if isinstance(pos := node.get("pos"), list | tuple | np.ndarray) and len(pos) == 2:
        node = dict(zip("xy", node.pop("pos"), strict=True)) | node
    return node


def _edge(attributes: Attributes) -> Attributes:
    edge = {str(key): value for key, value in attributes.items() if key not in ("order", "start", "key")}
    source, target = _id(edge.get("source")), _id(edge.get("target"))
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
