"""Sightings that arrive late, and environments that do not remember them."""

import gymnasium
import jax
import numpy as np
import pettingzoo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evacgym
from evacgym.agents.dqn import tracks
from evacgym.envs import as_agent, make_batch, make_pure
from evacgym.scenario.world import make_world
from evacgym.sim.episode import seed_key
from evacgym.solvers.markov import joint
from evacgym.solvers.markov.chain import make_chain
from evacgym.solvers.markov.late import Late
from tests.envs.test_oracle import TINY
from tests.expectimax import Expectimax
from tests.worlds import SMALL, random_building, slow

SIMULATED = "Evacuee-v0", "Guidance-v0", "Guidance-v1", "Wardens-v0", "Wardens-v1", "Evacuees-v0"


def evacuee(every, delay, kind="patrol", scenario=TINY, **options):
    threat, sightings = {"kind": kind, "dwell": 2, "reach": 0}, {"every": every, "delay": delay}
    return gymnasium.make("evacgym/Evacuee-v0", scenario=scenario, threat=threat, sightings=sightings, **options)


@pytest.mark.parametrize(
    ("kind", "sightings"),
    [("patrol", {"every": 1}), ("random-walk", {"every": 3}), ("fire", {"every": 2}), ("sweep", {"cameras": [3]})],
)
def test_a_late_view_is_the_prompt_one_of_some_seconds_ago_but_older(kind, sightings):
    def views(delay):
        changes = {"horizon": 14, "threat": {"kind": kind}, "sightings": sightings | {"delay": delay}}
        world = make_world(evacgym.load_scenario("toy", changes))

        def second(track, _):
            return world.tracker.advance(world.layout, track), (track.sighting, track.age)

        return jax.jit(lambda key: jax.lax.scan(second, world.tracker.start(world.layout, key), length=14)[1])(
            seed_key(1)
        )

    (prompt, prompt_age), (late, late_age) = views(0), views(4)
    ago = np.maximum(np.arange(14) - 4, 0)
    jax.tree.map(lambda now, then: np.testing.assert_array_equal(now, then[ago]), late, prompt)
    np.testing.assert_array_equal(late_age, prompt_age[ago] + np.arange(14) - ago)


@pytest.mark.parametrize(("every", "delay"), [(1, 1), (1, 3), (2, 2), slow(3, 1), slow(1, 7)])
@pytest.mark.parametrize(("kind", "exposure", "escape"), [("patrol", 0.1, 0.5), slow("random-walk", 0, 0)])
def test_the_optimum_equals_brute_force_over_all_that_one_can_be_told(kind, exposure, escape, every, delay):
    tiny = evacgym.load_scenario(TINY, {"horizon": 8 if kind == "patrol" else 6})
    oracle = evacuee(every, delay, kind, tiny, exposure_weight=exposure, escape_weight=escape).unwrapped.oracle()
    assert oracle.value == pytest.approx(Expectimax(tiny, kind, 2).late(every, delay, exposure, escape), abs=1e-6)


@pytest.mark.parametrize(("delay", "casualties"), [(1, 0.04089), (3, 0.06112), (5, 0.06425)])
@pytest.mark.slow
def test_the_schools_optima_are_those_of_an_independent_solver(delay, casualties):
    school = evacgym.load_scenario("acyclic-school", ["horizon=120"])
    oracle = make_pure("Evacuee-v0", school, sightings={"every": 1, "delay": delay}).oracle()
    assert oracle.value == pytest.approx(-casualties, abs=5e-6)


@given(st.integers(0, 10_000), st.sampled_from(["patrol", "random-walk"]), st.integers(1, 2))
@settings(max_examples=8)
@pytest.mark.slow
def test_the_optimum_never_improves_with_more_delay(seed, kind, every):
    scenario = evacgym.load_scenario(random_building(seed), {"horizon": 12, "threat": {"kind": kind, "reach": 1}})
    world = make_world(scenario, SMALL)
    threat, start = world.tracker.threat, np.eye(SMALL.nodes)[0]
    chain = make_chain(world.layout, threat)[1]
    problem = joint.make_problem(world.layout, chain, threat.seen, threat.deadly, 0.01, 0.1)
    values = [Late(problem, 12, every, delay).solve(start).value for delay in (1, 2, 3)]
    assert (np.diff(values) <= 1e-6).all()


