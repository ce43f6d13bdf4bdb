import functools
import itertools
import json
import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import evacgym
from evacgym.agents.lagrangian.groups import Groups
from evacgym.agents.lagrangian.prices import door_prices
from evacgym.rollout.resolve import resolve
from evacgym.sim.view import View
from tests.worlds import building

WEST, EAST, HALL, NEAR, FAR, STORE = range(6)
WEST_HALL, EAST_HALL, HALL_NEAR, EAST_FAR = 0, 2, 4, 6  # arcs
HORIZON, EPISODES = 12, 48


def fork(west=4, east=20, near=3, far=12, pressing=0.8, **overrides):
    """Two rooms share a hall with a narrow exit, and the east one has a far exit too. One shape, compiled once."""
    edges = [(WEST, HALL, 1, 6), (EAST, HALL, 1, 6), (HALL, NEAR, 1, near), (EAST, FAR, 4, far), (STORE, HALL, 1, 1)]
    settings = {
        "horizon": HORIZON,
        "threat": {"kind": "fire", "spawn": STORE, "spread": 0},
        "sightings.every": 1,
        "blocking": {"alpha": 1, "blocked_flow": 1},
        "behaviour": {"kind": "impatient", "trust": 1, "impatience": pressing, "danger_impatience": pressing},
        "policies.lagrangian": {"window": 6, "hold": 1, "rollout": 6, "weight": 0},
    }
    return evacgym.load_scenario(building("rrheer", edges, people={WEST: west, EAST: east}), settings | overrides)


def record(scenario, policy="lagrangian"):
    return evacgym.trace(scenario, policy, episodes=EPISODES)


def reward(trace):
    """Equation 24 with no weight: the number out, summed over the seconds before the horizon."""
    return np.pad(trace.escaped, ((0, 0), (0, HORIZON)), "edge")[:, :HORIZON].sum(axis=1).mean()


def exact_optimum(west, east, near, far, pressing):
    """The best reward of any signs, chosen each second in sight of everyone, by backward induction on all counts."""

    @functools.cache
    def flows(people, capacity):
        chances = np.zeros(capacity + 1)
        for desired, chance in enumerate(stats.binom.pmf(range(people + 1), people, pressing)):
            jam = math.exp(-1 / (desired - capacity)) if desired > capacity else 0
            chances[min(desired, capacity)] += chance * (1 - jam)
            chances[1] += chance * jam
        return [(flow, chance) for flow, chance in enumerate(chances.tolist()) if chance]

    @functools.cache
    def value(t, counts):
        if t == HORIZON or not any(counts):
            return 0
        doors = {(WEST, HALL): 6, (EAST, HALL): 6, (HALL, EAST): 6, (HALL, NEAR): near, (EAST, FAR): far}
        signs = [[None, *(door for door in doors if door[0] == node and counts[node])] for node in range(3)]
        best = 0
        for shown in ([door for door in each if door] for each in itertools.product(*signs)):
            if {(EAST, HALL), (HALL, EAST)} <= set(shown):
                continue  # the paper's guidance gives an edge one direction
            expected = 0
            for outcome in itertools.product(*(flows(counts[door[0]], doors[door]) for door in shown)):
                after, chance = [*counts, 0, 0], 1
                for (tail, head), (flow, odds) in zip(shown, outcome, strict=True):
                    after[tail], after[head], chance = after[tail] - flow, after[head] + flow, chance * odds
                out = after[NEAR] * max(HORIZON - t - 1, 0) + after[FAR] * max(HORIZON - t - 4, 0)
                expected += chance * (out + value(t + 1, tuple(after[:3])))
            best = max(best, expected)
        return best

    return value(0, (west, east, 0))


@pytest.mark.parametrize("case", [(4, 7, 2, 6, 0.8), (5, 5, 2, 1, 0.9), (3, 3, 3, 1, 1), (6, 6, 3, 2, 0.6)])
@pytest.mark.slow
def test_guidance_is_within_5_percent_of_the_exact_optimum_and_nearest_exits_are_not(case):
    best, ours, plain = exact_optimum(*case), reward(record(fork(*case))), reward(record(fork(*case), "nearest-exit"))
    assert 0.95 * best <= ours <= 1.02 * best
    assert plain < 0.95 * best


@pytest.mark.slow
def test_a_large_group_is_sent_to_the_wide_far_exit_and_more_get_out():
    large, small = door_prices(fork(east=12, west=1)), door_prices(fork(east=2, west=1))
    assert large.routes == {WEST: [WEST, HALL, NEAR], EAST: [EAST, FAR]}
    assert small.routes[EAST] == [EAST, HALL, NEAR]
    ours, plain = (record(fork(east=24, far=20), policy).escaped[:, -1] for policy in ("lagrangian", "nearest-exit"))
    assert ours.min() == 28 and plain.mean() < 20


@pytest.mark.slow
def test_a_planner_that_foresees_jams_does_better_than_one_blind_to_them():
    aware, blind = (fork(4, 7, 2, 2, **{"policies.lagrangian.foresee_jams": foresee}) for foresee in (True, False))
    assert reward(record(aware)) > reward(record(blind)) + 2


def test_the_planner_expects_what_happens_when_nothing_is_left_to_chance():
    scenario = fork(3, 12, pressing=1)
    guide, trace = resolve("lagrangian", scenario).start(scenario), record(scenario)
    guide.requests(jax.tree.map(lambda field: field[:1, 0], trace.view))
    assert guide.episodes[0].plan.reward == pytest.approx(reward(trace) + 15)  # and 1 for each who lives


