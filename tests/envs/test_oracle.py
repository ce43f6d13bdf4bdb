import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evacgym
from evacgym.envs import as_agent, make_pure
from evacgym.scenario.world import make_world
from evacgym.solvers.markov import glimpses, joint
from evacgym.solvers.markov.chain import make_chain
from tests.expectimax import Expectimax
from tests.worlds import SMALL, building, random_building, slow

# A loop of three halls, two rooms, and one exit behind a door that opens every other second.
EDGES = [(0, 1, 2, 1), (1, 2, 1, 1), (2, 0, 2, 1), (3, 0, 1, 1), (1, 4, 2, 1), (2, 5, 2, 0.5)]
TINY = evacgym.load_scenario(building("hhhrre", EDGES, [[0, 1], [2, 5]]), ["horizon=9"])


def evacuee(kind="patrol", every=1, scenario=TINY, **options):
    threat = {"kind": kind, "dwell": 2, "reach": 0}
    return gymnasium.make("evacgym/Evacuee-v0", scenario=scenario, threat=threat, sightings={"every": every}, **options)


@pytest.mark.parametrize("every", [1, 2, 4, slow(20)])
@pytest.mark.parametrize(
    ("kind", "exposure", "escape"), [("patrol", 0, 0), ("patrol", 0.1, 0.5), ("random-walk", 0.02, 0.3)]
)
def test_the_optimum_equals_brute_force_over_all_paths(kind, exposure, escape, every):
    oracle = evacuee(kind, every, exposure_weight=exposure, escape_weight=escape).unwrapped.oracle()
    assert oracle.value == pytest.approx(Expectimax(TINY, kind, 2).alone(every, exposure, escape), abs=1e-6)
    if every == 1:
        assert oracle.evaluate(oracle.act) == pytest.approx(oracle.value, abs=1e-6)


def test_following_paths_a_few_at_a_time_or_padding_the_building_changes_no_optimum(monkeypatch):
    expected = evacuee("random-walk", 5).unwrapped.oracle().value
    assert evacuee("random-walk", 5, pad_to="luh-floor").unwrapped.oracle().value == pytest.approx(expected, abs=1e-6)
    for held in (0, 1000):
        monkeypatch.setattr(glimpses, "_HELD", held)
        assert evacuee("random-walk", 5).unwrapped.oracle().value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("every", "casualties"), [(1, 0.03983), (5, 0.04692), (10, 0.06145)])
def test_the_schools_optima_are_those_of_an_independent_solver(every, casualties):
    school = evacgym.load_scenario("acyclic-school", ["horizon=120"])
    oracle = make_pure("Evacuee-v0", school, sightings={"every": every}).oracle()
    assert oracle.value == pytest.approx(-casualties, abs=5e-6)


@given(st.integers(0, 10_000), st.sampled_from(["patrol", "random-walk"]))
@settings(max_examples=8)
@pytest.mark.slow
def test_the_optimum_never_improves_when_sightings_are_taken_away(seed, kind):
    scenario = evacgym.load_scenario(random_building(seed), ["horizon=12"])
    world = make_world(evacgym.load_scenario(scenario, {"threat": {"kind": kind, "reach": 1}}), SMALL)
    threat = world.tracker.threat
    problem = joint.make_problem(
        world.layout, make_chain(world.layout, threat)[1], threat.seen, threat.deadly, 0.01, 0.1
    )
    values = {every: glimpses.Glimpses(problem, 12, every).values for every in (1, 2, 3, 6)}
    for often, seldom in [(1, 2), (1, 3), (2, 6), (3, 6)]:
        assert (values[often] >= values[seldom] - 1e-6).all()


def test_between_sightings_the_oracle_must_be_shown_every_step_and_has_no_q_values():
    env = evacuee(every=4)
    oracle, observation = env.unwrapped.oracle(), env.reset(seed=3)[0]
    with pytest.raises(evacgym.InputError, match="no Q-values"):
        oracle.q_values(observation)
    assert oracle.act(observation) == oracle.act(observation)
    for _ in range(2):
        observation, _, ended, *_ = env.step(0)
    assert not ended
    with pytest.raises(evacgym.InputError, match="every step"):
        oracle.act(observation)


@pytest.mark.slow
def test_a_return_is_exact_only_for_a_policy_that_neither_draws_nor_remembers():
    env, rng, sizes = evacuee(every=3), np.random.default_rng(0), set()
    oracle = env.unwrapped.oracle()

    def uniform(seen):
        sizes.add(len(seen["nodes"]))
        return np.full(seen["action_mask"].shape, 1 / 4)

    exact, drawn = oracle.evaluate(uniform), oracle.evaluate(lambda seen: rng.integers(4, size=len(seen["nodes"])))
    assert float(str(exact)) == exact and "sampled" in str(drawn)
    assert exact.exact and len(sizes) == 1 and not drawn.exact and 0 < abs(drawn - exact) < 2 * drawn.margin < 0.04
    names = ["natural", "lookout", "floor-field", "c-casters"]
    returns = [oracle.evaluate(as_agent(name, env), episodes=16) for name in names]
    assert [each.exact for each in returns] == [True, True, False, False]
    assert returns[0] < returns[1] <= oracle.value + 1e-6 < returns[1] + 0.02
    with pytest.raises(evacgym.InputError, match="as_agent"):
        oracle.evaluate("natural")


