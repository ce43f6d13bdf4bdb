"""From rows of nodes and edges, whatever file they came from, to a building."""

import re
import unicodedata
from collections import Counter, defaultdict
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from evacgym.building.model import Building
from evacgym.building.parts import Edge, Node, require_few
from evacgym.core.errors import InputError, unknown
from evacgym.core.notes import assumed, counted, dropped, some
from evacgym.formats.doubts import doubt_exits
from evacgym.formats.gaps import fill_edges, fill_floors, fill_kinds
from evacgym.formats.reading import Reading
from evacgym.formats.tables.columns import Row

_ENDS = ("source", "target")
Part = TypeVar("Part", Node, Edge)


def assemble(reading: Reading, name: object, nodes: list[Row], edges: list[Row], sight: Any = None) -> Building:
    """The rows have been through `interpret`, and `nodes` lists every node."""
    for key, where in reading.settings.columns.items():
        if ("columns", key) not in reading.used:
            reading.fault("columns", f"{reading.source}: building.columns: no column {where!r} was found for {key}")
    known = _by_id(nodes, reading)
    _respell(edges, known)
    nodes, edges = list(known.values()), _joining(edges, known, reading)
    seen = [
        [node["id"], known[str(other)].cells["id"]]
        for place, node in nodes
        for other in _seen(node, known)
        if _is_listed(other, known, place, reading)
    ]
    degree = Counter(str(edge[end]) for _, edge in edges for end in _ENDS)
    guessed_exits = fill_kinds(nodes, degree, reading)
    fill_floors(nodes, reading)
    doubt_exits(guessed_exits, nodes, degree)
    _require_exit(known, degree, reading)
    edges = _two_way(edges, reading)
    fill_edges(edges, {key: row.cells for key, row in known.items()}, reading)
    cut_off = _cut_off(known, edges, reading)
    for _, node in nodes:
        node.pop("width", None)
    whole_nodes, whole_edges = _parsed(Node, nodes, reading), _parsed(Edge, _merged(edges), reading)
    reading.stop_at_faults()

    sight = seen or None if sight is None else sight
    if cut_off:
        lost = [node for node in whole_nodes if str(node.id) in cut_off]
        what = (
            f"{counted(len(lost), 'node')} with no route to an exit, and {sum(each.people for each in lost):,} people"
        )
        parts = [*lost, *(edge for edge in whole_edges if str(edge.source) in cut_off)]
        dropped(f"{what} there, can be left out: {some([node.id for node in lost])}", parts)
        if isinstance(sight, list) and all(isinstance(group, list) for group in sight):
            sight = [[each for each in group if str(each) not in cut_off] for group in sight]
    document = {
        "name": name,
        "nodes": [node for node in whole_nodes if str(node.id) not in cut_off],
        "edges": [edge for edge in whole_edges if str(edge.source) not in cut_off],
        "sight": sight,
    }
    building = Building.parse(document, reading.source)
    reading.warn_of_unused()
    return building


def _by_id(nodes: list[Row], reading: Reading) -> dict[str, Row]:
    known: dict[str, Row] = {}
    for row in nodes:
        if (name := row.cells.get("id")) is None:
            if "id" not in row.cells:
                reading.fault("no id", f"{row.place}: this node has no id; give it one")
        elif (first := known.setdefault(str(name), row)) is not row and not reading.merges:
            reading.fault("ids", f"{row.place}: the id {name!r} is repeated from {first.place}; rename one", merge=True)
    if reading.merges and len(known) < len(nodes):
        assumed(f"of nodes with one id, the first stands for all: {len(nodes) - len(known):,} left out")
    return known


def _respell(edges: list[Row], known: dict[str, Row]) -> None:
    """Typed names vary in case, spacing and the form of their accents."""
    spellings = {_loosely(name): row.cells["id"] for name, row in known.items()}
    varied = {}
    for _, edge in edges:
        for end in _ENDS:
            if edge.get(end) is None or (text := str(edge[end])) in known:
                continue
            if _loosely(text) in spellings:
                varied[text] = edge[end] = spellings[_loosely(text)]
    if varied:
        assumed(f"other spellings name the same nodes: {some(list(varied))} for {some(list(varied.values()))}")


