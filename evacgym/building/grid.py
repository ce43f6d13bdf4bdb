"""Buildings of cells, from grids. A cell holds one person, and is a step from each of the four beside it."""

import itertools
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from evacgym.building.model import Building
from evacgym.building.parts import MAX_NODES, Node
from evacgym.core.errors import InputError
from evacgym.core.notes import counted, dropped, some


class Cell(IntEnum):
    WALL = 0
    FLOOR = 1
    EXIT = 2
    STAIR = 3
    PERSON = 4
    THREAT = 5


class Sheet(NamedTuple):
    source: object
    cells: Int[np.ndarray, "rows columns"]
    first_line: int | None = None  # of the grid in its file; an image has none

    def place(self, row: int, column: int) -> str:
        """A cell's place, as a message gives it."""
        line = f"row {row + 1}" if self.first_line is None else f"line {self.first_line + row}"
        return f"{self.source}: {line}, cell {column + 1}"


_KINDS: dict[int, str] = {Cell.EXIT: "exit", Cell.STAIR: "stair"}


class Grid(NamedTuple):
    building: Building
    threats: list[str]  # the cells marked as such

    def scenario(self) -> dict[str, Any]:
        """The keys of a scenario that the grid gives. A marked threat harms only the cell that it is drawn on."""
        threat = {"threat": {"kind": "static", "nodes": self.threats, "reach": 0}} if self.threats else {}
        return {"building": self.building} | threat


def join_sheets(name: str, sheets: Sequence[Sheet], *, may_lose_most: bool = True, has_own_exits: bool = True) -> Grid:
    """Stairs join where one lies over another. Empty cells that have no way out are left out, as if walled up."""
    if (count := sum(np.count_nonzero(sheet.cells) for sheet in sheets)) > MAX_NODES:
        raise InputError(
            f"{sheets[0].source}: the grid has {count:,} free cells, and the limit is {MAX_NODES:,}; "
            "use larger cells (for an image, raise building.scale)"
        )
    places = np.concatenate([np.insert(np.argwhere(sheet.cells), 0, floor, 1) for floor, sheet in enumerate(sheets)])
    marks = np.concatenate([sheet.cells[sheet.cells != Cell.WALL] for sheet in sheets])
    pairs = _neighbours(places, marks)
    kept = _ways_out(sheets, places, marks, pairs)
    if 2 * kept.sum() < len(kept) and not may_lose_most:
        # Where the exits are only gaps that we found, the rest may be no more than the ground between buildings.
        keep = ". To keep only the rest, set building.connected=true" if has_own_exits else ""
        floor, row, column = places[~kept][np.sum(~kept) // 2]
        raise InputError(
            f"{sheets[0].source}: {np.sum(~kept):,} of its {len(kept):,} free cells have no route to an exit. "
            f"No door was found to the part at {sheets[floor].place(row, column)}; draw its doors as gaps in the "
            f"wall, lower building.scale if that closed them, or list them in building.exits{keep}"
        )

    ids = [f"f{floor}r{row + 1}c{column + 1}" for floor, row, column in places.tolist()]
    nodes = [
        {"id": cell, "kind": _KINDS.get(mark, "hall"), "capacity": 1, "people": int(mark == Cell.PERSON)}
        | {"x": column + 1, "y": -row - 1, "floor": floor}
        for cell, mark, (floor, row, column) in zip(ids, marks.tolist(), places.tolist(), strict=True)
    ]
    if lost := [Node.parse(nodes[cell], name) for cell in np.flatnonzero(~kept)]:
        threats = np.count_nonzero(marks[~kept] == Cell.THREAT)
        what = f"{counted(len(lost), 'cell')} with no route to an exit" + f", {threats} with a threat," * bool(threats)
        dropped(f"{what} can be left out: {some([node.id for node in lost], 3)}", lost)
        nodes = list(itertools.compress(nodes, kept))
    edges = [{"source": ids[a], "target": ids[b], "time": 1, "flow": 1} for a, b in pairs[kept[pairs[:, 0]]].tolist()]
    building = Building.parse({"name": name, "nodes": nodes, "edges": edges}, sheets[0].source)
    return Grid(building, [ids[cell] for cell in np.flatnonzero(kept & (marks == Cell.THREAT))])


def _neighbours(places: Int[np.ndarray, "cells 3"], marks: Int[np.ndarray, " cells"]) -> Int[np.ndarray, "edges 2"]:
    number = {place: cell for cell, place in enumerate(map(tuple, places.tolist()))}
    beyond = [
        (cell, number[other])
        for (floor, row, column), cell in number.items()
        for other in ((floor, row, column + 1), (floor, row + 1, column), (floor + 1, row, column))
        if other in number
    ]
    pairs = np.array(beyond, int).reshape(-1, 2)
    level = places[pairs[:, 0], 0] == places[pairs[:, 1], 0]
    return pairs[np.where(level, (marks[pairs] != Cell.EXIT).any(axis=1), (marks[pairs] == Cell.STAIR).all(axis=1))]


def _ways_out(
    sheets: Sequence[Sheet], places: np.ndarray, marks: np.ndarray, pairs: np.ndarray
) -> Bool[np.ndarray, " cells"]:
    """The cells from which an exit can be reached, with those exits. Nothing else that matters may be left over."""
    exits = pairs[marks[pairs] == Cell.EXIT]
    _, part = connected_components(sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(marks),) * 2), directed=False)
    if not exits.size:
        ground, free = sheets[0], np.flatnonzero((places[:, 0] == 0) & (marks == Cell.FLOOR))
        example = places[free[np.bincount(part)[part[free]].argmax()], 1:] + 1 if free.size else ("row", "column")
        lines = (
            f"lines {ground.first_line} to {ground.first_line + len(ground.cells) - 1}: " if ground.first_line else ""
        )
        rim = ", or make exits of the gaps in the outer wall with building.border=open" if ground.first_line else ""
        cause = "; draw one" if ground.first_line else ". No door was found in the outer wall; draw one as a gap"
        raise InputError(
            f"{ground.source}: {lines}there is no exit beside a free cell{cause}, or list some as "
            f"building.exits=[[{example[0]},{example[1]}]] would{rim}"
        )
    kept = np.isin(part, part[exits])
    climbing = pairs[places[pairs[:, 0], 0] != places[pairs[:, 1], 0]]
    for faulty, fault in (
        (
            (marks == Cell.STAIR) & ~np.isin(np.arange(len(marks)), climbing) & (len(sheets) > 1),
            "this stair has none above or below it; put one at the same row and column of the next floor",
        ),
        ((marks == Cell.PERSON) & ~kept, "no route leads from this person to an exit; open a door"),
        (~np.isin(places[:, 0], places[kept, 0]), "no route leads from this floor to an exit; add stairs"),
    ):
        if faulty.any():
            floor, row, column = places[faulty.argmax()]
            raise InputError(f"{sheets[floor].place(row, column)}: {fault}")
    return kept
