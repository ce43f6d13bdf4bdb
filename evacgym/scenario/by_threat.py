"""Tables with a row for each node at which the threat may be seen, and a last row for no threat.

A large building has no room for them whole. A threat that never moves then gets a table of one row, and any other gets
its rows on demand.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int, Shaped

from evacgym.building.graph import Graph
from evacgym.sim.batching import Table
from evacgym.sim.layout import pad, scalar
from evacgym.sim.on_demand import OnDemand, Row

Rows = Callable[[Int[np.ndarray, " threats"]], Shaped[np.ndarray, "threats nodes columns"]]  # −1 is no threat


def distances(graph: Graph, threats: Int[np.ndarray, " threats"], lengths: np.ndarray) -> np.ndarray:
    """From each threat to every node. Everything is infinitely far from no threat."""
    return np.where((threats >= 0)[:, None], graph.distances(threats.clip(0), lengths), np.inf)


def narrowed(rows: Float[np.ndarray, "..."]) -> np.ndarray:
    """Whole numbers, in 16 bits if they fit."""
    return rows.astype(np.int16 if rows.min() >= -(2**15) and rows.max() < 2**15 else np.float32)


def _blocks(threats: Int[np.ndarray, " threats"], nodes: int) -> list[np.ndarray]:
    return np.array_split(threats, min(len(threats) * nodes // 2**19 + 1, len(threats)))


def whole(rows: Rows, nodes: int, padded: int) -> Table:
    made = [(block, rows(block)) for block in _blocks(np.arange(-1, nodes), nodes)]
    table = np.zeros((padded + 1, padded, made[0][1].shape[-1]), np.result_type(*{part.dtype for _, part in made}))
    while made:
        block, part = made.pop()
        table[block, :nodes] = part
    return Table(pad(table))


def heeding(rows: Rows, threats: Int[np.ndarray, " nodes"]) -> Shaped[np.ndarray, "nodes columns"]:
    """Each node's part of the row of its own threat."""
    parts, places = [], []
    for block in _blocks(np.unique(threats), len(threats)):
        places.append(np.flatnonzero(np.isin(threats, block)))
        parts.append(rows(block)[block.searchsorted(threats[places[-1]]), places[-1]])
    return np.concatenate(parts)[np.concatenate(places).argsort()]


def one_row(row: Shaped[np.ndarray, "nodes columns"], padded: int) -> Table:
    return Table(pad(row[None], 1, padded))


def on_demand(row: Row, padded: int, columns: int) -> OnDemand:
    return OnDemand(scalar(0), (row,), (padded + 1, padded, columns))