def _joining(edges: list[Row], known: dict[str, Row], reading: Reading) -> list[Row]:
    """The edges that join two listed nodes. An end of None was unreadable, which is a fault already."""
    kept, loops = [], []
    for row in edges:
        place, edge = row
        if missing := [end for end in _ENDS if end not in edge]:
            reading.fault("no end", f"{place}: this edge has no {missing[0]}; give it one, or remove it")
        elif all(edge[end] is not None and _is_listed(edge[end], known, place, reading) for end in _ENDS):
            edge |= {end: known[str(edge[end])].cells["id"] for end in _ENDS}
            if edge["source"] == edge["target"]:
                loops.append(edge["source"])
            else:
                kept.append(row)
    if loops:
        assumed(f"an edge from a node to itself can be left out: {some(loops)}")
    if reading.settings.connected and (strays := len(edges) - len(kept) - len(loops)):
        assumed(f"{counted(strays, 'edge')} to nodes that are not listed can be left out")
    return kept


def _is_listed(name: Any, known: dict[str, Row], place: str, reading: Reading) -> bool:
    if str(name) not in known and not reading.settings.connected:
        # The search for a near name is slow, and only the first few faults are shown.
        fault = unknown("node", str(name)[:200], known) if reading.shows("strays") else name
        reading.fault("strays", f"{place}: {fault}", connected=True)
    return str(name) in known


def _require_exit(known: dict[str, Row], degree: Counter[str], reading: Reading) -> None:
    for name in reading.settings.exits:
        if str(name) not in known:
            reading.fault("exits", f"{reading.source}: building.exits: {unknown('node', name, known)}")
    if any(node["kind"] == "exit" for _, node in known.values()):
        return
    fault = f"{reading.source}: the building has no exit; name a node like 'Exit A', or give one the kind 'exit'"
    if not (empty := [node for name, (_, node) in known.items() if degree[name] and not node.get("people")]):
        return reading.fault("exits", fault)
    guess = min(empty, key=lambda node: (abs(node.get("floor", 0)), degree[str(node["id"])], node["kind"] == "room"))
    guess["kind"] = "exit"
    hint = f". Or list them in building.exits, for which {guess['id']!r:.60} is only an example"
    reading.fault("exits", fault + hint, exits=[guess["id"]])


def _cut_off(known: dict[str, Row], edges: list[Row], reading: Reading) -> set[str]:
    number, exits = {name: index for index, name in enumerate(known)}, [n["kind"] == "exit" for _, n in known.values()]
    if not any(exits):
        return set()
    ends = np.array([[number[str(edge[end])] for _, edge in edges] for end in _ENDS], int)
    _, part = connected_components(sparse.coo_array((np.ones(len(edges)), ends), (len(known),) * 2), directed=False)
    names = [name for name, kept in zip(known, np.isin(part, part[exits]), strict=True) if not kept]
    if names and not reading.settings.connected:
        fault = f"no route leads to an exit from {some(names)}, of {len(known):,} nodes; add the missing edge"
        reading.fault("routes", f"{reading.source}: {fault}", connected=True)
    return set(names)


def _parsed(part: type[Part], rows: list[Row], reading: Reading) -> list[Part]:
    parts = []
    for place, cells in rows:
        try:
            parts.append(part.parse({k: float(v) if k in ("x", "y") else v for k, v in cells.items()}, place))
        except InputError as error:
            reading.fault(part.__name__, error)
    return parts


