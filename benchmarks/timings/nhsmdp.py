"""The NHSMDP for every sighting in the acyclic school, location and harm included, against plain value iteration."""

from collections.abc import Iterator

import numpy as np

import evacgym
from benchmarks.measure import Row, at_least, timed
from evacgym.solvers import nhsmdp
from tests.value_iteration import rewards, value_iteration


def rows() -> Iterator[Row]:
    school = evacgym.load_building("acyclic-school")
    graph, reward = school.graph, rewards(school)

    def solve() -> np.ndarray:
        process = nhsmdp.make_process(graph, 300, nhsmdp.Objective())
        return np.asarray(nhsmdp.solve(process, np.arange(graph.nodes)).values)

    ours = timed(solve, 20)
    plain = timed(lambda: [value_iteration(school, reward, node, 300)[19, 0] for node in graph.ids], 0)
    yield Row(f"Backward induction (compile time {ours.first - ours.median:.1f} s)", str(ours))
    yield Row("The paper's value iteration in plain Python, one run", f"{plain.median:.1f} s")
    yield at_least("Backward induction against it", plain.median / ours.median, 300)
