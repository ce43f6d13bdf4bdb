"""A coarse graph over a graph of cells, and the maps between the two."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from evacgym.automaton.field import destinations
from evacgym.building.graph import Graph
from evacgym.building.model import Building


class Coarse(NamedTuple):
    """Each node is a zone of cells. Each edge takes one coarse step, which is `side` steps of the cells."""

    building: Building  # a zone has the id and the position of its middle cell
    zone: Int[np.ndarray, " cells"]  # −1 for a cell that is closed, or cut off from the exits
    middle: Int[np.ndarray, " zones"]
    side: int
    headway: sparse.csr_array  # [cells·actions, arcs]: ±1 for a move towards or away from where its zone's arc leads

    def tally(self, cells: Int[np.ndarray, " items"], weights: np.ndarray | None = None) -> np.ndarray:
        """How many of `cells`, or how much of their `weights`, each zone has."""
        return np.bincount(self.zone[cells] + 1, weights, len(self.middle) + 1)[1:]


def coarsen(
    building: Building,
    side: int = 4,
    exits: Bool[np.ndarray, " cells"] | None = None,
    closed: Bool[np.ndarray, " cells"] | None = None,
) -> Coarse:
    """A zone is a connected part of a square of `side` cells, so none reaches through a wall. Exits have their own.

    Where nodes lack positions, each is a zone. `exits` stands in for the building's own; `closed` cells are left out.
    """
    graph = building.graph
    exits = graph.is_exit if exits is None else exits
    closed = np.zeros(graph.nodes, bool) if closed is None else closed
    passable = ~closed[graph.tail] & ~closed[graph.head]
    part = _parts(graph, passable)
    kept = np.isin(part, part[exits & ~closed])

    points = _in_cells(building)
    if points is None:
        points, side = np.arange(graph.nodes)[:, None], 1
    square = np.column_stack([points // side, [node.floor for node in building.nodes], exits])
    part = _parts(graph, passable & (square[graph.tail] == square[graph.head]).all(axis=1))
    zone = np.full(graph.nodes, -1)
    zone[kept] = np.unique(part[kept], return_inverse=True)[1]
    middle, sizes = _middles(zone, points), np.bincount(zone[kept])

    ends = np.column_stack([zone[graph.tail], zone[graph.head]])
    pairs, lanes = np.unique(ends[(ends[:, 0] >= 0) & (ends[:, 0] < ends[:, 1])], axis=0, return_counts=True)
    nodes = [
        building.nodes[cell].model_copy(
            update={"kind": "exit" if exits[cell] else "hall", "capacity": size, "people": 0}
        )
        for cell, size in zip(middle.tolist(), sizes.tolist(), strict=True)
    ]
    # A cell is taken only in the step after it is left, so a lane passes one person in two steps. That is rounded
    # up, since an edge with a flow of ½ is shut in every other step.
    edges = [
        {"source": nodes[source].id, "target": nodes[target].id, "time": 1, "flow": (width * side + 1) // 2}
        for (source, target), width in zip(pairs.tolist(), lanes.tolist(), strict=True)
    ]
    coarse = Building.parse({"name": building.name, "nodes": nodes, "edges": edges, "sight": ()}, building.name)
    return Coarse(coarse, zone, middle, side, _headway(graph, coarse.graph, zone))


def _links(graph: Graph, arcs: Bool[np.ndarray, " arcs"]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(arcs.sum()), (graph.tail[arcs], graph.head[arcs])), (graph.nodes, graph.nodes))


def _parts(graph: Graph, arcs: Bool[np.ndarray, " arcs"]) -> Int[np.ndarray, " cells"]:
    return connected_components(_links(graph, arcs), directed=False)[1]


def _in_cells(building: Building) -> Float[np.ndarray, "cells 2"] | None:
    """Positions in units of the usual edge, from the top left of the plan; None if they are of no use."""
    points = np.array([(node.x, node.y) for node in building.nodes], float) * (1, -1)
    pitch = np.median(np.abs(points[building.graph.tail] - points[building.graph.head]).max(axis=1))
    return np.rint((points - points.min(axis=0)) / pitch) if pitch > 0 else None


def _middles(zone: Int[np.ndarray, " cells"], points: np.ndarray) -> Int[np.ndarray, " zones"]:
    cells = np.flatnonzero(zone >= 0)
    zones, points = zone[cells], points[cells]
    means = np.column_stack([np.bincount(zones, axis) / np.bincount(zones) for axis in points.T])
    order = np.lexsort((((points - means[zones]) ** 2).sum(axis=1), zones))
    return cells[order[np.unique(zones[order], return_index=True)[1]]]


def _headway(cells: Graph, zones: Graph, zone: Int[np.ndarray, " cells"]) -> sparse.csr_array:
    """Directions are measured by walking, and not by the compass, so that they lead round walls and down stairs."""
    to, within = destinations(cells), _links(cells, zone[cells.tail] == zone[cells.head])
    entries = []
    for action in range(1, zones.arcs.shape[1]):
        arc = np.where(zone >= 0, zones.arcs[zone, action], -1)
        here = np.flatnonzero(arc >= 0)
        enters = zone[to[here]] == zones.head[arc[here], None]
        distance = dijkstra(within, indices=here[enters.any(axis=1)], min_only=True)
        stays = zone[to[here]] == zone[here, None]
        headway = np.where(stays, distance[here, None] - distance[to[here]], enters)
        row, move = np.nonzero(headway)
        entries.append((headway[row, move], here[row] * to.shape[1] + move, arc[here[row]]))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), (to.size, len(zones.tail)))