@pytest.mark.parametrize(("every", "delay", "remember"), [(1, 2, True), (2, 3, False), (4, 0, False), (1, 1, False)])
@pytest.mark.slow
def test_the_optimal_agent_earns_its_value_when_played(every, delay, remember):
    env = evacuee(every, delay, "random-walk", remember=remember, escape_weight=0.3)
    oracle = env.unwrapped.oracle()
    played = oracle.evaluate(oracle.act, episodes=8192)
    assert not played.exact and played.interval[0] < oracle.value < played.interval[1] and played.margin < 0.02
    with pytest.raises(evacgym.InputError, match="no Q-values"):
        oracle.q_values(env.reset(seed=0)[0])


@pytest.mark.parametrize(("every", "delay", "remember"), [(2, 2, True), (1, 3, True), (3, 1, False)])
@pytest.mark.parametrize("clock", [0, 1])
@pytest.mark.slow
def test_an_exact_return_is_what_playing_gives(every, delay, remember, clock):
    def act(memory, seen, key):
        move = seen["threat"] + seen["place"] + seen["age"][0] + (seen["second"][0] if clock else 0)
        return memory if memory is None else memory + 1, move % 4

    oracle = evacuee(every, delay, "random-walk", remember=remember, escape_weight=1).unwrapped.oracle()
    exact, played = (
        oracle.evaluate(evacgym.as_policy(act, memory, "Evacuee-v0", observation="compact"), episodes=100_000)
        for memory in (None, 0)
    )
    assert exact.exact and not played.exact and abs(exact - played) < 1.5 * played.margin < 0.01


def observed(env_id, observation, sightings, remember):
    """For some episodes in which everyone stays and nobody is ever hit: the observations, and the true threats."""
    changes = {"threat": {"kind": "random-walk", "reach": 0}, "sightings": sightings}
    options = {"observation": observation, "remember": remember}
    if env_id == "Evacuee-v0":
        env = make_pure(env_id, "toy", **changes, **options)
    else:
        env = make_pure(env_id, evacgym.load_scenario("toy", changes), **options)

    def episode(key):
        first = env.start(key)

        def second(track, _):
            state = first._replace(episode=first.episode._replace(track=track)) if hasattr(first, "episode") else None
            state = state or first._replace(track=track)
            if env_id == "Evacuee-v0":  # the same start for all
                state = state._replace(people=env.start(seed_key(0)).people)
            return env.world.tracker.advance(env.world.layout, track), (env.observe(state), track.threat.at[:4])

        return jax.lax.scan(second, getattr(first, "episode", first).track, length=9)[1]

    seen, threats = jax.jit(jax.vmap(episode))(jax.random.split(seed_key(0), 200))
    return np.concatenate([np.reshape(each, (200, 9, -1)) for each in seen.values()], -1), np.stack(threats, -1)


@pytest.mark.parametrize("observation", [slow("graph"), "compact", slow("local")])
@pytest.mark.parametrize("env_id", [SIMULATED[0], *map(slow, SIMULATED[1:])])
@pytest.mark.parametrize(
    ("every", "delay", "remember", "taken"),
    [
        (1, 3, True, [0, 0, 0, 0, 1, 2, 3, 4, 5]),
        (4, 0, False, [0, None, None, None, 4, None, None, None, 8]),
        slow(3, 2, False, [0, None, 0, None, None, 3, None, None, 6]),
    ],
)
def test_an_observation_tells_of_the_threat_in_one_second_or_in_none(
    env_id, observation, every, delay, remember, taken
):
    seen, threats = observed(env_id, observation, {"every": every, "delay": delay}, remember)
    for second, told in enumerate(taken):
        different = len(np.unique(seen[:, second], axis=0))
        if told is None:
            assert different == 1
        else:
            both = np.hstack([seen[:, second], threats[:, told]])
            assert different > 1 and len(np.unique(both, axis=0)) == len(np.unique(threats[:, told], axis=0))


@pytest.mark.parametrize("observation", ["graph", "compact"])
@pytest.mark.slow
def test_the_state_of_all_the_wardens_forgets_a_fire_too(observation):
    fire = evacgym.load_scenario("toy", {"threat": {"kind": "fire", "spread": 0}, "sightings.every": 5})
    env = pettingzoo.make("parallel", "evacgym/Wardens-v1", scenario=fire, remember=False, observation=observation)
    burning = 6 + evacgym.envs.NODE_FEATURES.index("threat") + len(evacgym.envs.NODE_FEATURES) * np.arange(6)
    env.reset(seed=0)
    assert env.state()[burning].sum() == 1
    env.step({})
    assert env.state()[burning].sum() == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["natural", "lookout"])
