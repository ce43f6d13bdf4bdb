import jax
import numpy as np
import pytest

import evacgym
from evacgym.envs import make_batch, make_pure
from tests.envs.batch.playing import SMALLER, TINY, at_random, greedy, is_the_mean, play, threat
from tests.expectimax import Expectimax
from tests.worlds import building, random_scenario, slow

WEIGHTS = {"exposure_weight": 0.05, "escape_weight": 0.3}


@pytest.mark.parametrize("kind", ["patrol", "random-walk"])
def test_the_values_of_several_buildings_with_their_own_horizons_equal_brute_force(kind):
    scenarios = [TINY, SMALLER, TINY]
    batch = make_batch("Evacuee-v0", 2, scenarios, threat=threat(kind), pad_to="luh-floor", **WEIGHTS)
    expected = [Expectimax(each, kind, 2).alone(1, 0.05, 0.3) for each in scenarios]
    oracle = batch.oracle()
    assert oracle.exact and oracle.gamma == 1
    np.testing.assert_allclose(oracle.value, expected, atol=1e-6)
    np.testing.assert_array_equal(batch.oracle(q_values=False).value, oracle.value)


@pytest.mark.parametrize(
    ("name", "options"),
    [("Evacuee-v0", {"threat": threat(), **WEIGHTS}), slow("Asters-v0", {"risk": "compound", "stay": 2})],
)
def test_values_and_q_values_are_those_of_each_buildings_own_oracle(name, options):
    scenarios = [evacgym.load_scenario(SMALLER, ["horizon=9"]), TINY]
    batch, rng = make_batch(name, 64, scenarios, **options), np.random.default_rng(0)
    oracle, own = batch.oracle(), [make_pure(name, each, pad_to=scenarios, **options).oracle() for each in scenarios]
    np.testing.assert_allclose(oracle.value, [each.value for each in own], atol=1e-6)
    assert oracle.gamma == own[0].gamma
    state, timestep = batch.reset(0)
    for _ in range(12):
        q, seen = np.asarray(oracle.q_values(state)), jax.device_get(timestep.observation)
        for number, each in enumerate(own):
            here = np.asarray(state.slots.scenario) == number
            np.testing.assert_allclose(q[here], each.q_values({k: v[here] for k, v in seen.items()}), atol=1e-6)
        actions = rng.integers(4, size=64)
        taken = np.where(seen["action_mask"][np.arange(64), actions], q[np.arange(64), actions], q[:, 0])
        np.testing.assert_allclose(oracle.regret(state, actions), q.max(axis=1) - taken, atol=1e-6)
        state, timestep = batch.step(state, actions)


def corridor(seed, *overrides):
    """Its nodes lie in a row, so a patrol that starts at one end leaves nothing to chance."""
    rng = np.random.default_rng(seed)
    inner = int(rng.integers(4, 8))
    pairs = [(node, node + 1) for node in range(inner - 1)] + [(int(rng.integers(1, inner)), inner)]
    edges = [(*pair, rng.choice([1, 1, 2, 2.5]), rng.choice([0.4, 1, 1.5, 3])) for pair in pairs]
    people = {node: int(rng.integers(1, 3)) for node in range(inner)}
    capacity = {node: count + int(rng.integers(2)) for node, count in people.items() if rng.random() < 0.7}
    kinds = "r" + "".join(rng.choice(list("rh"), inner - 1)) + "e"
    made = building(kinds, edges, [[0, 1, 2]], people=people, capacity=capacity)
    settings = {"horizon": int(rng.integers(14, 46)), "threat": threat() | {"spawn": [0]}}
    return evacgym.load_scenario(evacgym.load_scenario(made, settings), overrides)


