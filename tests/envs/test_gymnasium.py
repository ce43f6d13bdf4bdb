import multiprocessing
import pickle
import subprocess
import sys
import warnings

import gymnasium
import jax
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

import evacgym
from evacgym.envs import NODE_FEATURES, as_agent
from tests.worlds import building

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* no effect on evacgym")

IDS = ["evacgym/Asters-v0", "evacgym/Evacuee-v0", "evacgym/Guidance-v0", "evacgym/Guidance-v1"]
TOY = evacgym.load_scenario(evacgym.load_building("toy"), ["horizon=20", "threat.reach=0", "crowd.per_node=2"])


@pytest.mark.parametrize("name", IDS)
def test_gymnasiums_own_checker_passes(name):
    check_env(gymnasium.make(name, scenario=TOY, render_mode="rgb_array").unwrapped)


def episode(env, seed, agent=None):
    rng, (observation, _), steps, over = np.random.default_rng(0), env.reset(seed=seed), [], False
    while not over:
        action = (
            agent(observation)
            if agent
            else rng.integers(observation["action_mask"].shape[-1], size=env.action_space.shape)
        )
        observation, reward, over, truncated, info = env.step(action)
        assert not truncated and observation in env.observation_space
        steps.append((observation, reward, info))
    return steps


@pytest.mark.parametrize("name", IDS)
def test_whole_episodes_follow_the_seed_and_an_unseeded_reset_goes_on(name):
    env = gymnasium.make(name, scenario=TOY)
    first, again, other = ([episode(env, seed), episode(env, None), episode(env, None)] for seed in (0, 0, 2**32))
    assert data_equivalence(first, again, exact=True)
    assert not data_equivalence(first, other) and not data_equivalence(first[0], first[1])


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("name", IDS)
@pytest.mark.slow
def test_the_native_vector_env_equals_the_sync_one_step_for_step(name, mode):
    limit = {"evacgym/Asters-v0": 3, "evacgym/Evacuee-v0": 12, "evacgym/Guidance-v0": 17}.get(name, 9)
    common = {"scenario": TOY, "max_episode_steps": limit}
    ours = gymnasium.make_vec(name, 4, autoreset_mode=mode, **common)
    theirs = gymnasium.make_vec(name, 4, "sync", vector_kwargs={"autoreset_mode": mode}, **common)
    assert ours.metadata["autoreset_mode"] is mode and ours.observation_space == theirs.observation_space
    assert data_equivalence(ours.reset(seed=5), theirs.reset(seed=5))
    ours.action_space.seed(0)
    endings = []
    for _ in range(90):
        action = ours.action_space.sample()
        got, expected = ours.step(action), theirs.step(action)
        assert data_equivalence(got, expected)
        endings.append(got[2:4])
        if mode is AutoresetMode.DISABLED and (ended := got[2] | got[3]).any():
            assert data_equivalence(*(env.reset(options={"reset_mask": ended}) for env in (ours, theirs)))
    terminated, truncated = np.swapaxes(endings, 0, 1)
    assert terminated.any() and truncated.any() and (terminated.any(axis=1) & ~terminated.all(axis=1)).any()


def test_device_arrays_hold_the_same_values_and_reach_torch():
    warnings.filterwarnings("ignore", "`torch.jit.script` is deprecated")  # as torch-geometric is imported
    results = []
    for on_device in (False, True):
        envs = gymnasium.make_vec(IDS[2], 4, scenario=TOY, autoreset_mode="SameStep", device_arrays=on_device)
        envs.reset(seed=0)
        results.append([envs.step(np.ones((4, 6), int)) for _ in range(20)][-1])
    host, device = results
    assert isinstance(device[1], jax.Array) and host[2].any()
    jax.tree.map(np.testing.assert_allclose, host[:4], device[:4])
    last = np.flatnonzero(host[2])[0]
    np.testing.assert_array_equal(host[4]["final_obs"][last]["nodes"], device[4]["final_obs"]["nodes"][last])
    np.testing.assert_array_equal(evacgym.to_pyg(host[0]).x, evacgym.to_pyg(device[0]).x)


