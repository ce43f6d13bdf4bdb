"""From rows of nodes and edges, whatever file they came from, to a building."""

import re
import unicodedata
from typing import Any

from evacgym.building.model import Building
from evacgym.building.parts import Edge, Node, require_few
from evacgym.core.errors import InputError, unknown
from evacgym.core.notes import assumed, counted, some
from evacgym.formats.columns import Row
from evacgym.formats.gaps import fill_edges, fill_kinds

_ENDS = ("source", "target")


def assemble(source: object, name: object, nodes: list[Row], edges: list[Row], sight: Any = None) -> Building:
    """The rows have been through `interpret`, and `nodes` lists every node."""
    known: dict[str, Row] = {}
    for row in nodes:
        if "id" not in row.cells:
            raise InputError(f"{row.place}: this node has no id; give it one")
        if (first := known.setdefault(str(row.cells["id"]), row)) is not row:
            raise InputError(f"{row.place}: the id {row.cells['id']!r} is repeated from {first.place}; rename one")
    for place, edge in edges:
        for end in _ENDS:
            edge[end] = _listed(_end(edge, end, place), known, place)
    seen = [[node["id"], _listed(name, known, place)] for place, node in nodes for name in _seen(node, known)]
    edges = _two_way(edges)
    fill_kinds(nodes)
    fill_edges(edges, {name: node["kind"] for name, (_, node) in known.items()})
    if not any(node["kind"] == "exit" for _, node in nodes):
        raise InputError(f"{source}: the building has no exit; name a node like 'Exit A', or give one the kind 'exit'")
    document = {
        "name": name,
        "nodes": [Node.parse(node, place) for place, node in nodes],
        "edges": [Edge.parse(edge, place) for place, edge in edges],
        "sight": seen or None if sight is None else sight,
    }
    return Building.parse(document, source)


def with_mentioned(nodes: list[Row], edges: list[Row]) -> list[Row]:
    """`nodes`, and after them those that only the edges of a table mention. Typed names vary, and are matched."""
    rows = {str(row.cells.get("id")): row for row in nodes}
    spellings = {_loosely(name): row.cells.get("id") for name, row in rows.items()}
    figures = {_as_figure(name): name for name in rows}
    added, varied = [], {}
    for place, edge in edges:
        for end in _ENDS:
            if (text := str(_end(edge, end, place))) in rows:
                continue
            if (usual := spellings.get(_loosely(text))) is not None:
                varied[text] = edge[end] = usual
                continue
            if (twin := figures.setdefault(_as_figure(text), text)) != text:
                if nodes:
                    raise InputError(
                        f"{place}: {text!r} is not in the table of nodes, but {twin!r} is; write both alike"
                    )
                assumed(f"{text!r} and {twin!r} are different nodes")
            rows[text], spellings[_loosely(text)] = Row(place, {"id": edge[end]}), edge[end]
            added.append(rows[text])
            require_few(len(rows), "nodes", place)
    if varied:
        assumed(f"other spellings name the same nodes: {some(list(varied))} for {some(list(varied.values()))}")
    if nodes and added:
        assumed(f"the table of nodes leaves out {counted(len(added), 'node')}: {some([r.cells['id'] for r in added])}")
    return nodes + added


def _loosely(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _as_figure(name: str) -> str:
    """What a spreadsheet makes of an id that looks like a number: 007 and 7.0 both become 7."""
    found = re.fullmatch(r"0*([0-9]+)(?:[.,]([0-9]*?)0*)?", name[:200])
    return f"{found[1]}.{found[2] or ''}" if found else name


def _end(edge: dict[str, Any], end: str, place: str) -> Any:
    if end not in edge:
        raise InputError(f"{place}: this edge has no {end}; give it one, or remove it")
    return edge[end]


def _listed(name: Any, known: dict[str, Row], place: str) -> Any:
    if str(name) not in known:
        raise InputError(f"{place}: {unknown('node', str(name)[:200], known)}")
    return known[str(name)].cells["id"]


def _seen(node: dict[str, Any], known: dict[str, Row]) -> list[Any]:
    """Take from a node the others that it sees: a list, one id, or ids parted by semicolons, bars or commas."""
    sees = node.pop("sees", [])
    if isinstance(sees, list | tuple):
        return list(sees)
    text = str(sees)
    names = [text] if text in known else re.split(r"[;|]" if re.search(r"[;|]", text) else ",", text)
    return [name.strip() for name in names if name.strip()]


def _two_way(edges: list[Row]) -> list[Row]:
    """Many files list each edge once in each direction. Where the two agree, they are one edge."""
    kept: dict[tuple[str, str], Row] = {}
    returns: dict[tuple[str, str], Row] = {}
    for row in edges:
        place, edge = row
        pair = source, target = str(edge["source"]), str(edge["target"])
        repeated = f"{place}: the edge between {source!r} and {target!r} is repeated from"
        if earlier := kept.get(pair) or returns.get(pair):
            raise InputError(f"{repeated} {earlier.place}; keep one (for two doors, add their flows)")
        if not (earlier := kept.get((target, source))):
            kept[pair] = row
        elif edge | {end: earlier.cells[end] for end in _ENDS} == earlier.cells:
            returns[pair] = row
        else:
            raise InputError(f"{repeated} {earlier.place}, with other values; edges are two-way, so keep one")
    if returns:
        assumed(f"an edge listed in both directions is one edge, whose flow they share: {len(returns):,} such")
    return list(kept.values())