def with_mentioned(nodes: list[Row], edges: list[Row], reading: Reading) -> list[Row]:
    """`nodes`, and after them those that only the edges of a table mention, each as it is first spelled."""
    rows = {str(row.cells.get("id")): row for row in nodes}
    spellings = {_loosely(name) for name in rows}
    figures = {_as_figure(name): name for name in rows}
    added = []
    for place, edge in edges:
        for end in _ENDS:
            if edge.get(end) is None or (text := str(edge[end])) in rows:
                continue
            if _loosely(text) in spellings:
                continue
            if (twin := figures.setdefault(_as_figure(text), text)) != text:
                if nodes:
                    fault = f"{place}: {text!r} is not in the table of nodes, but {twin!r} is; write both alike"
                    reading.fault("figures", fault)
                assumed(f"{text!r} and {twin!r} are different nodes")
            rows[text] = Row(place, {"id": edge[end]})
            spellings.add(_loosely(text))
            added.append(rows[text])
            require_few(len(rows), "nodes", place)
    if nodes and added:
        assumed(f"the table of nodes leaves out {counted(len(added), 'node')}: {some([r.cells['id'] for r in added])}")
    return nodes + added


def _loosely(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _as_figure(name: str) -> str:
    """What a spreadsheet makes of an id that looks like a number: 007 and 7.0 both become 7."""
    found = re.fullmatch(r"0*([0-9]+)(?:[.,]([0-9]*?)0*)?", name[:200])
    return f"{found[1]}.{found[2] or ''}" if found else name


def _seen(node: dict[str, Any], known: dict[str, Row]) -> list[Any]:
    """Take from a node the others that it sees: a list, one id, or ids parted by semicolons, bars or commas."""
    sees = node.pop("sees", [])
    if isinstance(sees, list | tuple):
        return list(sees)
    text = str(sees)
    names = [text] if text in known else re.split(r"[;|]" if re.search(r"[;|]", text) else ",", text)
    return [name.strip() for name in names if name.strip()]


def _two_way(edges: list[Row], reading: Reading) -> list[Row]:
    """Many files list each edge once in each direction. Where the two agree, they are one edge."""
    firsts: dict[tuple[str, str], Row] = {}
    kept, returns = [], 0
    for row in edges:
        place, edge = row
        pair = source, target = str(edge["source"]), str(edge["target"])
        twin, back = firsts.get(pair), firsts.get((target, source))
        firsts.setdefault(pair, row)
        if back and not twin and edge | {end: back.cells[end] for end in _ENDS} == back.cells:
            returns += 1
            if not reading.merges:
                continue
        elif (earlier := twin or back) and not reading.merges:
            mend = "; keep one (for two doors, add their flows)" if twin else ", with other values; keep one"
            fault = f"{place}: the edge between {source!r} and {target!r} is repeated from {earlier.place}{mend}"
            reading.fault("repeats", fault, merge=True)
        kept.append(row)
    if returns:
        assumed(f"an edge listed in both directions is one edge, whose flow they share: {returns:,} such")
    one_way = [f"{source} – {target}" for source, target in firsts if (target, source) not in firsts]
    if 0 < len(one_way) <= returns:
        assumed(f"edges are two-way, though these are listed in only one direction: {some(one_way)}")
    return kept


def _merged(edges: list[Row]) -> list[Row]:
    """Repeats in one direction are doors side by side. Those in the other direction are the same doors again."""
    alike: dict[frozenset[str], list[Row]] = defaultdict(list)
    for row in edges:
        alike[frozenset(str(row.cells[end]) for end in _ENDS)].append(row)
    changed = []
    for (_, first), *others in (rows for rows in alike.values() if len(rows) > 1):
        all_of_them, flows = [first, *(row.cells for row in others)], defaultdict[str, float](float)
        for edge in all_of_them:
            flows[str(edge["source"])] += edge["flow"]
        merged = {"time": min(edge["time"] for edge in all_of_them), "flow": round(max(flows.values()), 9)}
        if any(edge | merged != edge for edge in all_of_them):
            changed.append(f"{first['source']} – {first['target']}")
        first |= merged
    if changed:
        assumed(f"repeated edges are one, with the least time and the flows of one direction added: {some(changed)}")
    return [rows[0] for rows in alike.values()]
