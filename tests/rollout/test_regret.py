import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import evacgym
from evacgym.building.graph import UNLIMITED
from evacgym.core.statistics import estimate
from evacgym.rollout import crowd
from evacgym.rollout.regret import CausalBound
from evacgym.rollout.resolve import resolve
from evacgym.scenario.world import make_world
from evacgym.solvers.flows.layered import Links, least_cost
from evacgym.solvers.markov import causal
from tests.expectimax import Expectimax
from tests.worlds import building, random_scenario, slow

# Three people in a room must pass a narrow door and a hall that holds one, or go round by the other hall.
EDGES = [(0, 1, 1, 1), (1, 2, 2, 1), (1, 3, 1, 0.5), (2, 3, 1, 1), (2, 4, 1, 1)]
NARROW = building("rhher", EDGES, people={0: 3}, capacity={1: 1})


def narrow(kind="patrol", *overrides):
    settings = {"threat": {"kind": kind, "dwell": 1, "reach": 0}, "horizon": 7, "sightings": {"every": 1}}
    return evacgym.load_scenario(evacgym.load_scenario(NARROW, settings), overrides)


def exact_bound(scenario):
    """Over every path of the threat, and not a sample of them."""
    solver = CausalBound(scenario, make_world(scenario)).causal
    chain = solver.problem.chain
    paths = [((state,), chance) for state, chance in enumerate(chain.initial) if chance]
    for _ in range(solver.seconds - 1):
        paths = [
            ((*path, state), chance * each)
            for path, chance in paths
            for state, each in zip(chain.successors[path[-1]], chain.chances[path[-1]], strict=True)
            if each
        ]
    states, chances = map(np.array, zip(*paths, strict=True))
    return solver.casualties(states, np.array([solver.least_regret(path) for path in states])) @ chances


@pytest.mark.parametrize(("kind", "horizon"), [("patrol", 8), ("random-walk", 5)])
def test_the_causal_bound_is_just_under_the_crowds_true_optimum_whatever_the_tolls(kind, horizon, monkeypatch):
    scenario = narrow(kind, f"horizon={horizon}")
    optimum, bound = Expectimax(scenario, kind, 1).crowd(), exact_bound(scenario)
    assert 0.9 * optimum < bound <= optimum + 1e-5

    found, rng = causal.find_tolls, np.random.default_rng(0)
    monkeypatch.setattr(causal, "find_tolls", lambda *given: rng.random(found(*given).shape, np.float32) / 5)
    assert exact_bound(scenario) < bound


CASES = {
    "plain": {},
    "random walk": {"threat.kind": "random-walk", "sightings.every": 1},
    "delays": {"behaviour": {"kind": "delayed", "per": "person"}},
    "distrust": {"behaviour": {"kind": "nearest-exit", "follow": 0.5}},
    "jams": {"behaviour": {"kind": "impatient"}, "blocking": {}},
    "slow, with cameras": {"crowd.speed": 0.4, "sightings": {"cameras": [0]}},
}


@pytest.mark.parametrize("case", ["plain", *(slow(name) for name in CASES if name != "plain")])
def test_expected_casualties_agree_with_counting_and_are_never_under_the_bound(case):
    scenario = evacgym.load_scenario(random_scenario(5, horizon=50), CASES[case])
    accounts, world = CausalBound(scenario, make_world(scenario)), make_world(scenario)
    bound = accounts.bound(100, 0, lambda _: None)
    for name in ("shelter", "floor-field"):
        policy = resolve(name, scenario)
        memory = policy.start(scenario)
        outcomes, expected, regret, _ = accounts.run(policy, memory, 1024, 0, lambda _: None)
        np.testing.assert_array_equal(np.array(outcomes)[:, :256], crowd.run(world, policy, memory, 256, 0))
        error, margin = estimate(expected - outcomes.casualties)
        assert abs(error) < 2 * margin < 0.2 * expected.mean()
        assert (expected[:100] >= bound - 1e-9).all() and regret.min() >= 0

        alone = accounts.causal.problem.chain.initial @ accounts.causal.plain.values[:, : len(scenario.people)]
        assert alone @ scenario.people + regret.sum() == pytest.approx(expected.mean(), abs=2 * margin)


@pytest.mark.slow
def test_regret_is_counted_where_and_when_the_move_was_made():
    """The threat needs two seconds to reach the room, and the way out takes one. So to wait once costs nothing."""
    place = building("hre", [(0, 1, 2, 1), (1, 2, 1, 5)], people={1: 4})
    scenario = evacgym.load_scenario(place, {"threat": {"kind": "patrol", "spawn": [0], "reach": 0}, "horizon": 5})
    result = evacgym.compare(scenario, "shelter,nearest-exit", episodes=3)
    assert result.causal.regret["shelter"].tolist() == [[0, 0, 0], [0, 4, 0], [0, 0, 0]]
    assert (result.gap("shelter").mean, result.expected("nearest-exit").mean) == pytest.approx((4, 0))
    played = evacgym.replay(scenario, "shelter")
    assert played.regret["shelter"].tolist() == result.causal.regret["shelter"].tolist()
    assert played.summary()["policies"]["shelter"]["regret"] == 4


