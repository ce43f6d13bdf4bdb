import itertools

import jax
import numpy as np
import pytest

import evacgym
from evacgym.rollout import crowd
from evacgym.rollout.bound import bound, dangers
from evacgym.rollout.resolve import resolve
from evacgym.scenario.world import make_world
from evacgym.sim.episode import seed_key
from evacgym.sim.threat.danger import unpack
from evacgym.sim.threat.fire import forecast
from tests.reference import Reference, sees
from tests.solvers.flows.test_hindsight import Restless, plain_bound
from tests.worlds import SMALL, building, random_scenario

# A loop of four with a tail and an exit. Fire crosses edge 0-1 faster than the rest.
LOOP = building("hhhhre", [(0, 1, 1, 1), (1, 2, 3, 1), (2, 3, 1, 1), (3, 0, 1, 1), (2, 4, 1, 1), (4, 5, 1, 1)])
FIRE = {"kind": "fire", "spawn": 0, "spread": 0.2, "edges": [{"source": 1, "target": 0, "spread": 0.5}]}
SPREAD = {(0, 1): 0.5, (1, 2): 0.2, (2, 3): 0.2, (0, 3): 0.2, (2, 4): 0.2}


def exact_chances(seconds):
    """The chance of each set of burning nodes among the five inside, second by second."""
    states = list(itertools.product([0, 1], repeat=5))
    step = np.zeros((32, 32))
    for (i, now), (j, then) in itertools.product(enumerate(states), repeat=2):
        spared = [
            (1 - now[v]) * np.prod([1 - SPREAD.get((min(u, v), max(u, v)), 0) for u in range(5) if now[u]])
            for v in range(5)
        ]
        step[i, j] = np.prod([1 - spared[v] if then[v] else spared[v] for v in range(5)])
    return np.array(states), np.array([np.linalg.matrix_power(step, t)[16] for t in range(seconds)])


def courses(scenario, episodes, size=SMALL):
    paths = dangers(make_world(scenario, size), seed_key(0), np.arange(episodes, dtype=np.int32), 30)
    return (unpack(np.asarray(sets), scenario.building.graph.nodes) for sets in (paths.seen, paths.deadly))


def test_sampled_fires_match_the_exact_chance_of_every_set_of_burning_nodes():
    _, burning = courses(evacgym.load_scenario(LOOP, {"threat": FIRE}), 20_000)
    _, exact = exact_chances(30)
    numbers = burning[..., :5] @ (2 ** np.arange(4, -1, -1))
    sampled = np.array([np.bincount(column, minlength=32) for column in numbers.T]) / 20_000
    assert (abs(sampled - exact) <= 4.5 * np.sqrt(exact * (1 - exact) / 20_000) + 1e-4).all()
    assert not burning[..., 5].any()


def test_the_forecast_is_exact_for_two_seconds_and_too_high_after():
    world = make_world(evacgym.load_scenario(LOOP, {"threat": FIRE}))
    given = world.layout, world.tracker.threat.spread, np.arange(6) == 0
    ours, (states, chances) = np.asarray(forecast(*given, 0, 30)), exact_chances(30)
    error = ours[:, :5] - chances @ states
    assert abs(error[:3]).max() < 1e-6 and error.min() > -1e-6
    assert error.max() == pytest.approx(0.07, abs=0.005)
    assert np.asarray(forecast(*given, 4, 30))[:26] == pytest.approx(ours[4:], abs=1e-6)


@pytest.mark.parametrize("spread, burning", [(0, [[0, 4]] * 3), (1, [[0, 4], [0, 1, 2, 3, 4], [0, 1, 2, 3, 4]])])
def test_a_fire_starts_at_all_of_its_nodes_and_spreads_never_or_at_once(spread, burning):
    scenario = evacgym.load_scenario(LOOP, {"threat": {"kind": "fire", "nodes": [4, 0], "spread": spread}})
    _, deadly = courses(scenario, 16)
    assert [np.flatnonzero(row).tolist() for row in deadly[0, :3]] == burning


