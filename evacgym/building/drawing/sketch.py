"""A floor plan in characters, for the terminal."""

import numpy as np

from evacgym.building.drawing.floor_plan import between_floors, plan_of
from evacgym.building.graph import KINDS, Graph

_COLUMNS, _ROWS = 78, 30
_SYMBOLS = {"room": "R", "hall": "o", "stair": "S", "exit": "E"}  # a later one covers an earlier
_MOST_NODES = 400


def sketch(graph: Graph) -> str:
    if graph.nodes > _MOST_NODES:
        return "The plan is too large for the terminal; --draw plan.png gives a picture."
    plan = plan_of(graph)
    points = plan.points * (2, -1)  # a character is twice as high as it is wide
    points -= points.min(axis=0)
    points /= max(*points.max(axis=0) / (_COLUMNS - 1, _ROWS - 1), plan.gap / 2)
    page = np.full((_ROWS, _COLUMNS), " ")

    def put(symbol: str, where: np.ndarray) -> None:
        columns, rows = np.rint(where).reshape(-1, 2).astype(int).T
        page[rows, columns] = symbol

    ends = points[graph.tail.reshape(-1, 2)[~between_floors(graph)]]
    put(".", np.linspace(ends[:, 0], ends[:, 1], _COLUMNS))
    for kind, symbol in _SYMBOLS.items():
        put(symbol, points[graph.kind == KINDS.index(kind)])
    key = "   ".join(f"{symbol} {kind}" for kind, symbol in _SYMBOLS.items())
    picture = "\n".join("".join(row).rstrip() for row in page).rstrip()
    return f"{picture}\n\n{key}   (--draw plan.png gives a picture with names)"
