import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evacgym
from evacgym.agents.c_casters import timetable
from evacgym.rollout.resolve import create
from tests.capacitated import Ledger
from tests.worlds import building

HORIZON = 40


def ring(seed, roomy=False, **overrides):
    """Rooms around a loop of halls, with tight nodes and doors. All seeds have one shape, and compile once."""
    rng = np.random.default_rng(seed)
    pairs = [(0, 4), (1, 5), (2, 6), (3, 6), (4, 5), (5, 6), (6, 4), (4, 7), (8, 5)]
    times, flows = [3, *rng.integers(1, 4, 8)], rng.choice([0.4, 1, 1.5, 2, 3], 9)
    people = dict(enumerate(rng.integers([4, 4, 4, 4, 0, 0, 0], [6, 6, 6, 6, 3, 3, 3]).tolist()))
    capacity = {node: max(count + int(rng.integers(3)), 1) for node, count in people.items()}
    edges = [(*pair, int(time), 99 if roomy else flow) for pair, time, flow in zip(pairs, times, flows, strict=True)]
    plan = building("rrrrhhhee", edges, [[4, 5]], people=people, capacity={} if roomy else capacity)
    return evacgym.load_scenario(plan, {"horizon": HORIZON, "threat.reach": 0} | overrides)


@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.lists(st.integers(0, 8), min_size=1, max_size=2),
    st.sampled_from(["steps", "shaped"]),
    st.sampled_from([0.3, 0.75, 0.95]),
    st.sampled_from(["largest", "compound"]),
)
def test_each_route_is_the_best_that_a_fresh_solve_finds_and_is_filled(seed, threats, reward, gamma, risk):
    settings = {"reward": reward, "gamma": gamma, "risk": risk}
    scenario = ring(seed, policies={"c-casters": settings})
    ledger = Ledger(scenario.building, dict(enumerate(scenario.people.tolist())), threats, HORIZON, **settings)
    bookings = create("c-casters", scenario).planner(scenario).routes(tuple(threats), scenario.people)
    for node, booking in zip(ledger.turns(), bookings, strict=True):
        route = list(zip(booking.route, booking.seconds, strict=True))
        assert route[0] == (node, 0)
        # A last decision that leads past the horizon is not listed.
        endings = [[*route, last] for last in ledger.options.get(route[-1], ()) if last[1] >= HORIZON] or [route]
        best = ledger.best_route(node)
        route = min(endings, key=lambda ending: (ending != best, abs(ledger.value(ending) - ledger.value(best))))
        assert ledger.value(route) == pytest.approx(ledger.value(best), abs=1e-4)
        assert ledger.book(route) == booking.people


def test_four_people_book_the_nodes_and_the_door_of_table_iii():
    toy = evacgym.load_building("toy")
    graph = toy.graph
    # The table's route goes by 2, 4 and 6, whose last edge takes 2 s, so the other exit is shut.
    data = toy.to_dict()
    data["nodes"][0]["kind"], data["edges"][4]["time"] = "room", 2
    scenario = evacgym.load_scenario(evacgym.Building(**data), {"horizon": 12})
    planner = create("c-casters", scenario).planner(scenario)
    plan = planner.plan((), np.array([0, 4, 0, 0, 0, 0]), np.zeros((0, 10), int), 0)
    standing, departing = np.asarray(plan.standing)[:8].T, np.asarray(plan.departing)[:8].T
    assert (20 - standing[graph.index(4)]).tolist() == [20, 20, 20, 20, 16, 20, 20, 20]
    assert (20 - standing[graph.index(2)]).tolist() == [16, 20, 20, 20, 20, 20, 20, 20]
    assert (999 - standing[graph.index(6)]).tolist() == [999, 999, 999, 999, 999, 999, 995, 999]
    door = departing[graph.arc_between(graph.index(4), graph.index(6))]
    assert (4 - np.roll(door, 1)).tolist() == [4, 4, 4, 4, 4, 0, 4, 4]  # the paper books it a second later