@pytest.mark.filterwarnings("ignore:.*no effect")
@pytest.mark.parametrize(
    ("name", "overrides", "options"),
    [
        ("Guidance-v1", ["crowd.speed=0.7"], {"observation": "compact"}),
        ("Evacuees-v0", ["crowd.speed=1.3"], {"observation": "compact"}),
        ("Guidance-v0", ["sightings.cameras=[1]"], {"pad_to": "luh-floor"}),
        ("Guidance-v1", ["blocking={}", "behaviour.kind=impatient"], {"casualties_by_node": True}),
        ("Wardens-v0", ["behaviour={kind: nearest-exit, follow: 0.5}"], {"observation": "local"}),
        ("Wardens-v1", ["behaviour={kind: delayed, per: person}"], {"radius": 1, "observation": "compact"}),
        ("Evacuees-v0", ["blocking={}", "behaviour={kind: nearest-exit, follow: 0.5}"], {}),
    ],
)
@pytest.mark.slow
def test_where_the_threat_leaves_nothing_to_chance_each_crowds_return_is_the_value_less_its_regrets(
    name, overrides, options
):
    scenarios = [corridor(seed, *overrides) for seed in range(12)]
    batch = make_batch(name, 256, scenarios, **options, **WEIGHTS)
    oracle, people = batch.oracle(), [each.people.sum() for each in scenarios] if name == "Evacuees-v0" else None
    played = play(batch, oracle, at_random, 45, people)
    assert not oracle.exact and played.least_regret >= 0 and played.regrets.std() > 0.05
    np.testing.assert_allclose(played.returns + played.regrets, oracle.value[played.scenario], atol=1e-5)


@pytest.mark.slow
def test_the_same_holds_for_people_of_many_speeds():
    for seed in range(3):
        scenario = corridor(seed)
        speeds = np.random.default_rng(seed).uniform(0.3, 1.7, scenario.people.sum()).tolist()
        batch = make_batch("Evacuees-v0", 256, scenario, speeds=speeds, **WEIGHTS)
        played = play(batch, oracle := batch.oracle(), at_random, 45)
        assert played.least_regret >= 0 and played.regrets.std() > 0.001
        np.testing.assert_allclose(played.returns + played.regrets, oracle.value[0], atol=1e-5)


@pytest.mark.slow
def test_the_same_holds_for_one_person_among_a_crowd():
    options = {"threat": threat(), "crowd": "floor-field", **WEIGHTS}
    with pytest.warns(UserWarning, match="no effect"):
        batch = make_batch("Evacuee-v0", 256, evacgym.load_scenario(corridor(1), ["threat.reach=1"]), **options)
    oracle = batch.oracle()
    played, best = play(batch, oracle, at_random, 45), oracle.q_values(batch.reset(jax.random.key(0))[0]).max(axis=1)
    assert not oracle.exact and played.least_regret >= 0 and played.regrets.std() > 0.05
    np.testing.assert_allclose(played.returns + played.regrets, best, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*no effect")
@pytest.mark.parametrize("act", [at_random, greedy])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Evacuee-v0", {"observation": "compact", "threat": threat(), **WEIGHTS}),
        slow("Evacuee-v0", {"observation": "local", "threat": threat("random-walk"), "sightings": {"every": 4}}),
        slow("Asters-v0", {"observation": "compact"}),
        slow("Guidance-v0", {"observation": "compact", **WEIGHTS}),
    ],
)
def test_the_mean_return_is_the_value_less_the_mean_regrets(name, options, act):
    scenarios = [random_scenario(seed, horizon=16, **{"threat.reach": 0}) for seed in (1, 2, 3)]
    batch = make_batch(name, 30_000, scenarios, **options)
    played = play(batch, oracle := batch.oracle(), act, 16)
    assert played.least_regret >= 0
    assert (played.regrets.max() == 0) == (act is greedy and name != "Guidance-v0")
    for number, value in enumerate(oracle.value):
        assert is_the_mean(value, (played.returns + played.regrets)[played.scenario == number])