def test_padding_does_not_change_a_fire():
    scenario = random_scenario(3, "fire")
    assert np.array_equal(list(courses(scenario, 16)), list(courses(scenario, 16, None)))


@pytest.mark.parametrize("seed", range(6))
def test_burning_nodes_are_deadly_and_whoever_sees_one_is_exposed(seed):
    scenario = random_scenario(seed, "fire", **{"threat.spread": 0.2})
    seen, deadly = courses(scenario, 16)
    nodes = range(scenario.building.graph.nodes)
    sight = np.array([[sees(scenario.building, one, other) for one in nodes] for other in nodes])
    assert np.array_equal(seen, deadly @ sight)
    assert (deadly[:, 1:] >= deadly[:, :-1]).all() and (deadly[:, 0].sum(1) == 1).all()
    expected = [plain_bound(scenario, deadly[episode], np.full(30, -1)) for episode in range(2)]
    assert bound(scenario, make_world(scenario, SMALL), 2, 0).tolist() == expected


def test_no_policy_beats_the_bound_with_fire_jams_and_impatience():
    settings, met = {"threat.spread": 0.15, "blocking": {"alpha": 1}, "behaviour.kind": "impatient"}, 0
    for seed in range(12):
        scenario = random_scenario(seed, "fire", **settings)
        world = make_world(scenario, SMALL)
        casualties, fewest = (
            crowd.run(world, resolve(Restless), None, 16, seed).casualties,
            bound(scenario, world, 16, seed),
        )
        assert (casualties >= fewest).all()
        met += ((casualties == fewest) & (fewest > 0)).sum()
    assert met > 0


def test_a_traced_fire_follows_the_plain_rules_and_is_seen_only_at_sightings():
    settings = {"threat.spread": 0.3, "threat.reach": 0, "sightings.every": 3}
    scenario = random_scenario(4, "fire", **settings)
    record = evacgym.trace(scenario, "natural", episodes=4)
    seconds = np.arange(record.deadly.shape[1])
    assert np.array_equal(record.threat.nodes, record.deadly)
    assert np.array_equal(record.view.sighting.nodes, record.deadly[:, seconds // 3 * 3])
    for one in (jax.tree.map(lambda rows, index=index: rows[index], record) for index in range(4)):
        rules = Reference(scenario)
        for requests, burning in zip(one.requests[:-1], one.deadly, strict=False):
            rules.step(rules.assign(requests), np.flatnonzero(burning).tolist(), -1)
        assert (rules.count("casualty"), rules.exposure) == (one.casualties[-1], one.exposure[-1])
    assert record.casualties.any()


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["--policies", "asters"], "'asters' plans against a walking threat"),
        (["threat.spread=1.5"], "threat.spread: must be less than or equal to 1"),
        (["threat.spread=-0.1"], "threat.spread: must be greater than or equal to 0"),
        (["threat.edges=[{source: 2, target: 3, spread: 2}]"], "threat.edges[0].spread: must be less"),
        (["threat.edges=[{source: 2, target: 5, spread: 1}]"], "threat.edges[0]: no edge joins 2 and 5"),
        (["threat.edges=[{source: 2, target: 9, spread: 1}]"], "threat.edges[0]: unknown node 9"),
        (["threat.nodes=[2]", "threat.spawn=[3]"], "not both"),
        (["blocking.alpha=-1"], "blocking.alpha: must be greater than or equal to 0"),
        (["blocking.blocked_flow=-1"], "blocking.blocked_flow: must be greater than or equal to 0"),
        (["behaviour={kind: impatient, trust: 1.1}"], "trust: must be less than or equal to 1"),
        (["behaviour={kind: impatient, impatience: -1}"], "impatience: must be greater than or equal to 0"),
    ],
)
def test_bad_settings_are_refused_with_their_place(cli, arguments, message):
    code, _, error = cli("compare", "toy", "--policies", "shelter", "threat.kind=fire", *arguments)
    assert code == 2 and message in error