@pytest.mark.slow
def test_different_buildings_in_one_batch_play_as_they_do_alone():
    names = [
        evacgym.load_scenario(evacgym.generate_building(seed, nodes=20 + 3 * seed), ["horizon=40"]) for seed in (0, 1)
    ]
    envs, rng = gymnasium.make_vec(IDS[2], 3, scenario=names), np.random.default_rng(0)
    alone = gymnasium.make(IDS[2], scenario=names[0])
    envs.reset(seed=0), alone.reset(seed=2)
    for _ in range(30):
        actions = rng.integers(alone.action_space.nvec[0], size=(3, 23))
        (batch, rewards, *_), (single, reward, *_) = envs.step(actions), alone.step(actions[2, :20])
        np.testing.assert_allclose(batch["nodes"][2, :20], single["nodes"], rtol=1e-6)
        assert rewards[2] == pytest.approx(reward)
    assert not batch["nodes"][2, 20:].any() and batch["nodes"][1, 20:].any()


# A room, a hall and an exit. The threat stands in the far room, or walks from it to the hall.
LINE = building("rhe", [(0, 1, 1, 1), (1, 2, 1, 1)], people={0: 1})


@pytest.mark.parametrize("name", IDS[1:3])
@pytest.mark.parametrize(
    ("route", "actions", "reward", "fate"),
    [([2], [1, 2], 0.5, "escaped"), ([2, 1], [1, 0], -1.25, "casualties"), ([2], [0, 2, 0, 0], 0, "inside")],
)
def test_each_way_to_end_terminates(name, route, actions, reward, fate):
    threat, weights = {"kind": "scripted", "route": route}, {"exposure_weight": 0.25, "escape_weight": 0.5}
    scenario = evacgym.load_scenario(LINE, {"horizon": 4, "threat": threat})
    env = gymnasium.make(name, scenario=scenario, **weights, **({"threat": threat} if "Evacuee" in name else {}))
    env.reset(seed=0)
    steps = [env.step(np.full(env.action_space.shape, action)) for action in actions]
    assert [step[2:4] for step in steps] == [(False, False)] * (len(actions) - 1) + [(True, False)]
    assert sum(step[1] for step in steps) == reward and steps[-1][4][fate] == 1


@pytest.mark.parametrize("policy", ["natural", "asters"])
@pytest.mark.slow
def test_a_policy_acts_in_guidance_as_it_does_in_compare_episode_for_episode(policy):
    env = gymnasium.make(IDS[2], scenario=TOY)
    agent = as_agent(policy, env)
    played = [episode(env, seed, agent) for seed in (3, None, None, None)]
    outcomes = evacgym.compare(TOY, [policy, agent], episodes=4, seed=3, bound=False).outcomes
    assert [steps[-1][2]["exposure"] for steps in played] == outcomes[policy].exposure.tolist()
    assert [-4 * sum(step[1] for step in steps) for steps in played] == outcomes[policy].casualties.tolist()
    np.testing.assert_array_equal(*outcomes.values())


def test_an_observation_shows_the_threat_only_as_it_was_sighted():
    seen = []
    for route in ([4, 4, 5], [4, 4, 2]):
        env = gymnasium.make(IDS[1], scenario=TOY, threat={"kind": "scripted", "route": route}, sightings={"every": 4})
        seen.append([env.reset(seed=0)[0]["nodes"], *(env.step(0)[0] for _ in range(4))])
    assert [data_equivalence(*pair) for pair in zip(*seen, strict=True)] == [True] * 4 + [False]


def test_the_features_are_the_buildings_distances():
    # Two seconds ago the threat set off from room 5 for hall 4, which sees hall 2 and exit 6.
    threat = {"kind": "scripted", "route": [5, 4]}
    env = gymnasium.make(IDS[2], scenario=evacgym.load_scenario(TOY, {"threat": threat | {"reach": 1}}))
    env.reset(seed=0)
    observation = [env.step(np.zeros(6, int))[0] for _ in range(2)][-1]
    features = dict(zip(NODE_FEATURES, observation["nodes"].T.tolist(), strict=True))
    assert features["exit_time"] == [0, 4, 7, 4, 7, 0]
    assert features["threat_time"] == [11, 7, 10, 3, 0, 7]
    assert features["approach_time"] == [9, 5, 8, 1, 4, 5]
    assert features["deadly_time"] == [5, 1, 8, 1, 4, 1]
    assert features["margin"][1:3] == [-3, -6]
    assert features["backlog"] == [0.5, 0.5, 0.5, 0, 0, 0]


