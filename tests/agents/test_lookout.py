import gymnasium
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import evacgym
from evacgym.agents.lookout import Lookout
from evacgym.agents.lookout.belief import make_situations, walking_model
from evacgym.agents.lookout.plan import cheapest_flow
from evacgym.agents.lookout.risk import Moves, solve_risks
from evacgym.envs import as_agent
from evacgym.rollout.bound import dangers
from evacgym.scenario.world import make_world
from evacgym.sim.episode import seed_key
from evacgym.sim.threat.danger import unpack
from evacgym.solvers.markov import backward
from evacgym.solvers.markov.model import make_model
from tests.worlds import building, random_building

# Exit 0, halls 1 to 4 in one line of sight, exit 5; rooms 6 to 9 are off halls 1 to 4.
HALLS = [(node, node + 1) for node in range(5)]
DOORS = [(hall, hall + 5) for hall in range(1, 5)]


def wing(seconds=2, door=1, people=None, capacity=None, **settings):
    """Every scenario here has these shapes, so that the simulator compiles once for each kind of threat."""
    edges = [(*pair, seconds, 2) for pair in HALLS] + [(*pair, seconds, door) for pair in DOORS]
    people = people or dict.fromkeys(range(6, 10), 6)
    place = building("ehhhherrrr", edges, [[1, 2, 3, 4]], people=people, capacity=capacity or {})
    return evacgym.load_scenario(place, {"horizon": 60, "threat.reach": 1, "sightings.every": 5} | settings)


def compare(scenario, policies="lookout"):
    return evacgym.compare(scenario, policies, episodes=16)


@pytest.mark.parametrize("kind", ["patrol", "random-walk"])
def test_one_person_who_always_sees_the_threat_runs_the_risk_of_the_joint_optimum(kind):
    scenario = wing(seconds=1, **{"threat.kind": kind, "threat.reach": 2, "sightings.every": 1, "horizon": 12})
    model, moves = walking_model(scenario, kind), Moves.of(scenario.building.graph, 1)
    risks = solve_risks(scenario.building.graph, moves, model, make_situations(model, 1), 12, haste=0)
    alone = make_model(make_world(scenario), np.zeros(2, np.float32), scenario.people)
    longer = alone._replace(horizon=np.int32(13))  # it counts the first second at a node, and lookout the last
    first = np.asarray(backward.solve([longer], keep=True).table)[0]
    columns = backward.Columns.of(alone.layout, is_alone=True)
    regrets = first[:, alone.moves(np.int32(0), moves.tail, np.arange(len(moves.tail)) - len(scenario.people))]
    exact = regrets - first[:, columns.values][:, moves.tail]
    alive = ~model.deadly[:, moves.tail] & ~scenario.building.graph.is_exit[moves.tail]
    assert ((exact[alive] > 0.05) & (exact[alive] < 0.95)).any()
    np.testing.assert_allclose(risks[alive], exact[alive], atol=1e-4)


@pytest.mark.slow
def test_with_the_threat_always_in_view_one_person_is_optimal_and_a_crowd_nearly_so():
    scenario = wing(**{"threat.kind": "patrol", "sightings.every": 1, "policies.lookout.haste": 0})
    env = gymnasium.make("evacgym/Evacuee-v0", scenario=scenario, threat={"reach": 1})
    oracle = env.unwrapped.oracle()
    assert oracle.evaluate(as_agent("lookout", env)) == pytest.approx(oracle.value, abs=1e-5)
    result = evacgym.compare(scenario, "lookout", episodes=32)
    assert 0 <= result.gap("lookout").mean < 0.1 * result.expected("lookout").mean


@pytest.mark.slow
def test_the_fitted_chain_foresees_the_simulators_own_sweeps():
    scenario = wing()
    world, model = make_world(scenario), walking_model(scenario, "sweep")
    first = jax.vmap(lambda key: world.tracker.start(world.layout, key).sighting)(jax.random.split(seed_key(1), 2000))
    chances = np.bincount(model.state(first), minlength=len(model.edge)) / 2000
    deadly = unpack(np.asarray(dangers(world, seed_key(2), np.arange(2000), 20).deadly), 10).mean(axis=0)
    for second in range(20):
        np.testing.assert_allclose(chances @ model.deadly, deadly[second], atol=0.08)
        chances = chances @ model.steps


def test_an_empty_camera_rules_out_what_it_sees():
    scenario = wing(**{"threat.kind": "random-walk", "sightings": {"cameras": [7]}})
    model = walking_model(scenario, "random-walk")
    situations, steps = make_situations(model, None), model.steps.toarray()
    in_room = model.deadly[:, 7]
    belief = np.eye(len(steps))[2]  # seen standing in the hall outside
    for age in range(1, 12):
        belief = belief @ steps * ~in_room
        np.testing.assert_allclose(
            situations.belief[situations.number[age, 2]].toarray(), belief / belief.sum(), atol=1e-5
        )
    assert belief.sum() < 0.7


