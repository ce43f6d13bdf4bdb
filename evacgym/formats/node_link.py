"""Graphs in JSON or YAML: as NetworkX, D3 and Cytoscape write them, and as people do."""

import re
from typing import Any

from evacgym.building.model import Building
from evacgym.core.errors import InputError
from evacgym.core.notes import assumed, some, understood
from evacgym.formats.doubts import YES
from evacgym.formats.gaps import kind_in
from evacgym.formats.nx import Attributes, from_graph, mirrored
from evacgym.formats.reading import Reading, listed
from evacgym.formats.tables.cells import squeeze
from evacgym.formats.tables.columns import column_of

_NODES, _EDGES = ("nodes", "vertices", "zones", "locations", "spaces", "places"), ("links", "edges", "connections")
_WRAPPERS = ("graph", "elements")
_NESTED = ("data", "position", "pos", "coordinates", "properties", "attributes", "metadata")
_ABOUT = ("format", "name", "sight", "directed", "multigraph", "adjacency", *_WRAPPERS)
_NEIGHBOURS = ("neighbors", "neighbours", "connections", "adjacent")


def holds_graph(data: dict[str, Any]) -> bool:
    """Another program's lists count under any name, so that the reader can say what it lacks."""
    if data.keys() & {*_NODES, *_EDGES, *_WRAPPERS}:
        return True
    if names_our_format(data):
        return False
    inside = data.get("building")
    return bool(_lists_of_records(data)) or (isinstance(inside, dict) and bool(_lists_of_records(inside)))


def names_our_format(data: Attributes) -> bool:
    """Ours is a number. Other programs put a name under the same key."""
    return "format" in data and not (isinstance(data["format"], str) and re.search("[A-Za-z]", data["format"]))


def _lists_of_records(data: Attributes) -> list[str]:
    return [key for key, value in data.items() if isinstance(value, list) and value and isinstance(value[0], dict)]


def _unwrapped(data: Attributes) -> Attributes:
    """The file's keys, and those inside any that only wraps the graph or describes it."""
    wrappers = [key for key in (*_WRAPPERS, "building") if isinstance(data.get(key), dict)]
    inner = {key: value for wrapper in reversed(wrappers) for key, value in data[wrapper].items()}
    return inner | {key: value for key, value in data.items() if key not in wrappers}


def _no_edges(lists: list[str], reading: Reading) -> InputError:
    found = f"; if one of {some(lists)} lists them, rename it 'edges'" if lists else ""
    return InputError(
        f"{reading.source}: no edges were found under 'edges', 'links' or 'connections', or as the 'neighbors' of "
        f"nodes{found}. An edge is written as {{source: Room 1, target: Exit}}, and building.columns can name other "
        "keys for its ends"
    )


def read_node_link(data: dict[str, Any], reading: Reading) -> Building:
    understood(f"{reading.source.name} is a list of nodes and links")
    about = _unwrapped(data)
    other_lists = [key for key in _lists_of_records(about) if key not in _NODES]
    lists_all = bool(about.keys() & _NODES)
    nodes = _with_kinds(_nodes(_take(about, _NODES), reading), about)
    edges = _take(about, _EDGES)
    if unused := [key for key in about if key not in _ABOUT]:
        assumed(f"{some(unused, 12)} of the file can be left out")
    if edges is None and isinstance(adjacent := about.get("adjacency"), list) and len(adjacent) == len(nodes):
        nodes = [node | {"adjacent": each} for node, each in zip(nodes, adjacent, strict=True)]
    if edges is None:
        edges = [edge for node in nodes for edge in _edges_at(node)]
    if not edges:
        raise _no_edges(other_lists, reading)
    if not (isinstance(edges, list) and all(isinstance(edge, dict | list) for edge in edges)):
        raise InputError(f"{reading.source}: edges: must be a list, such as [{{source: Room 1, target: Exit}}]")
    edges = [_flat(edge) if isinstance(edge, dict) else _listed_edge(edge) for edge in edges]
    if nodes and not lists_all:
        named = [end for edge in edges for key, end in edge.items() if _field(key, "edges") in ("source", "target")]
        known = {str(node["id"]) for node in nodes}
        nodes += [{"id": end} for name, end in {str(end): end for end in named}.items() if name not in known]
    if "id" not in reading.settings.columns and not any(_field(key, "nodes") == "id" for n in nodes for key in n):
        ends = [end for edge in edges[:1] for key, end in edge.items() if _field(key, "edges") in ("source", "target")]
        counts = all(isinstance(end, int) for end in ends)  # D3's links count nodes from 0
        nodes = [node | {"id": at if counts else node.get("name", node.get("label"))} for at, node in enumerate(nodes)]
    return from_graph(reading, about, nodes, _by_id(edges, nodes))


def _take(data: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((data.pop(key) for key in keys if key in data), None)


def _with_kinds(nodes: list[Attributes], about: dict[str, Any]) -> list[Attributes]:
    """Take from `about` the lists that are named for a kind, such as `exits`. They hold nodes, or the ids of some."""
    known = {str(node.get("id")): node for node in nodes}
    kinds = [(node, "exit") for node in nodes if squeeze(_take(node, ("is_exit", "isExit"))) in YES]
    for key, members in list(about.items()):
        if not (isinstance(members, list) and str(key).isalpha() and (kind := kind_in(key))):
            continue
        members = [_flat(each) if isinstance(each, dict) else {"id": each} for each in members]
        if all(
            isinstance(each.get("id"), int | str) and "source" not in each and "from" not in each for each in members
        ):
            del about[key]
            for each in members:
                if (node := known.setdefault(str(each["id"]), each)) is each:
                    nodes.append(node)
                node |= each | node
                kinds.append((node, kind))
    for node, kind in sorted(kinds, key=lambda pair: pair[1] == "exit"):
        own = [kind_in(node.pop(key)) for key in list(node) if _field(key, "nodes") == "kind"]
        # Many files call every node a room, so there its own kind decides, or else its name.
        node["kind"] = next(filter(None, own), None) if kind == "room" else kind
    return nodes


def _by_id(edges: list[Attributes], nodes: list[Attributes]) -> list[Attributes]:
    """D3's links may count the nodes from 0, though those have ids."""
    ids, ends = [node.get("id") for node in nodes], [edge.get(end) for edge in edges for end in ("source", "target")]
    are_names = all(isinstance(name, str) and not name.isdigit() for name in ids)
    if not (are_names and all(type(end) is int and 0 <= end < len(ids) for end in ends)):
        return edges
    assumed("the links count the nodes from 0")
    return [edge | {end: ids[edge[end]] for end in ("source", "target")} for edge in edges]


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
    if "data" in nested and "position" in nested:  # as Cytoscape draws it
        item = item | {"position": mirrored(item["position"])}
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
