"""Filling what another program's file leaves out: kinds, floors, times and flows. Each filling is reported."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from evacgym.building.graph import KINDS
from evacgym.building.parts import MAX_SECONDS
from evacgym.core.errors import unknown
from evacgym.core.notes import assumed, counted, some
from evacgym.formats.reading import Reading
from evacgym.formats.tables.cells import Measured
from evacgym.formats.tables.columns import Row

Cells = dict[str, Any]

# Unhindered speeds in metres a second, and greatest flows in people a second for each metre of width, on the level
# and down stairs: from the International Maritime Organization's guidelines on evacuation analysis.
_SPEED = {"level": 1.2, "stair": 1.0}
_FLOW_PER_METRE = {"level": 1.3, "stair": 1.1}
# As in the generated buildings. An edge takes the lesser flow of its two ends.
_TIME = 3
_FLOW = {"room": 2, "hall": 20, "stair": 4, "exit": 4}


def _kinds_of(**words: str) -> dict[str, str]:
    return {word + plural: kind for kind, some in words.items() for word in some.split() for plural in ("", "s")}


_KIND_OF = _kinds_of(
    room="room classroom office lab laboratory library gym cafeteria canteen kitchen toilet store auditorium",
    hall="hall hallway corridor passage passageway lobby foyer atrium junction aisle vestibule",
    stair="stair staircase stairway stairwell landing",
    exit="exit entrance outside egress",
)
# These count only in a node's kind, and only where it has none of the words above: an 'exit door' is an exit.
_WEAKER = _kinds_of(
    room="conf conference meeting restroom bathroom washroom wc bedroom ward shop storage closet",
    hall="door doorway gate opening intersection crossing waypoint path walkway ramp",
    stair="elevator lift escalator",
)
_ROOMS_CALLED_HALLS = re.compile(r"\b(assembly|concert|dining|exam|lecture|sports?|study) hall\b")
_FLOORS = {
    0: re.compile(r"(?:floor|level)?(?:g|gf|ground)(?:floor|level)?()"),
    1: re.compile(r"(?:f|l|fl|lvl|floor|level|storey|story)?(-?\d{1,4})(?:st|nd|rd|th)?(?:f|fl|floor|level)?"),
    -1: re.compile(r"(?:b|basement)(\d{0,4})f?"),
}


def _words(name: object) -> str:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", str(name)))
    return " ".join(re.findall(r"[^\W\d_]+", parted)).casefold()


def kind_in(name: object, kinds: Mapping[str, str] = _KIND_OF) -> str | None:
    """The kind that a name gives. Its last such word decides: 'Exit corridor' is a hall, and so is 'Hall to exit'."""
    words = _ROOMS_CALLED_HALLS.sub("room", _words(name))
    subject = re.split(r" (?:to|by|at|near|of|from|outside|before|beside) ", words)[0]
    return next((kinds[word] for word in reversed(subject.split()) if word in kinds), None)


def _spelled(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).strip()


def _chosen(reading: Reading, key: str, value: Any) -> Any:
    """What the user's `kinds` or `floors` make of a value."""
    for name, meaning in getattr(reading.settings, key).items():
        if str(name).casefold() == _spelled(value).casefold():
            reading.used.add((key, str(name)))
            return meaning
    return None


def fill_kinds(nodes: list[Row], degree: Counter[str], reading: Reading) -> list[Row]:
    """Returns the exits that are guesses, as neither the file nor the user calls them just that.

    It also takes the width from a node that is neither a door nor an exit, since that is no limit on a flow.
    """
    guessed_exits = []
    guessed, strange, wide, shared = defaultdict(list), defaultdict(list), [], []
    exits = {str(name) for name in reading.settings.exits}
    for row in nodes:
        node = row.cells
        label, given = node.pop("label", ""), node.get("kind")
        if str(node["id"]) in exits:
            _chosen(reading, "kinds", given)
            node["kind"] = "exit"
        elif given is None:
            named = kind_in(label) or kind_in(node["id"])
            node["kind"] = named or "room"
            guessed[node["kind"], "going by the name" if named else "for want of a kind"].append(node["id"])
        elif kind := _chosen(reading, "kinds", given) or _KIND_OF.get(_words(given)):
            node["kind"] = kind
        elif kind := kind_in(given) or kind_in(given, _WEAKER):
            node["kind"] = kind
            guessed[kind, f"going by the kind {given!r:.60}"].append(node["id"])
        else:
            strange[_spelled(given)[:200]].append(row)
        is_said = str(node["id"]) in exits or _words(given) == "exit" or _chosen(reading, "kinds", given)
        if node["kind"] == "exit" and not is_said:
            guessed_exits.append(row)
        is_door = re.search(r"door|\bgate|opening", _words((given, label, node["id"])))
        if "width" in node and node["kind"] != "exit" and not is_door:
            wide.append(node["id"])
            del node["width"]
        elif "width" in node and degree[str(node["id"])] > (1 if node["kind"] == "exit" else 2):
            shared.append(node["id"])
    for given, rows in strange.items():
        guess = "room" if sum(degree[str(node["id"])] for _, node in rows) < 2 * len(rows) else "hall"
        reading.fault("kinds", f"{rows[0].place}: {unknown('kind', given[:60], KINDS)}", kinds={given: guess})
        for _, node in rows:
            node["kind"] = guess
    for (kind, reason), names in guessed.items():
        assumed(f"{counted(len(names), kind)}, {reason}: {some(names)}")
    if wide:
        assumed(f"a width can be left out where a node is neither a door nor an exit: {some(wide)}")
    if shared:
        assumed(f"each edge of a door has its whole width, so together they may pass more: {some(shared)}")
    return guessed_exits


