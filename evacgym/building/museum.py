"""A fictional museum of cells, of the size of the one in the paper of Nadimpalli, Sudijono and Tomlin (2019)."""

from functools import cache

import numpy as np

from evacgym.building.grid import Cell, Sheet, join_sheets
from evacgym.building.model import Building

# Each # is a square gallery, with a door to each one beside it: a ring round a court, and two wings.
_FLOORS = (
    ("###########", "#..#...#..#", "#..#####..#", "#....#....#", "#.........#"),
    ("###########", "#..#...#..#", "#..#####..#", "#.........#", "#.........#"),
    ("###########", "#..#...#..#", "#..#####..#"),
)
_PITCH, _DOOR = 12, slice(4, 9)  # cells from wall to wall, and the part of a wall that is door
_STAIRS = (1, 5, 9)  # the galleries with flights in their north wall
_FLIGHTS = (slice(2, 5), slice(8, 11))  # from each floor to the next
_EXITS = ((4, 5), (5, 0))  # the walls with a way out: south of the entrance hall, and of the west wing
_PEOPLE = 500


@cache
def museum() -> Building:
    cells = np.zeros((len(_FLOORS), 5 * _PITCH + 1, 11 * _PITCH + 1), np.int8)

    def gallery(floor: int, row: int, column: int) -> np.ndarray:
        """A gallery's cells, with its north and west walls."""
        return cells[floor, row * _PITCH :, column * _PITCH :][:_PITCH, :_PITCH]

    built = {
        (f, r, c) for f, rows in enumerate(_FLOORS) for r, row in enumerate(rows) for c in range(11) if row[c] == "#"
    }
    for floor, row, column in built:
        gallery(floor, row, column)[1:, 1:] = Cell.FLOOR
        if (floor, row - 1, column) in built:
            gallery(floor, row, column)[0, _DOOR] = Cell.FLOOR
        if (floor, row, column - 1) in built:
            gallery(floor, row, column)[_DOOR, 0] = Cell.FLOOR
    for column in _STAIRS:
        for floor, flight in enumerate(_FLIGHTS):
            gallery(floor, 0, column)[0, flight] = gallery(floor + 1, 0, column)[0, flight] = Cell.STAIR
    for row, column in _EXITS:
        gallery(0, row, column)[0, _DOOR] = Cell.EXIT
    # NumPy promises that RandomState's draws never change.
    cells.flat[np.random.RandomState(0).choice(np.flatnonzero(cells == Cell.FLOOR), _PEOPLE, False)] = Cell.PERSON
    return join_sheets("museum", [Sheet("museum", floor) for floor in cells]).building
