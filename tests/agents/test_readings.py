"""The other readings of the ASTERS paper, each against a plain reimplementation."""

import itertools
import random

import gymnasium
import numpy as np
import pytest

import evacgym
from evacgym.agents.asters import Asters
from evacgym.agents.baselines import Natural
from evacgym.solvers import nhsmdp
from tests.reference import distance
from tests.value_iteration import rewards, value_iteration
from tests.worlds import random_building

TOY = evacgym.load_scenario("toy", {"horizon": 40, "policies": {}})
READINGS = [
    {"risk": risk, "stay": stay, "values": values}
    for risk, stay, values in itertools.product(("largest", "compound"), (1, 10), ("exact", "rising"))
]


def route(start, seen_at, reading, horizon=40):
    return evacgym.route(TOY, start, seen_at, {"policies.asters": reading, "horizon": horizon})


@pytest.mark.parametrize("reading", READINGS, ids=str)
def test_values_equal_those_of_the_papers_repeated_sweeps(reading):
    values = np.asarray(nhsmdp.solve(Asters(**reading).process(TOY), np.arange(6)).values)
    for seen_at in range(6):
        plain = value_iteration(TOY.building, rewards(TOY.building), seen_at + 1, 40, 1e-9, **reading)
        expected = [[plain[node, t] for node in range(1, 7)] for t in range(40)]
        np.testing.assert_allclose(values[..., seen_at], expected, atol=1e-4)
    assert (values.min() < 0) == (reading["values"] == "exact")


def test_the_worked_example_of_section_3_2_hides_in_n5_and_then_takes_the_route_that_3_1_5_prints():
    assert route(4, 1, {}).route == [4, 5, 5, 5, 5, 5, 5, 4, 6]
    assert route(4, 1, {"risk": "compound"}).route[:2] == [4, 5]


def test_in_the_worked_example_of_section_3_1_5_only_compound_risks_wait_and_for_longer_than_the_paper():
    assert route(5, 4, {}).route == [5, 4, 6]
    assert set(route(5, 4, {"risk": "compound"}).route) == {5}


@pytest.mark.parametrize("risk", ["largest", "compound"])
@pytest.mark.slow
def test_a_lone_walker_keeps_to_a_whole_stay(risk):
    toy, reading = TOY.building.to_dict(), {"risk": risk, "stay": 4}
    toy["nodes"][2]["people"] = 1
    settings = {"threat": {"kind": "scripted", "route": [1], "reach": 0}, "sightings.cameras": [], "horizon": 40}
    scenario = evacgym.load_scenario(toy, settings | {"policies.asters": reading})
    advice, standing = evacgym.route(scenario, 3, 1), evacgym.trace(scenario, "asters").view.standing[0, :40]
    moves = zip(itertools.pairwise(advice.route), itertools.pairwise(advice.seconds), strict=True)
    expected = [(t, v) for (v, u), (start, end) in moves for t in range(start, end if u == v else start + 1) if t < 40]
    assert [(t, node + 1) for t, node in np.argwhere(standing)] == expected and advice.route[:2] == [3, 3]


@pytest.mark.parametrize("reading", [{"risk": "compound"}, {"risk": "compound", "stay": 10}], ids=str)
@pytest.mark.slow
def test_the_environment_takes_a_reading_and_its_oracle_earns_that_optimum(reading):
    oracle = gymnasium.make("evacgym/Asters-v0", scenario=TOY, **reading).unwrapped.oracle()
    plain = [value_iteration(TOY.building, rewards(TOY.building), at, 40, 1e-9, **reading) for at in range(1, 7)]
    assert oracle.value == pytest.approx(np.mean([each[room, 0] for each in plain for room in (3, 5)]), abs=1e-4)
    played = oracle.evaluate(lambda seen: oracle.act(seen) * (random.random() >= 0), episodes=2048)
    assert not played.exact and played == pytest.approx(oracle.value, abs=2 * played.margin)  # a draw has it played


@pytest.mark.parametrize("seed", range(6))
def test_the_asters_papers_natural_response_makes_for_the_nearest_room_or_exit_wherever_the_threat_is(seed):
    place = random_building(seed)
    graph, actions = place.graph, Natural(rule="asters", threshold=1).start(evacgym.load_scenario(place)).actions
    for seen_at, node in itertools.product(range(graph.nodes), np.flatnonzero(~graph.is_exit)):
        goals = graph.rooms if graph.hops[seen_at, node] <= 1 else graph.exits
        left = [min((distance(place, at, goal, "time") for goal in goals), default=0) for at in range(graph.nodes)]
        arc = graph.arcs[node, actions[seen_at, 0, node]]
        assert arc < 0 if left[node] in (0, np.inf) else left[node] == graph.walk()[arc] + left[graph.head[arc]]
