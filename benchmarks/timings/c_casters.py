"""A full C-CASTERS plan against the paper's method in plain Python, and the papers' comparison from a cold start."""

from collections.abc import Iterator

import jax
import numpy as np

import evacgym
from benchmarks.measure import Row, at_least, fresh_process, timed, under
from evacgym.agents.c_casters import CCasters
from tests.capacitated import Ledger


def rows() -> Iterator[Row]:
    scenario = evacgym.load_scenario("acyclic-school", ["crowd.start=rooms-and-halls"])
    graph, people = scenario.building.graph, scenario.people
    walking = np.zeros((graph.walk().max(), len(graph.tail)), int)

    def plan() -> object:
        """By a new planner, so that nothing is remembered from the last repeat."""
        return jax.block_until_ready(CCasters().planner(scenario).plan((graph.index(6),), people, walking, 0))

    ours = timed(plan, 20)
    crowd = dict(zip(graph.ids, people.tolist(), strict=True))
    plain = timed(lambda: Ledger(scenario.building, crowd, [6], scenario.horizon).plan(), 0)
    what = f"A plan for {people.sum()} people (compile time {ours.first - ours.median:.1f} s)"
    yield Row(what, str(ours), "< 100 ms", ours.median < 0.1)
    yield Row("A fresh solve for each route in plain Python, one run", f"{plain.median:.1f} s")
    yield at_least("The plan against it", plain.median / ours.median, 50)

    run = fresh_process("-m", "evacgym", "compare", "acyclic-school", "--policies", "natural,asters,c-casters")
    yield under("`natural`, `asters` and `c-casters` over 256 episodes, with the bound, one run", run.seconds, 120, "s")
    yield under("Its peak memory", run.gigabytes, 3, "GB")
