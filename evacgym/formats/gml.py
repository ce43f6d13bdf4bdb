"""GML, the Graph Modelling Language.

NetworkX's own reader forgets the order of edges, by which the rules break ties, and takes only ASCII.
"""

import html
import re
from pathlib import Path
from typing import Any

from evacgym.building.model import Building
from evacgym.core.errors import InputError
from evacgym.core.notes import assumed, some, understood
from evacgym.core.syntax import MAX_DEPTH, MAX_VALUES, Numeral, fence_cause, too_deep, too_many, whole_or_text
from evacgym.formats.doubts import doubt_groups
from evacgym.formats.nx import Attributes, from_graph, mirrored, named_by_labels
from evacgym.formats.reading import Reading

Pairs = list[tuple[str, Any]]  # a key may be repeated; a value may be more pairs

_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_DRAWS_DOWNWARDS = re.compile("yFiles|yEd|Cytoscape", re.IGNORECASE)


def read_gml(text: str, reading: Reading) -> Building:
    path = reading.source
    document = _parse(text, path)
    graphs = _blocks(document, "graph")
    if len(graphs) != 1:
        raise InputError(f"{path}: expected GML that holds one 'graph [ ... ]', and found {len(graphs)}")
    understood(f"{path.name} is GML")
    y_runs_down = any(key.lower() == "creator" and _DRAWS_DOWNWARDS.search(str(value)) for key, value in document)
    nodes = [_drawn(block, y_runs_down) | _attributes(block) for block in _blocks(graphs[0], "node")]
    edges = [_attributes(block) for block in _blocks(graphs[0], "edge")]
    _doubt_blocks(_blocks(graphs[0], "node") + _blocks(graphs[0], "edge"))
    doubt_groups([node.get("label", node.get("id")) for node in nodes if node.get("isGroup")])
    nodes = [node for node in nodes if not node.get("isGroup")]
    named_by_labels(nodes, edges, r"-?\d+")
    return from_graph(reading, {key: value for key, value in graphs[0] if not isinstance(value, list)}, nodes, edges)


def _blocks(pairs: Pairs, name: str) -> list[Pairs]:
    return [value for key, value in pairs if key.lower() == name and isinstance(value, list)]


def _doubt_blocks(parts: list[Pairs]) -> None:
    """A block inside a node or an edge may hold its floor or its length."""
    inner = dict.fromkeys(key for pairs in parts for key, value in pairs if isinstance(value, list))
    if unread := [key for key in inner if not key.lower().endswith("graphics")]:
        assumed(f"what is in the brackets of {some(unread)} can be left out; move any value that matters out of them")


def _drawn(pairs: Pairs, y_runs_down: bool) -> Attributes:
    place = {key: value for block in _blocks(pairs, "graphics") for key, value in block if key in ("x", "y")}
    return mirrored(place) if y_runs_down else place


def _attributes(pairs: Pairs) -> Attributes:
    given: dict[str, list[Any]] = {}
    for key, value in pairs:
        if not isinstance(value, list):
            given.setdefault(key, []).append(value)
    # A repeated key is how GML writes a list.
    return {key: values[0] if len(values) == 1 else values for key, values in given.items()}


def _parse(text: str, path: Path) -> Pairs:
    blocks: list[Pairs] = [[]]
    key = None
    for number, match in enumerate(_TOKEN.finditer(text)):
        if number > MAX_VALUES:
            raise too_many(path)
        if (token := match[0]).startswith("#"):
            continue
        if key is None and token == "]" and len(blocks) > 1:
            blocks.pop()
        elif key is None and token[0].isalpha():
            key = token
        elif key is None or token in ("]", '"'):
            line, wanted = text.count("\n", 0, match.start()) + 1, f"a value for {key!r:.60}" if key else "a key"
            fault = f"line {line}: expected {wanted}, and found {token!r:.60}"
            raise InputError(f"{path}: not valid GML: {fault}{fence_cause(text)}")
        else:
            blocks[-1].append((key, value := [] if token == "[" else _value(token)))
            key = None
            if isinstance(value, list):
                blocks.append(value)
                if len(blocks) > MAX_DEPTH + 1:
                    raise too_deep(path)
    if key or len(blocks) > 1:
        raise InputError(f"{path}: not valid GML: it ends too soon; close every '[' with ']'")
    return blocks[0]


def _value(token: str) -> Any:
    if token.startswith('"'):
        return whole_or_text(re.sub(r"&#?\w{1,32};", lambda entity: html.unescape(entity[0]), token[1:-1]))
    try:
        return value if isinstance(value := whole_or_text(token), int) else Numeral(token)
    except ValueError:
        return token
