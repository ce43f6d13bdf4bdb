"""Graphs in JSON or YAML: as NetworkX, D3 and Cytoscape write them, and as people do."""

from typing import Any

from evacgym.building.model import Building
from evacgym.core.errors import InputError
from evacgym.core.notes import understood
from evacgym.formats.columns import column_of
from evacgym.formats.nx import Attributes, from_graph
from evacgym.formats.reading import Reading, listed

_NODES, _EDGES = ("nodes", "vertices"), ("links", "edges", "connections")
_WRAPPERS = ("graph", "elements")
_NESTED = ("data", "position", "pos", "coordinates", "properties", "attributes", "metadata")
_NEIGHBOURS = ("neighbors", "neighbours", "connections", "adjacent")


def holds_graph(data: dict[str, Any]) -> bool:
    return bool(data.keys() & {*_NODES, *_EDGES, *_WRAPPERS})


def read_node_link(data: dict[str, Any], reading: Reading) -> Building:
    understood(f"{reading.source.name} is a list of nodes and links")
    about = next((data[key] for key in _WRAPPERS if isinstance(data.get(key), dict)), {}) | data
    nodes = _nodes(_first(about, _NODES), reading)
    edges = _first(about, _EDGES)
    if edges is None and isinstance(adjacent := about.get("adjacency"), list) and len(adjacent) == len(nodes):
        nodes = [node | {"adjacent": each} for node, each in zip(nodes, adjacent, strict=True)]
    if edges is None:
        edges = [edge for node in nodes for edge in _edges_at(node)]
    if not (isinstance(edges, list) and edges and all(isinstance(edge, dict | list) for edge in edges)):
        raise InputError(f"{reading.source}: edges: must be a list, such as [{{source: Room 1, target: Exit}}]")
    edges = [_flat(edge) if isinstance(edge, dict) else _listed_edge(edge) for edge in edges]
    if "id" not in reading.settings.columns and not any(_field(key, "nodes") == "id" for n in nodes for key in n):
        ends = [end for edge in edges[:1] for key, end in edge.items() if _field(key, "edges") in ("source", "target")]
        counts = all(isinstance(end, int) for end in ends)  # D3's links count nodes from 0
        nodes = [node | {"id": at if counts else node.get("name", node.get("label"))} for at, node in enumerate(nodes)]
    return from_graph(reading, about, nodes, edges)


def _first(data: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((data[key] for key in keys if key in data), None)


def _field(key: object, table: str) -> str | None:
    return column.field if (column := column_of(key, table)) else None


def _nodes(nodes: Any, reading: Reading) -> list[Attributes]:
    if isinstance(nodes, dict):  # by id, each with its attributes, its position or its kind
        keys: dict[type, str | None] = {dict: None, list: "pos"}
        return [
            ({key: node} if (key := keys.get(type(node), "kind")) else _flat(node)) | {"id": name}
            for name, node in nodes.items()
        ]
    if not isinstance(nodes, list | None):
        raise InputError(f"{reading.source}: nodes: must be a list, such as [{{id: Room 1}}, {{id: Exit}}]")
    return [_flat(node) if isinstance(node, dict) else {"id": node} for node in nodes or ()]


def _flat(item: Attributes) -> Attributes:
    nested = [key for key in _NESTED if isinstance(item.get(key), dict)]
    inner = {name: value for key in nested for name, value in item[key].items()}
    return inner | {key: value for key, value in item.items() if key not in nested}


def _listed_edge(edge: list[Any]) -> Attributes:
    """Its ends, and then its attributes or its weight."""
    named = edge.pop() if len(edge) > 2 and isinstance(edge[-1], dict) else {}
    names = ["source", "target", "weight", *(f"item {number + 1}" for number in range(3, len(edge)))]
    return named | dict(zip(names, edge, strict=False))


def _edges_at(node: Attributes) -> list[Attributes]:
    """Take from a node its list of neighbours, or its mapping from each to the edge's attributes or weight."""
    here = node.get("id", node.get("name"))
    others: Any = next((node.pop(key) for key in _NEIGHBOURS if key in node), [])
    if isinstance(others, dict):
        return [_listed_edge([here, there, value]) for there, value in others.items()]
    edges = [dict(each) if isinstance(each, dict) else {"id": each} for each in listed(others)]
    return [{"source": here} | ({"target": edge.pop("id")} if "id" in edge else {}) | edge for edge in edges]