@given(st.integers(0, 10_000))
def test_the_pruned_flow_costs_what_a_linear_program_finds(seed):
    rng, graph, window = np.random.default_rng(seed), random_building(seed).graph, 6
    moves, nodes = Moves.of(graph, 1.0), graph.nodes
    costs = rng.integers(100, size=(window, len(moves.tail))) * (rng.random((window, len(moves.tail))) < 0.6)
    limits = np.where(moves.tail == moves.head, 1000, rng.integers(3, size=costs.shape))
    people = rng.integers(5, size=(window + 1, nodes)) * (rng.random((window + 1, nodes)) < 0.3)

    balance = np.zeros((window, nodes, *costs.shape))
    for second, move in np.ndindex(costs.shape):
        balance[second, moves.tail[move], second, move] = 1
        if second + moves.seconds[move] < window:
            balance[second + moves.seconds[move], moves.head[move], second, move] = -1
    balance, bounds = balance.reshape(window * nodes, -1), [(0, limit) for limit in limits.ravel()]
    best = linprog(costs.ravel(), A_eq=balance, b_eq=people[:-1].ravel(), bounds=bounds)

    taken = cheapest_flow(moves, costs, limits, people)
    assert (taken <= limits).all()
    assert (taken * costs).sum() == round(best.fun)


@pytest.mark.slow
def test_episodes_with_the_same_sightings_so_far_get_the_same_advice():
    """Both threats are seen leaving room 6 at second 0. They part at second 2, which is first seen at second 10."""
    requests = []
    for seed, route in enumerate([[6, 1, 2, 7], [6, 1, 6]]):
        threat = {"kind": "scripted", "route": route, "reach": 0}
        scenario = wing(people={8: 20, 9: 20}, threat=threat, **{"sightings.every": 10})
        requests.append(evacgym.trace(scenario, "lookout", seed=seed).requests[0])
    first, second = (each[:15] for each in requests)
    assert first[:10].any()
    np.testing.assert_array_equal(first[:10], second[:10])
    assert (first[10:] != second[10:]).any()


def test_the_advice_is_a_function_of_the_view_and_of_no_key():
    scenario = wing()
    played, policy = evacgym.trace(scenario, "lookout"), Lookout()
    memory = policy.start(scenario.briefing())
    for second, requests in enumerate(played.requests[0]):
        view = jax.tree.map(lambda each, second=second: each[:, second], played.view)
        np.testing.assert_array_equal(policy.act(memory, view, None)[1][0], requests)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"policies.lookout.model": "patrol"},
        {"sightings": {"cameras": [2]}},
        {"sightings": {"cameras": [7], "every": 5}},
        {"door": 0.4},
        {"seconds": 1, "crowd.speed": 0.5},
        {"capacity": dict.fromkeys(range(1, 5), 2) | dict.fromkeys(range(6, 10), 6)},
        {"threat.kind": "patrol", "sightings.every": 1, "horizon": 400},
    ],
    ids=["sweep", "wrong model", "cameras", "cameras and clock", "slow doors", "slow crowd", "tight rooms", "in view"],
)
@pytest.mark.slow
def test_it_loses_fewer_than_the_baselines_and_no_fewer_than_the_bound(settings):
    result = compare(wing(**settings), "lookout,shelter,nearest-exit,natural,asters")
    assert (result.outcomes["lookout"].casualties >= result.bound).all()
    assert all(result.difference("lookout", other).mean < 0 for other in list(result.outcomes)[1:])


def test_in_a_drill_it_empties_the_building_almost_as_fast_as_the_doors_allow():
    """The two exits pass two a second each, so the crowded end must send some of its people to the far one."""
    result = compare(wing(door=5, people={6: 40, 7: 40}, **{"threat.kind": "none"}), "lookout,nearest-exit")
    # The near exit is 4 s from room 6 and the far one 8 s from room 7: 2·(t − 3) + 2·(t − 7) = 80 at t = 25.
    assert result.outcomes["lookout"].escaped[0] == 80
    assert 25 <= result.outcomes["lookout"].seconds[0] <= 27 < result.outcomes["nearest-exit"].seconds[0]


def test_those_whom_a_static_threat_cuts_off_stay_and_the_rest_leave():
    result = compare(wing(threat={"kind": "static", "nodes": [1, 3], "reach": 0}))
    outcomes = result.outcomes["lookout"]
    assert (outcomes.casualties[0], outcomes.escaped[0], outcomes.inside[0]) == (0, 6, 18)


def test_nobody_is_sent_through_a_node_that_holds_no_one():
    outcomes = compare(wing(capacity={1: 0}, **{"threat.kind": "none"})).outcomes["lookout"]
    assert (outcomes.escaped[0], outcomes.inside[0]) == (18, 6)


def test_a_fire_is_refused_by_name():
    with pytest.raises(evacgym.InputError, match=r"threat\.kind: lookout needs a threat that walks"):
        compare(wing(threat={"kind": "fire", "spawn": [6]}))


@pytest.mark.parametrize(
    ("window", "message"), [(20, "table of risks for 2,000 nodes is too large"), (40, "too large for lookout")]
)
def test_a_building_that_is_too_large_is_refused(window, message):
    with pytest.raises(evacgym.InputError, match=message):
        Lookout(window=window).start(evacgym.load_scenario(evacgym.generate_building(0, nodes=2000)))
