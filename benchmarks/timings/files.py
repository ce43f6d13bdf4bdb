"""`evacgym check` on a building of 10,000 nodes in each form that is read, from a cold start."""

import itertools
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, fresh_process, under
from evacgym import Building
from tests.exports import FORMS, export


def campus() -> Building:
    """A lattice of 50 by 50 halls, each with three doors. A few lead outside, and the rest to rooms."""
    nodes, edges = [], []
    for row, column in itertools.product(range(50), repeat=2):
        hall, x, y = f"Hall {row}-{column}", 9 * column, 9 * row
        nodes.append({"id": hall, "kind": "hall", "capacity": 40, "x": x, "y": y})
        before = [f"Hall {row - 1}-{column}"] * (row > 0) + [f"Hall {row}-{column - 1}"] * (column > 0)
        edges += [{"source": other, "target": hall, "time": 7.5, "flow": 20} for other in before]
        for door, (across, up) in enumerate([(-3, -3), (3, -3), (3, 3)]):
            kind = "exit" if row == door == 0 else "room"
            name = f"{kind.title()} {row}-{column}-{door}"
            nodes.append({"id": name, "kind": kind, "capacity": 30, "x": x + across, "y": y + up})
            edges.append({"source": name, "target": hall, "time": 3.5, "flow": 1.17})
    return Building.parse({"name": "campus", "nodes": nodes, "edges": edges}, "campus")


def rows() -> Iterator[Row]:
    building, peaks = campus(), []
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            run = fresh_process("-m", "evacgym", "check", str(export(building, Path(folder), form)), "--json")
            assert json.loads(run.output)["nodes"] == 10_000
            peaks.append(run.gigabytes)
            yield under(f"Read and check {len(building.nodes):,} nodes from `.{form}`, one run", run.seconds, 5, "s")
    yield under("Peak memory of any of those", max(peaks), 1, "GB")