def test_only_a_door_asked_for_too_much_has_a_price():
    plan = door_prices(fork(west=20, east=2))
    assert plan.prices[:, HALL_NEAR >> 1].max() > 0 and not plan.prices[:, EAST_FAR >> 1].any()
    assert not door_prices(fork(west=1, east=1)).prices.any()


def test_prices_get_groups_to_take_turns_at_a_door():
    priced, free = (fork(6, 6, 6, 1, 1, **{"policies.lagrangian.step": step}) for step in (3, 0))
    assert record(priced).requests[..., HALL_NEAR].max() == 6
    assert reward(record(priced)) == 6 * (HORIZON - 2) + 6 * (HORIZON - 3) > reward(record(free))


def test_nobody_is_led_towards_likely_fire():
    # With fire in the store, the hall burns within three seconds with a chance of 1 − 0.7³, which is 0.66.
    wary, bold = (fork(1, 2, **{"threat.spread": 0.3, "policies.lagrangian.risk": risk}) for risk in (0.6, 0.7))
    assert not record(wary).requests[..., [WEST_HALL, EAST_HALL]].any()
    assert door_prices(bold).routes[WEST] == [WEST, HALL, NEAR]


@pytest.mark.slow
def test_signs_stand_for_the_whole_hold_unless_they_point_at_fire():
    settings = {"window": 24, "hold": 4, "rollout": 0, "lookahead": 0, "risk": 0.9}
    trace = record(fork(30, 30, far=1, **{"threat.spread": 0.15, "policies.lagrangian": settings}))
    assert not (trace.requests[..., [WEST_HALL, EAST_HALL]].any(axis=-1) & trace.deadly[..., HALL]).any()
    signs = (trace.requests[:, :HORIZON, [WEST_HALL, EAST_HALL, EAST_FAR]] > 0).reshape(EPISODES, -1, 4, 3)
    calm = ~trace.deadly[:, -1, HALL] & trace.view.standing[:, -1, [WEST, EAST]].all(axis=-1)
    assert calm.any() and (signs[calm] == signs[calm][:, :, :1]).all()


def test_where_signs_have_failed_people_make_for_the_nearest_exit():
    trace = record(fork(**{"policies.lagrangian.failed_signs": [EAST]}))
    assert np.array_equal(trace.requests[:, :-1, EAST_HALL], trace.view.standing[:, :-1, EAST])


def test_where_a_sensor_has_failed_people_are_led_away_unless_it_is_their_only_way_out():
    assert door_prices(fork(1, 2, **{"policies.lagrangian.failed_sensors": [HALL]})).routes == {
        WEST: [WEST, HALL, NEAR],
        EAST: [EAST, FAR],
    }


def test_fire_at_a_failed_sensor_is_not_seen():
    blind = fork(1, 2, **{"threat.spread": 0.9, "policies.lagrangian.failed_sensors": [STORE]})
    assert door_prices(blind).routes[EAST] == [EAST, HALL, NEAR]


def test_a_threat_on_foot_is_avoided_where_it_was_seen():
    scenario = fork(1, 2, threat={"kind": "static", "nodes": [HALL]})
    assert door_prices(scenario).routes == {WEST: [WEST], EAST: [EAST, FAR]}


@given(st.lists(st.integers(0, 40), min_size=6, max_size=6), st.integers(0, 100))
def test_everyone_standing_is_in_exactly_one_group(standing, seed):
    graph, rng = fork().building.graph, np.random.default_rng(seed)
    groups = Groups(graph, graph.walk(), np.array([WEST, EAST]))
    view = View(0, np.array(standing), rng.integers(3, size=(4, 10)), None, 0)
    for _ in range(3):
        groups.move(view, groups.standing(view)[graph.tail] * (rng.random((10, 2)) < 0.3), rng.random(10))
        assert groups.standing(view).sum(axis=1).tolist() == standing and groups.standing(view).min() >= 0


def test_groups_that_meet_in_a_hall_keep_their_numbers():
    graph, asked = fork().building.graph, np.zeros((10, 2), int)
    groups, asked[WEST_HALL, 0], asked[EAST_HALL, 1] = Groups(graph, graph.walk(), np.array([WEST, EAST])), 2, 9
    before, after = (
        View(0, np.array(at), np.zeros((4, 10), int), None, 0) for at in ([2, 9, 0, 0, 0, 0], [0, 3, 8, 0, 0, 0])
    )
    groups.move(before, asked, np.ones(10))
    assert groups.standing(after)[:3].tolist() == [[0, 0], [0, 3], [2, 6]]


@pytest.mark.slow
def test_the_command_prints_and_plots_the_prices(cli, tmp_path):
    path = tmp_path / "fork.yaml"
    evacgym.save_scenario(fork(west=20), path)
    code, output, _ = cli("prices", path, "--second", 2, "--json", "--plot", tmp_path / "prices.png")
    plan = json.loads(output)
    assert code == 0 and plan["second"] == 2 and np.shape(plan["prices"]) == (HORIZON - 2, len(plan["doors"]))
    assert (tmp_path / "prices.png").read_bytes().startswith(b"\x89PNG")
    assert "2 - 3" in cli("prices", path)[1]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["policies.lagrangian.risk=2"], "risk: must be less than or equal to 1"),
        (["policies.lagrangian.failed_signs=[9]"], "policies.lagrangian.failed_signs: unknown node 9"),
        (["--second", "300"], "choose from 0 to 299"),
        (["crowd.per_node=0"], "nobody to guide"),
    ],
)
def test_bad_settings_are_refused_with_their_place(cli, arguments, message):
    code, _, error = cli("prices", "toy", *arguments)
    assert code == 2 and message in error
