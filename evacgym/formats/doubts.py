"""What a file says that a building cannot hold, or that may mean something else. Each doubt is told."""

from collections import Counter
from collections.abc import Mapping, Sequence

from evacgym.core.notes import assumed, counted, some
from evacgym.formats.tables.cells import squeeze
from evacgym.formats.tables.columns import Row

YES, _NO = {"true", "yes", "y", "1", "10"}, {"false", "no", "n", "0", "00"}  # as `squeeze` leaves them
_DIRECTED = {"directed", "oneway", "forward", "backward"}
# For each heading, the values that make an edge one-way.
_ONE_WAY = {
    **dict.fromkeys(("directed", "isdirected", "oneway", "isoneway", "unidirectional"), YES),
    **dict.fromkeys(("bidirectional", "isbidirectional", "twoway"), _NO),
    **dict.fromkeys(("type", "direction"), _DIRECTED),
}
_SORTS = ("type", "kind", "class", "category", "relation", "relationship", "interaction")  # how such headings end
_STATES = ("status", "blocked", "locked", "closed", "open", "passable", "walkable", "traversable")
_UNIT_KEYS = ("unit", "units", "scale")
_OUR_UNITS = {"", "none", "1", "10", "m", "metre", "metres", "meter", "meters", "s", "second", "seconds"}
_WHOLES = {"storey", "buildingstorey", "ifcbuildingstorey", "floor", "level", "building", "ifcbuilding", "ifcsite"}


def doubt_rows(rows: Sequence[Row], table: str) -> None:
    """The rows are as the file has them, under its own headings."""
    headings = dict.fromkeys(heading for row in rows for heading in row.cells)
    for heading in headings:
        name = squeeze(heading)
        if table == "edges" and name in _ONE_WAY:
            _doubt_directions(rows, heading)
        if table == "edges" and name.endswith(_SORTS + _STATES):
            _doubt_sorts(rows, heading)
        if table == "nodes" and name.endswith(_SORTS):
            _doubt_wholes(rows, heading)
        if name.endswith(_UNIT_KEYS):
            _doubt_unit(heading, [row.cells.get(heading) for row in rows])


def doubt_graph(about: Mapping[str, object]) -> None:
    if about.get("directed"):
        assumed("edges are two-way, though the graph is directed")
    for key, value in about.items():
        if squeeze(key).endswith(_UNIT_KEYS):
            _doubt_unit(key, [value])


def doubt_groups(names: Sequence[object]) -> None:
    if names:
        assumed(
            f"groups of nodes can be left out, and give no floors: {some(names)}; give each node a 'floor' for that"
        )


def _doubt_unit(key: str, values: Sequence[object]) -> None:
    if others := [value for value in values if squeeze(value) not in _OUR_UNITS]:
        assumed(
            f"bare numbers are metres and seconds, though {key!r} says {others[0]!r:.60}; "
            "give building.scale, or put the unit in a name, as in 'length (ft)'"
        )


def _doubt_directions(rows: Sequence[Row], heading: str) -> None:
    marks = _ONE_WAY[squeeze(heading)]
    if one_way := [row for row in rows if squeeze(row.cells.get(heading)) in marks]:
        count = counted(len(one_way), "edge")
        assumed(f"edges are two-way, though {heading!r} marks {count} as directed, the first at {one_way[0].place}")


def _doubt_sorts(rows: Sequence[Row], heading: str) -> None:
    sorts = list(dict.fromkeys(str(row.cells.get(heading, "")) for row in rows))
    if len(sorts) > 1:
        assumed(
            f"every kind of edge can be walked, whatever its {heading!r}: {some(sorts, 12)}; "
            "remove any that is no way for people, such as one from a storey to a room that it contains"
        )


def _doubt_wholes(rows: Sequence[Row], heading: str) -> None:
    if wholes := [row for row in rows if squeeze(row.cells.get(heading)) in _WHOLES]:
        sort = wholes[0].cells[heading]
        assumed(
            f"people can walk through {counted(len(wholes), 'node')} whose {heading!r} is like {sort!r:.60}, "
            f"the first at {wholes[0].place}; remove any that only groups others, with its edges"
        )


def doubt_exits(guessed: Sequence[Row], nodes: Sequence[Row], degree: Counter[str]) -> None:
    """A word such as 'entrance' makes an exit, though it may mean the door of a room."""
    floors = {node.cells.get("floor", 0) for node in nodes}
    ground = min(floors, key=lambda floor: (floor < 0, abs(floor)), default=0)
    off_ground, between = [], []
    for _, node in guessed:
        if "floor" in node and node["floor"] != ground:
            off_ground.append(f"{node['id']} on floor {node['floor']}")
        elif degree[str(node["id"])] > 1 and not squeeze(node["id"]).startswith("exit"):
            between.append(node["id"])
    mend = "give any inner door the kind 'door', and list the true exits in building.exits"
    if off_ground:
        assumed(f"these are exits, though not on floor {ground}: {some(off_ground, 12)}; {mend}")
    if between:
        assumed(f"these are exits, though each lies between other nodes: {some(between, 12)}; {mend}")
