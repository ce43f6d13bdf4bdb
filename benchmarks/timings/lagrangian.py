"""A first plan of Lagrangian guidance, forecast included, and what fire, jams and impatience cost a rollout."""

from collections.abc import Iterator

import numpy as np

import evacgym
from benchmarks.measure import Row, Timing, timed, under
from evacgym.rollout.resolve import resolve


def first_plan(scenario: evacgym.Scenario, fire: int | str) -> Timing:
    graph, guide = scenario.building.graph, resolve("lagrangian", scenario).start(scenario)
    arrivals = (np.eye(graph.nodes) * scenario.people).astype(np.float32)[guide.starts, None]

    def plan() -> None:
        guide.ways.clear()
        guide.plan(0, guide.hazard.chances((graph.index(fire),), 0), arrivals)

    return timed(plan)


def school_with(groups: int) -> evacgym.Scenario:
    """Groups of 10 at nodes drawn from the whole school. So many overload some door, and every round is used."""
    school = evacgym.load_building("acyclic-school")
    inside = [node.id for node in school.nodes if node.kind != "exit"]
    starts = np.random.default_rng(0).permutation(inside)[:groups].tolist()
    nodes = [node.model_copy(update={"people": 10 * (node.id in starts)}) for node in school.nodes]
    building = evacgym.Building(nodes=nodes, edges=school.edges, sight=school.sight)
    return evacgym.load_scenario(building, {"threat.kind": "fire", "blocking": {}})


def rows() -> Iterator[Row]:
    example = first_plan(evacgym.load_scenario("luh-floor"), "L4")
    yield Row(f"A plan for the second example (compile time {example.first - example.median:.1f} s)", str(example))
    yield under("The same, against the paper's 3,300 ms", example.median * 1e3, 100, "ms")

    plans = {groups: first_plan(school_with(groups), 6) for groups in (10, 25, 50)}
    for groups, timing in plans.items():
        yield Row(f"A plan for {groups} groups in the acyclic school", str(timing))
    yield under("Time a group, at 50 groups against 10", plans[50].median / 5 / plans[10].median, 1.5, "×")

    models = {"threat.kind": "fire"}, {"blocking": {}}, {"behaviour.kind": "impatient"}
    for count, name in enumerate(["fire", "fire and blocking", "fire, blocking and impatience"], 1):
        scenario = evacgym.load_scenario("acyclic-school", {k: v for each in models[:count] for k, v in each.items()})

        def steps(scenario: evacgym.Scenario = scenario) -> int:
            result = evacgym.compare(scenario, ["nearest-exit"], episodes=8192, bound=False)
            return result.outcomes["nearest-exit"].seconds.sum()

        yield Row(f"Steps a second in the acyclic school, with {name}", timed(steps, 3).rate(steps()))