@pytest.mark.slow
def test_a_function_that_remembers_or_draws_once_for_a_batch_is_played():
    env, rng, latched = evacuee(), np.random.default_rng(0), {}
    oracle, sparse = env.unwrapped.oracle(), evacuee(every=4).unwrapped.oracle()

    def latch(seen):
        fresh = not seen["globals"][:, 0].any()
        latched["on"] = (seen["sighting"][:, 0] == 3) | (False if fresh else latched["on"])
        return oracle.act(seen) * ~latched["on"]

    assert not oracle.evaluate(latch).exact
    played = sparse.evaluate(lambda seen: sparse.act(seen))
    assert not played.exact and abs(played - sparse.value) < 2 * played.margin

    def exploring(seen):
        return rng.integers(4, size=len(seen["own"])) if rng.random() < 0.1 else oracle.act(seen)

    true, drawn = oracle.evaluate(lambda seen: 0.9 * np.eye(4)[oracle.act(seen)] + 0.025), oracle.evaluate(exploring)
    assert true.exact and not drawn.exact and abs(drawn - true) < 1.5 * drawn.margin


@pytest.mark.slow
def test_the_network_on_the_device_earns_what_it_does_in_torch():
    agent, oracle = evacgym.load_agent("gnn-dqn"), evacuee(every=2, pad_to="luh-floor").unwrapped.oracle()
    assert oracle.evaluate(agent) == pytest.approx(oracle.evaluate(lambda seen: agent(seen)), abs=1e-9)


def sampled_return(name, options, act, gamma, count=8000):
    envs = gymnasium.make_vec(name, count, scenario=TINY, **options)
    (observation, _), playing, returns = envs.reset(seed=0), np.ones(count), np.zeros(count)
    for step in range(TINY.horizon):
        observation, reward, terminated, *_ = envs.step(act(observation))
        returns, playing = returns + playing * gamma**step * reward, playing * ~terminated
    assert not playing.any()
    return pytest.approx(returns.mean(), abs=4 * returns.std() / np.sqrt(count))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("evacgym/Asters-v0", {}),
        ("evacgym/Evacuee-v0", {"threat": {"kind": "patrol", "dwell": 2, "reach": 0}, "escape_weight": 0.2}),
        ("evacgym/Evacuee-v0", {"threat": {"kind": "random-walk", "dwell": 2, "reach": 0}}),
        ("evacgym/Evacuee-v0", {"threat": {"kind": "random-walk", "reach": 0}, "sightings": {"every": 4}}),
    ],
)
@pytest.mark.slow
def test_an_oracle_earns_its_value_and_exact_returns_of_other_policies_are_right_and_lower(name, options):
    env, rng = gymnasium.make(name, scenario=TINY, **options), np.random.default_rng(0)
    oracle = env.unwrapped.oracle()
    assert oracle.value == sampled_return(name, options, oracle.act, oracle.gamma)
    if "sightings" not in options:
        observation = env.reset(seed=1)[0]
        assert (np.isfinite(oracle.q_values(observation)) == observation["action_mask"]).all()

    uniform = oracle.evaluate(lambda seen: np.full(seen["action_mask"].shape, 1 / 4))
    assert uniform == sampled_return(name, options, lambda seen: rng.integers(4, size=8000), oracle.gamma)
    running = oracle.evaluate(as_agent("nearest-exit", env))
    assert running == pytest.approx(oracle.evaluate(as_agent("nearest-exit", env, every_node=True), every_node=True))
    assert max(uniform, running, oracle.evaluate(as_agent("natural", env))) < oracle.value
    for table in rng.integers(4, size=(5, 6, 6)):
        assert oracle.evaluate(lambda seen: table[seen["sighting"][:, 0]], every_node=True) <= oracle.value  # noqa: B023


def test_the_asters_oracle_has_the_solvers_values():
    routes = [evacgym.route(TINY, room, seen_at).value for room in (3, 4) for seen_at in range(6)]
    assert gymnasium.make("evacgym/Asters-v0", scenario=TINY).unwrapped.oracle().value == pytest.approx(np.mean(routes))


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("Guidance-v0", {}, "hindsight bound"),
        ("Evacuee-v0", {"threat": "sweep"}, "Markov"),
        ("Evacuee-v0", {"sightings": {"cameras": [0]}}, "with cameras"),
        ("Evacuee-v0", {"crowd": "floor-field"}, "among a crowd"),
    ],
)
def test_an_oracle_declines_and_says_why(name, options, reason):
    with pytest.raises(evacgym.InputError, match=reason):
        gymnasium.make(f"evacgym/{name}", scenario=TINY, **options).unwrapped.oracle()


def test_sightings_too_far_apart_are_refused_at_once():
    with pytest.raises(evacgym.InputError, match=r"too many paths .* the limit is every 1\d s"):
        make_pure("Evacuee-v0", sightings={"every": 10**6}).oracle()


def test_an_oracle_too_large_for_memory_is_refused():
    large = evacgym.load_scenario(evacgym.generate_building(0, nodes=150), ["horizon=3600"])
    with pytest.raises(evacgym.InputError, match=r"joint optimum is too large: it needs about .* GB"):
        gymnasium.make("evacgym/Evacuee-v0", scenario=large).unwrapped.oracle()


def test_among_a_crowd_the_agent_must_queue():
    room = evacgym.load_scenario(building("re", [(0, 1, 1, 1)], people={0: 5}), ["horizon=60"])
    env, seconds = gymnasium.make("evacgym/Evacuee-v0", scenario=room, threat="none", crowd="floor-field"), set()
    for seed in range(20):
        env.reset(seed=seed)
        seconds.add(next(second for second in range(60) if env.step(1)[2]))
    assert 0 in seconds and 2 <= max(seconds) <= 5