def test_a_crowds_value_is_a_bound_and_is_that_of_one_person_where_nobody_can_be_held_up():
    edges = [(0, 1, 1, 1), (1, 2, 2, 1), (1, 3, 1, 0.5), (2, 3, 1, 1), (2, 4, 1, 1)]
    settings = {"threat": {"kind": "patrol", "dwell": 1, "reach": 0}, "horizon": 7, "sightings": {"every": 1}}
    narrow, roomy = (
        evacgym.load_scenario(building("rhher", edges, people=people, capacity={1: 1}), settings)
        for people in ({0: 3}, {0: 1})
    )
    bound, alone = make_batch("Guidance-v1", 1, [narrow, roomy]).oracle().value
    assert -Expectimax(narrow, "patrol", 1).crowd() / 3 < bound < 0
    assert alone == pytest.approx(-Expectimax(roomy, "patrol", 1).crowd(), abs=1e-6)


def test_a_crowds_q_values_are_those_of_one_person_at_each_node():
    roomy = building("hhhrre", [(e.source, e.target, e.time, e.flow) for e in TINY.building.edges], people={3: 1})
    crowd = evacgym.load_scenario(roomy, {"horizon": 9, "threat": threat(), "sightings.every": 1})
    batch = make_batch("Guidance-v0", 16, crowd)
    lone = make_pure("Evacuee-v0", evacgym.load_scenario(roomy, ["horizon=9"]), threat=threat()).oracle()
    state, timestep = batch.step(batch.reset(0)[0], np.zeros((16, 6), int))
    seen, q = jax.device_get(timestep.observation), batch.oracle().q_values(state)
    assert q.shape == (16, 6, 4)
    for node in range(5):
        own = seen | {"own": np.eye(6)[[node] * 16], "action_mask": seen["action_mask"][:, node]}
        np.testing.assert_allclose(q[:, node], lone.q_values(own), atol=1e-6)


@pytest.mark.slow
def test_an_oracle_works_under_vmap_and_with_64_bits_and_reads_the_states_of_a_batch_with_another_reward():
    options = {"scenario": [TINY, SMALLER], "threat": threat(), "observation": "compact"}
    keys, actions = jax.random.split(jax.random.key(0), 3), np.ones(8, np.int32)
    oracle = (batch := make_batch("Evacuee-v0", 8, **options)).oracle()
    expected = np.array([oracle.regret(batch.reset(key)[0], actions) for key in keys])
    assert expected.any()
    with jax.enable_x64(True):
        shaped = make_batch("Evacuee-v0", 8, reward=lambda before, action, after: 1.0, **options)
        wide = make_batch("Evacuee-v0", 8, **options).oracle()
        found = jax.vmap(lambda key: wide.regret(shaped.reset(key)[0], actions))(keys)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("Guidance-v1", {}, r"a sweep remembers .*'threat.kind=patrol'"),
        ("Evacuee-v0", {"threat": "fire"}, r"too many states.*threat='patrol'"),
        ("Evacuee-v0", {"threat": "none"}, "no threat"),
        ("Evacuee-v0", {"reward": lambda before, action, after: 0.0}, "without reward="),
    ],
)
def test_a_batch_with_no_optimum_says_why_and_what_would_work(name, options, reason):
    with pytest.raises(evacgym.InputError, match=reason):
        make_batch(name, 1, "acyclic-school", **options).oracle()


def test_tables_that_would_not_fit_are_refused_before_anything_is_solved(monkeypatch):
    batch = make_batch("Evacuee-v0", 1, [f"generated-train-{number}" for number in range(40)])
    monkeypatch.setattr("evacgym.envs.batch.models.make_model", None)
    with pytest.raises(evacgym.InputError, match=r"Q-values is too large: .* GB.* q_values=False"):
        batch.oracle()


def test_what_an_oracle_cannot_do_is_refused():
    batch = make_batch("Evacuee-v0", 2, TINY, threat=threat())
    state, _ = batch.reset(0)
    with pytest.raises(evacgym.InputError, match="q_values=False"):
        batch.oracle(q_values=False).regret(state, np.zeros(2, int))
    with pytest.raises(evacgym.InputError, match=r"whole numbers of shape \(2,\)"):
        batch.oracle().regret(state, np.zeros(3, int))
    with pytest.raises(evacgym.InputError, match="outside jit"):
        jax.jit(lambda batch: batch.oracle().value)(batch)
    assert jax.jit(lambda: batch.oracle().value)() == batch.oracle().value