# The patrol starts at node 0, and the people in room 1. Hall 2 is a second from both, and from exit 3.
BY_THE_HALL = [(0, 2, 1, 5), (1, 2, 1, 5), (2, 3, 1, 5)]
BY_THE_ROOM = [(0, 2, 1, 5), (1, 2, 2, 5), (1, 3, 1, 5)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "edges", "horizon", "words"),
    [
        ("shelter", BY_THE_ROOM, 9, "staying or queueing where people should have gone"),
        ("nearest-exit", BY_THE_HALL, 2, "going where they should have stayed"),
        (
            "nearest-exit",
            [(0, 2, 1, 5), (1, 2, 1, 5), (2, 3, 1, 5), (1, 4, 2, 5), (4, 3, 1, 5)],
            9,
            "taking the wrong door",
        ),
    ],
)
def test_the_report_says_whether_people_should_have_stayed_or_gone(policy, edges, horizon, words, tmp_path):
    settings = {"threat": {"kind": "patrol", "spawn": [0], "reach": 0}, "horizon": horizon}
    scenario = evacgym.load_scenario(building("hrheh"[: 4 + (len(edges) > 3)], edges, people={1: 4}), settings)
    evacgym.compare(scenario, policy, episodes=2).save(tmp_path / "first")
    evacgym.load_comparison(tmp_path / "first").save(tmp_path / "again")
    assert f"Of the whole, {words} added 4.00." in (tmp_path / "again" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_result_keeps_its_causal_figures_and_an_episode_does_not_depend_on_the_others(tmp_path):
    result = evacgym.compare(narrow(), "lookout,natural", episodes=20)
    summary = result.summary()
    gap = summary["policies"]["natural"]["expected"] - summary["causal"]["casualties"]
    assert summary["policies"]["natural"]["gap"] == pytest.approx(gap) and gap > 0 and summary["no_causal"] is None
    result.save(tmp_path)
    loaded = evacgym.load_comparison(tmp_path)
    assert loaded.summary() == summary and "causal bound" in str(loaded)
    np.testing.assert_array_equal(loaded.causal.regret["natural"], result.causal.regret["natural"])
    fewer = evacgym.compare(narrow(), "natural", episodes=7).causal
    np.testing.assert_array_equal(fewer.expected["natural"], result.causal.expected["natural"][:7])


@pytest.mark.parametrize(
    ("overrides", "options", "reason"),
    [(["threat.kind=sweep"], {}, "remembers"), (["threat.kind=fire"], {}, "too many"), ([], {"bound": False}, "asked")],
)
@pytest.mark.slow
def test_where_there_is_no_causal_bound_the_result_says_why(overrides, options, reason):
    summary = evacgym.compare(narrow("patrol", *overrides), "shelter", episodes=2, **options).summary()
    assert summary["causal"] is summary["policies"]["shelter"]["gap"] is None and reason in summary["no_causal"]


@pytest.mark.slow
def test_tables_too_large_for_memory_are_left_out_and_the_rest_is_done(monkeypatch):
    monkeypatch.setenv("EVACGYM_MEMORY_GB", "0.05")
    result = evacgym.compare(evacgym.load_scenario("hospital", ["threat.kind=patrol"]), "shelter", episodes=2)
    assert result.bound is not None and "No causal bound: its table of regrets is too large" in str(result)


def test_against_a_static_threat_the_two_bounds_are_one():
    scenario = evacgym.load_scenario(NARROW, {"threat": {"kind": "static", "nodes": [1], "reach": 0}, "horizon": 7})
    result = evacgym.compare(scenario, "nearest-exit", episodes=2)
    assert result.gap("nearest-exit") == result.avoidable("nearest-exit") == (3, 0)


@given(st.integers(0, 10_000))
def test_the_pruned_flow_costs_what_a_linear_program_finds(seed):
    rng, (seconds, places, each) = np.random.default_rng(seed), (5, 4, 3)
    sink, t = seconds * places, np.arange(seconds)[:, None]
    tail = t * places + np.arange(places).repeat(each)
    head = np.minimum((t + rng.integers(1, 3, tail.shape)) * places + rng.integers(places, size=tail.shape), sink)
    cost = rng.integers(-20, 100, tail.shape) * (rng.random(tail.shape) < 0.6)
    limit = np.where(np.arange(places * each) % each, rng.integers(3, size=tail.shape), UNLIMITED)
    people = rng.integers(6, size=places)

    balance = (np.arange(sink)[:, None] == tail.ravel()) * 1 - (np.arange(sink)[:, None] == head.ravel())
    bounds = [(0, most) for most in limit.ravel()]
    best = linprog(cost.ravel(), A_eq=balance, b_eq=np.pad(people, (0, sink - places)), bounds=bounds)
    assert least_cost(Links(tail, head, cost, limit), (np.s_[:],), people, sink) == round(best.fun)