def fill_floors(nodes: list[Row], reading: Reading) -> None:
    strange: dict[str, list[Row]] = defaultdict(list)
    hyphened = {}
    for row in (each for each in nodes if "floor" in each.cells):
        given = row.cells.pop("floor")
        floor = _chosen(reading, "floors", given)
        if floor is None:
            floor = _floor_in(given)
            if floor is not None and re.search(r"[A-Za-z]-\d", str(given)):
                hyphened[given] = floor
        if floor is None:
            strange[_spelled(given)[:200]].append(row)
        else:
            row.cells["floor"] = floor
    if hyphened:
        floors = f"{some(list(hyphened))} as {some(list(hyphened.values()))}"
        assumed(f"a hyphen may or may not be a minus, and floors are read thus: {floors} (building.floors)")
    highest = max((node.get("floor", -1) for _, node in nodes), default=-1)
    for guess, (given, rows) in enumerate(strange.items(), highest + 1):
        fault = f"{rows[0].place}: unknown floor {given!r:.60}; give it a whole number"
        reading.fault("floors", fault, floors={given: min(guess, 1000)})


def _floor_in(given: Any) -> int | None:
    if not isinstance(given, str):
        return int(given) if given.is_integer() else None
    for sign, pattern in _FLOORS.items():
        if found := pattern.fullmatch(re.sub(r"[\s_]+|(?<=[a-z]{5})-(?=\d)", "", given.casefold())):
            return sign * int(found[1] or 1)
    return None


def fill_edges(edges: list[Row], nodes: Mapping[str, Cells], reading: Reading) -> None:
    filled: dict[str, list[str]] = defaultdict(list)
    for place, edge in edges:
        ends = nodes[str(edge["source"])], nodes[str(edge["target"])]
        way = "stair" if any(end["kind"] == "stair" for end in ends) else "level"
        time, how = _time(edge, way, ends, reading)
        if 0 <= time < 0.001:
            time, how = 1, "a walk of no length takes 1 s, the least that any takes"
        elif time > MAX_SECONDS and "length" in edge and "time" not in edge:
            fault = f"a walk of {time * _SPEED[way]:,.0f} m takes over the limit of {MAX_SECONDS:,} s"
            reading.fault(
                "lengths", f"{place}: {fault}; give the metres in a unit, as building.scale=0.001 does for mm"
            )
            time = _TIME
        flow, why = _flow(edge, way, ends, reading)
        for note in filter(None, (how, why)):
            filled[note].append(f"{edge['source']} – {edge['target']}")
        edge |= {"time": float(time), "flow": float(flow)}
        for key in ("length", "width", "weight"):
            edge.pop(key, None)
    for note, names in filled.items():
        assumed(f"{note}, for {counted(len(names), 'edge')}: {some(names, 3)}")


def _time(edge: Cells, way: str, ends: tuple[Cells, Cells], reading: Reading) -> tuple[float, str]:
    speed, scale = _SPEED[way], reading.settings.scale

    def metres(value: float) -> float:
        if isinstance(value, Measured) or not scale:
            return value
        reading.used.add(("scale", ""))
        return value * scale

    if "time" in edge:
        return edge["time"], ""
    if "length" in edge:
        return round(metres(edge["length"]) / speed, 3), f"time from length at {speed} m/s"
    if "weight" in edge:
        return edge["weight"], "time from weight, taken as seconds"
    figures = [end[axis] for end in ends for axis in "xy" if axis in end]
    if len(figures) < 4:
        return _TIME, f"a time of {_TIME} s"
    if not scale and not all(isinstance(each, Measured) for each in figures):
        return _TIME, f"a time of {_TIME} s, as x and y have no unit (building.scale=1 takes them as metres)"
    points = [metres(each) for each in figures]
    time = round(math.dist(points[:2], points[2:]) / speed, 3)
    if ends[0].get("floor", 0) != ends[1].get("floor", 0) and time < _TIME:
        return _TIME, f"a time of {_TIME} s between floors"
    return time, f"time from positions at {speed} m/s"


def _flow(edge: Cells, way: str, ends: tuple[Cells, Cells], reading: Reading) -> tuple[float, str]:
    rate, boundary = _FLOW_PER_METRE[way], reading.settings.boundary
    if widths := [each["width"] for each in (ends if "flow" in edge else (*ends, edge)) if "width" in each]:
        reading.used.add(("boundary", ""))
        if 0 < min(widths) <= boundary:
            where = f"{reading.source}: {edge['source']} – {edge['target']}"
            reading.fault("widths", f"{where}: building.boundary leaves nothing of a width of {min(widths):g} m")
            return 1, ""
        if (flow := round((min(widths) - boundary) * rate, 3)) < edge.get("flow", math.inf):
            used = f"all but {boundary:g} m" if boundary else "all"
            return flow, f"flow from width at {rate} people/s a metre, with {used} of it in use (building.boundary)"
    if "flow" in edge:
        return edge["flow"], ""
    flow = min(_FLOW[end["kind"]] for end in ends)
    return flow, f"a flow of {flow} people/s"