def test_a_room_empties_by_the_papers_five_staggered_routes(cli, tmp_path):
    school = evacgym.load_building("acyclic-school").to_dict()
    school["nodes"][18]["people"] = 10
    evacgym.save_building(evacgym.Building(**school), path := tmp_path / "school.json")
    routes = json.loads(cli("timetable", path, "horizon=60", "--seen-at", 54, "--json")[1])["routes"]
    assert [(each["people"], each["route"]) for each in routes] == [(2, [19] * n + [1, 52]) for n in range(1, 6)]
    assert "19 (wait 4 s) > 1 > 52" in cli("timetable", path, "horizon=60")[1]


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1, 7, HORIZON]))
def test_in_a_drill_nobody_is_refused_at_a_door(seed, every):
    scenario = ring(seed, **{"threat.kind": "none", "sightings.every": every})
    record, graph = evacgym.trace(scenario, "c-casters"), scenario.building.graph
    standing, asked = record.view.standing[0], record.requests[0]
    for second in range(len(asked) - 1):
        assert (np.bincount(graph.tail, asked[second], graph.nodes) <= standing[second]).all()
        passes = (second + 1) * graph.flow[::2] // 1000 - second * graph.flow[::2] // 1000
        assert (asked[second].reshape(-1, 2).sum(axis=1) <= passes).all()
    assert record.escaped[0, -1] > 0
    if every == HORIZON:
        planner = create("c-casters", scenario).planner(scenario)
        planned = np.asarray(planner.plan((), scenario.people, record.view.walking[0, 0], 0).standing)
        seconds = min(len(standing), HORIZON)
        assert (standing[:seconds, :7] == planned[:seconds, :7]).all()
        assert record.escaped[0, seconds - 1] == planned[:, 7:].sum()


@pytest.mark.parametrize(("reward", "speed"), [("steps", 1), ("shaped", 1), ("shaped", 1.6)])
def test_without_limits_it_moves_as_asters_does(reward, speed):
    same = {"reward": reward, "real_speed": reward == "steps"}
    for seed in range(3):
        scenario = ring(seed, roomy=True, policies={"asters": same, "c-casters": same}, **{"crowd.speed": speed})
        ours, theirs = (evacgym.trace(scenario, policy, episodes=4) for policy in ("c-casters", "asters"))
        assert ours.requests.any()
        assert np.array_equal(ours.view.walking, theirs.view.walking)


def test_a_slow_crowd_that_misses_its_times_still_gets_out_and_keeps_them_if_planned_for():
    slow = {"crowd.speed": 0.5, "threat.kind": "none", "sightings.every": HORIZON, "policies.c-casters.gamma": 0.9}
    slow |= {"policies.c-casters.end_reward": 100}
    late = ring(1, roomy=True, **slow)
    assert evacgym.trace(late, "c-casters").escaped[0, -1] == late.people.sum()
    scenario = ring(1, **slow, **{"policies.c-casters.real_speed": True})
    booked = sorted(each.seconds[-1] for each in timetable(scenario) if each.route[-1] > 6 for _ in range(each.people))
    escaped = evacgym.trace(scenario, "c-casters").escaped[0, :HORIZON]
    assert booked == np.arange(1, len(escaped)).repeat(np.diff(escaped)).tolist()


def test_behind_a_narrow_exit_it_is_exposed_less_than_asters():
    edges = [(room, 3, 1, 4) for room in range(3)] + [(3, 4, 1, 1), (3, 5, 3, 1), (5, 6, 3, 1)]
    crowded = building("rrrhehh", edges, [[3, 6]], people={0: 8, 1: 8, 2: 8})
    same = {"reward": "steps", "gamma": 0.9, "end_reward": 100}
    settings = {"threat": {"kind": "scripted", "route": [5] * 6 + [6], "reach": 0}, "horizon": HORIZON}
    settings |= {"policies": {"asters": same, "c-casters": same}, "sightings.every": HORIZON}
    scenario = evacgym.load_scenario(crowded, settings)
    ours, theirs = (evacgym.trace(scenario, policy) for policy in ("c-casters", "asters"))
    assert ours.escaped[0, -1] == theirs.escaped[0, -1] == 24
    assert 0 < ours.exposure[0, -1] < theirs.exposure[0, -1] / 2


def test_a_building_too_large_for_one_kernel_is_still_planned():
    large = evacgym.generate_building(0, nodes=1200)
    scenario = evacgym.load_scenario(large, ["horizon=5", "crowd.per_node=1"])
    assert sum(booking.people for booking in evacgym.timetable(scenario)) == scenario.people.sum()
