"""Filling what another program's file leaves out: kinds, times and flows. Each filling is reported."""

import re
from collections import defaultdict
from typing import Any

from evacgym.building.graph import KINDS
from evacgym.core.errors import InputError, unknown
from evacgym.core.notes import assumed, counted, some
from evacgym.formats.columns import Row

# Unhindered speeds in metres a second, and greatest flows in people a second for each metre of width, on the level
# and down stairs: from the International Maritime Organization's guidelines on evacuation analysis.
_SPEED = {"level": 1.2, "stair": 1.0}
_FLOW_PER_METRE = {"level": 1.3, "stair": 1.1}
# As in the generated buildings. An edge takes the lesser flow of its two ends.
_TIME = 3
_FLOW = {"room": 2, "hall": 20, "stair": 4, "exit": 4}

_WORDS = {
    "room": "room classroom office lab laboratory library gym cafeteria canteen kitchen toilet store auditorium",
    "hall": "hall hallway corridor passage passageway lobby foyer atrium junction aisle vestibule",
    "stair": "stair staircase stairway stairwell landing",
    "exit": "exit entrance outside egress",
}
_KIND_OF = {word + plural: kind for kind, words in _WORDS.items() for word in words.split() for plural in ("", "s")}
_ROOMS_CALLED_HALLS = re.compile(r"\b(assembly|concert|dining|exam|lecture|sports?|study) hall\b")


def kind_in(name: object) -> str | None:
    """The kind that a name gives. Its last such word decides: 'Exit corridor' is a hall, and so is 'Hall to exit'."""
    words = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)))).casefold()
    subject = re.split(r" (?:to|by|at|near|of|from|outside|before|beside) ", _ROOMS_CALLED_HALLS.sub("room", words))[0]
    return next((_KIND_OF[word] for word in reversed(subject.split()) if word in _KIND_OF), None)


def fill_kinds(nodes: list[Row]) -> None:
    guessed = defaultdict(list)
    for place, node in nodes:
        label = node.pop("label", "")
        if (given := node.get("kind")) in KINDS:
            continue
        if given is None:
            named = kind_in(label) or kind_in(node["id"])
            node["kind"] = named or "room"
            guessed[node["kind"], "going by the name" if named else "for want of a kind"].append(node["id"])
        elif kind := kind_in(given):
            node["kind"] = kind
        else:
            raise InputError(f"{place}: {unknown('kind', str(given)[:60], KINDS)}")
    for (kind, reason), names in guessed.items():
        assumed(f"{counted(len(names), kind)}, {reason}: {some(names)}")


def fill_edges(edges: list[Row], kinds: dict[str, str]) -> None:
    filled: dict[str, list[str]] = defaultdict(list)
    for place, edge in edges:
        ends = kinds[str(edge["source"])], kinds[str(edge["target"])]
        way = "stair" if "stair" in ends else "level"
        for key, (value, how) in (("time", _time(edge, way)), ("flow", _flow(edge, way, ends))):
            if key not in edge:
                if value <= 0:
                    raise InputError(f"{place}: {how} gives {value:g}; it must be positive")
                edge[key] = value
                filled[how].append(f"{edge['source']} – {edge['target']}")
        for key in ("length", "width", "weight"):
            edge.pop(key, None)
    for how, names in filled.items():
        assumed(f"{how}, for {counted(len(names), 'edge')}: {some(names, 3)}")


def _time(edge: dict[str, Any], way: str) -> tuple[float, str]:
    if "length" in edge:
        return round(edge["length"] / _SPEED[way], 3), f"time from length at {_SPEED[way]} m/s"
    if "weight" in edge:
        return edge["weight"], "time from weight, taken as seconds"
    return _TIME, f"a time of {_TIME} s"


def _flow(edge: dict[str, Any], way: str, ends: tuple[str, str]) -> tuple[float, str]:
    if "width" in edge:
        rate = _FLOW_PER_METRE[way]
        return round(edge["width"] * rate, 3), f"flow from width at {rate} people/s a metre"
    flow = min(_FLOW[kind] for kind in ends)
    return flow, f"a flow of {flow} people/s"