def test_bad_calls_raise_clear_errors():
    env, envs = gymnasium.make(IDS[2], scenario=TOY).unwrapped, gymnasium.make_vec(IDS[2], 4, scenario=TOY)
    for each in (env, envs):
        with pytest.raises(ResetNeeded, match="reset"):
            each.step(each.action_space.sample())
        each.reset(seed=0)
        good = each.action_space.sample()
        for action, message in [
            (0, "shape"),
            (good + 0.5, "whole"),
            (good * 0 + 4, "4 is out of range"),
            (good * 0 - 1, "range"),
        ]:
            with pytest.raises(evacgym.InputError, match=message):
                each.step(action)
    with pytest.raises(evacgym.InputError, match="did you mean 'escape_weight'"):
        gymnasium.make(IDS[2], escape_wait=1)


@pytest.mark.slow
def test_an_env_pickles_after_stepping_and_goes_on_in_a_spawned_process():
    env = gymnasium.make(IDS[1], scenario=TOY).unwrapped
    env.reset(seed=1), env.step(0)
    envs = gymnasium.make_vec(IDS[1], 4, scenario=TOY)
    envs.reset(seed=0)
    assert data_equivalence(pickle.loads(pickle.dumps(envs)).step([1] * 4), envs.step([1] * 4))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert data_equivalence(pool.apply(env.step, (1,)), env.step(1))


@pytest.mark.slow
def test_importing_is_silent_and_starts_no_backend_loads_no_torch_and_changes_no_setting():
    program = """
import os, sys, gymnasium, pettingzoo
before = dict(os.environ)
import evacgym
assert "jax" not in sys.modules and "evacgym/Guidance-v0" in gymnasium.registry and os.environ == before
import jax, jax._src.xla_bridge as bridge
config = dict(jax.config.values)
import evacgym.envs.vector, evacgym.envs.multi, evacgym.envs.evacuee
[getattr(evacgym, name) for name in evacgym.__all__]
[evacgym.core.registry.load(target) for target in evacgym.core.registry.POLICIES.values()]
assert not bridge.backends_are_initialized() and "torch" not in sys.modules and jax.config.values == config
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize(
    ("route", "actions", "reward", "fate"),
    [
        ([2], [[1, 0, 0, 0], [0, 0, 1, 0]], 0.5, "escaped"),
        ([2, 1], [[1, 0, 0, 0], [0] * 4], -1.25, "casualties"),
        ([2], [[0] * 4] * 4, 0, "inside"),
    ],
)
def test_each_way_to_end_terminates_where_actions_are_requests(route, actions, reward, fate):
    scenario = evacgym.load_scenario(LINE, {"horizon": 4, "threat": {"kind": "scripted", "route": route}})
    env = gymnasium.make(IDS[3], scenario=scenario, exposure_weight=0.25, escape_weight=0.5)
    env.reset(seed=0)
    steps = [env.step(action) for action in actions]
    assert [step[2:4] for step in steps] == [(False, False)] * (len(actions) - 1) + [(True, False)]
    assert sum(step[1] for step in steps) == reward and steps[-1][4][fate] == 1


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.slow
def test_with_resample_each_episode_draws_its_scenario_and_plays_as_it_would_alone(mode):
    scenarios = [evacgym.load_scenario(TOY, {"crowd.per_node": people, "horizon": 2 + people}) for people in (1, 2, 3)]
    envs = gymnasium.make_vec(
        IDS[3], 2, scenario=scenarios, resample=True, autoreset_mode=mode, render_mode="rgb_array"
    )
    (observation, info), met = envs.reset(seed=0), []
    for _ in range(80):
        second, time_left, *_, inside = observation["globals"].T
        assert (second + time_left == 3 + info["scenario"]).all() and (inside == 2 + 2 * info["scenario"])[
            second == 0
        ].all()
        met += info["scenario"][second == 0].tolist()
        observation, *_, info = envs.step(envs.action_space.sample())
    assert min(np.bincount(met)) > 4 and len(envs.render()) == 2
    assert data_equivalence(envs.reset(seed=0), envs.reset(seed=0))