def test_a_policy_remembers_for_itself_and_so_plays_as_it_did(name):
    def actions(remember):
        env = evacuee(4, 1, remember=remember)
        agent, taken = as_agent(name, env), []
        for seed in range(12):
            seen, ended = env.reset(seed=seed)[0], False
            while not ended:
                taken.append(int(agent(seen)))
                seen, _, ended, *_ = env.step(taken[-1])
        return taken

    assert actions(False) == actions(True)
    with pytest.raises(evacgym.InputError, match="an environment that remembers"):
        evacuee(4, 1, remember=False).unwrapped.oracle().evaluate(as_agent(name, evacuee(4, 1)))


@pytest.mark.slow
def test_every_policy_plays_under_a_delay_and_none_beats_the_bounds():
    late = evacgym.load_scenario(
        "toy", {"threat.kind": "patrol", "threat.reach": 0, "sightings": {"every": 2, "delay": 3}}
    )
    result = evacgym.compare(late, evacgym.catalogue()["policies"], episodes=16)
    for name, outcomes in result.outcomes.items():
        assert (outcomes.casualties >= result.bound).all() and result.gap(name).mean > -1e-6
    assert "3 s late" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["c-casters", "asters"])
def test_in_a_drill_a_planner_clears_the_building_as_soon_under_a_delay(name):
    def seconds(delay):
        changes = {"sightings": {"every": 1, "delay": delay}, "policies.asters": {"stay": 2, "reward": "steps"}}
        return evacgym.compare(evacgym.load_scenario("ccrp-example", changes), name, episodes=1).outcomes[name].seconds

    assert 4 < seconds(3) == seconds(0) < 30


@pytest.mark.slow
def test_lookout_plans_for_the_delay():
    env = evacuee(1, 3, scenario=evacgym.load_scenario(TINY, {"horizon": 20}))
    oracle = env.unwrapped.oracle()
    aware, unaware = (oracle.evaluate(as_agent("lookout", each)) for each in (env, evacuee(1, 0)))
    assert unaware < aware <= oracle.value + 1e-6


@pytest.mark.slow
def test_a_batchs_oracle_is_a_bound_under_a_delay_and_evaluates_no_policy():
    oracle = make_batch("Evacuee-v0", 2, TINY, sightings={"every": 1, "delay": 2}).oracle()
    assert not oracle.exact
    with pytest.raises(evacgym.InputError, match="no cameras or delay"):
        oracle.for_policy(lambda seen: seen["action_mask"] / seen["action_mask"].sum())


@pytest.mark.slow
def test_the_dqns_tallies_count_each_late_sighting_once():
    env, tallies = evacuee(2, 3, scenario=evacgym.load_scenario(TINY, {"horizon": 20})), tracks.blank(6)
    pure, counts = env.unwrapped.pure, []
    for second in range(10):
        seen = pure.observe_at(np.int32(second), pure.start(seed_key(0)).track.sighting, jax.numpy.int32(3))
        tallies, _ = tracks.remember(tallies, seen)
        counts.append(int(tallies[0, tracks.TRACKS.index("sightings")]))
    assert counts == [1, 1, 1, 1, 1, 2, 2, 3, 3, 4]


def test_a_delay_is_saved_and_cameras_still_take_the_place_of_unsaid_sightings(tmp_path):
    assert "delay" not in evacgym.load_scenario(TINY).to_dict()["sightings"]
    evacgym.save_scenario(evacgym.load_scenario(TINY, {"sightings.delay": 4}), tmp_path / "late.yaml")
    sightings = evacgym.load_scenario(tmp_path / "late.yaml", {"sightings.cameras": [0]}).sightings
    assert (sightings.delay, sightings.interval) == (4, None)


@pytest.mark.slow
def test_an_agent_is_not_reminded_by_any_route_and_a_planner_is_in_a_data_set(tmp_path):
    def hides_from_a_sighting(memory, seen, key):
        return memory, seen["action_limit"] * (seen["sighting"][0] < 0)

    scenario = evacgym.load_scenario("toy", {"sightings.every": 5, "threat.reach": 0})
    env = gymnasium.make("evacgym/Guidance-v1", scenario=scenario, remember=False)
    agent = as_agent(evacgym.as_policy(hides_from_a_sighting), env)
    first = agent(env.reset(seed=0)[0])
    assert not first.any() and agent(env.step(first)[0]).any()
    options = {"scenario": "toy", "sightings": {"every": 3}, "remember": False}
    assert evacgym.dataset("Evacuee-v0", "natural", "toy-v0", episodes=2, out=tmp_path, **options).is_dir()


@pytest.mark.slow
def test_the_optimal_agent_of_asters_keeps_its_one_sighting():
    oracle = make_pure("Asters-v0", "toy", remember=False).oracle()
    played = oracle.evaluate(oracle.act)
    assert played.interval[0] < oracle.value < played.interval[1]
