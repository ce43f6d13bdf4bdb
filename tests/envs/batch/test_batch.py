import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import evacgym
from evacgym.envs import make_batch, make_pure, scale_observation
from evacgym.sim.episode import seed_key
from tests.envs.test_pure import IDS, SCENARIO, actions_for
from tests.worlds import pure_reset, pure_step, random_scenario, slow


def roll(batch, key, actions):
    state, first = batch.reset(key)
    return jax.device_get((first, jax.jit(lambda state: jax.lax.scan(batch.step, state, actions)[1])(state)))


def one_by_one(envs, seed, slot, slots, actions, scenarios):
    """What a slot should show, from the plain `reset` and `step`. `scenarios` says which each step was in."""
    number, total, length, rows = slot, 0, 0, []
    state, timestep = pure_reset(envs[scenarios[0]], jax.random.fold_in(seed_key(seed), number))
    for action, now, then in zip(actions, scenarios, scenarios[1:], strict=False):
        length += ~envs[now].terminated(state)
        state, timestep = pure_step(envs[now], state, action)
        total += timestep.reward
        timestep = timestep._replace(
            info=timestep.info | {"episode_return": total, "episode_length": length, "scenario": now}
        )
        if timestep.terminated.all():
            number, total, length = number + slots, 0, 0
            state, first = pure_reset(envs[then], jax.random.fold_in(seed_key(seed), number))
            timestep = timestep._replace(observation=first.observation)
        rows.append(timestep)
    assert number > slot + slots
    return jax.tree.map(lambda *steps: np.stack(steps), *rows)


@pytest.mark.parametrize(
    ("name", "scenarios", "backend"),
    [
        ("Guidance-v1", [SCENARIO], "cpu"),
        *(slow(name, [SCENARIO], "cpu") for name in IDS if name != "Guidance-v1"),
        slow("Guidance-v1", [SCENARIO], "gpu"),  # its counts and its resets are not a CPU's
        slow("Guidance-v1", [random_scenario(seed, "sweep", horizon=9 + seed) for seed in range(4)], "cpu"),
        slow(
            "Guidance-v1",
            [
                random_scenario(seed, "fire", horizon=12, behaviour={"kind": "impatient"}, blocking={})
                for seed in (5, 6)
            ],
            "cpu",
        ),
        slow("Asters-v0", [random_scenario(seed) for seed in (1, 2)], "cpu"),
    ],
)
def test_each_slot_plays_the_episodes_of_the_plain_environment_one_after_another(name, scenarios, backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    batch = make_batch(name, 3, scenario=scenarios)
    envs = [make_pure(name, each, pad_to=scenarios) for each in scenarios]
    actions = actions_for(jax.eval_shape(envs[0].reset, seed_key(0))[1], 3 * 62).reshape(
        62, 3, *batch.action_space.shape
    )
    first, steps = roll(batch, 7, actions)
    assert len(np.unique(steps.info["scenario"])) == len(scenarios) and not first.terminated.any()
    assert jax.tree.map(lambda rows: rows[-1, 0], steps.observation) in batch.observation_space
    for slot in range(3):
        expected = one_by_one(envs, 7, slot, 3, actions[:, slot], steps.info["scenario"][:, slot])
        ours = jax.tree.map(lambda rows: rows[:-1, slot], steps)  # noqa: B023
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-6), ours, expected)


@pytest.mark.slow
def test_given_a_seed_the_slots_meet_the_episodes_of_compare():
    _, steps = roll(make_batch("Guidance-v1", 8, scenario=SCENARIO), 3, np.zeros((60, 8, 10), int))
    ends = [steps.info["casualties"][:, slot][steps.terminated[:, slot]][:3] for slot in range(8)]
    shelter = evacgym.compare(SCENARIO, "shelter", episodes=24, seed=3, bound=False).outcomes["shelter"]
    assert np.transpose(ends).ravel().tolist() == shelter.casualties.tolist() and len(set(shelter.casualties)) > 1


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("name", IDS)
@pytest.mark.slow
def test_reset_and_step_give_the_same_types(name, wide):
    with jax.enable_x64(wide):
        batch = make_batch(name, 2, scenario=[SCENARIO, SCENARIO])
        first = jax.eval_shape(batch.reset, jax.random.PRNGKey(0))
        second = jax.eval_shape(batch.step, first[0], np.zeros((2, *batch.action_space.shape), int))
    types = [[(leaf.shape, leaf.dtype, leaf.weak_type) for leaf in jax.tree.leaves(each)] for each in (first, second)]
    assert types[0] == types[1] and not any("64" in str(dtype) for _, dtype, _ in types[0])


SHARDED = """
import pickle
import jax, numpy as np
from evacgym.envs import make_batch
from tests.envs.batch.test_batch import SCENARIO

batch = pickle.loads(pickle.dumps(make_batch("Guidance-v1", 4, scenario=SCENARIO)))

def rewards(key):
    return jax.lax.scan(batch.step, batch.reset(key)[0], np.ones((25, 4, 10), int))[1].reward

keys, split = jax.random.split(jax.random.key(0), 2), jax.sharding.PartitionSpec("devices")
alone = np.stack([jax.jit(rewards)(key) for key in keys])
assert alone.any() and (alone[0] != alone[1]).any()
np.testing.assert_array_equal(jax.jit(jax.vmap(rewards))(keys), alone)

mesh = jax.sharding.Mesh(jax.devices(), "devices")
sharded = jax.jit(jax.shard_map(lambda keys: rewards(keys[0])[None], mesh=mesh, in_specs=split, out_specs=split))(keys)
np.testing.assert_array_equal(sharded, alone)
print(len({shard.device for shard in sharded.addressable_shards}))
"""


@pytest.mark.slow
def test_a_batch_pickles_and_runs_under_vmap_and_on_two_devices_under_shard_map():
    settings, root = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-c", SHARDED], env=settings, cwd=root, capture_output=True, text=True)
    assert done.stdout == "2\n", done.stderr


@pytest.mark.slow
def test_the_large_tables_are_held_once_for_each_building_and_never_copied_for_each_slot():
    names = [evacgym.generate_building(seed, nodes=200) for seed in (0, 1)]
    batch = make_batch("Guidance-v1", 64, scenario=names)
    state, timestep = jax.eval_shape(batch.reset, seed_key(0))
    text = jax.jit(type(batch).step).lower(batch, state, timestep.observation["action_limit"]).as_text()
    assert "<2x201x200x4x" in text and "64x201x200" not in text


def test_pad_to_gives_training_and_test_the_same_spaces():
    both = ["toy", "ccrp-example", evacgym.load_scenario("toy", ["crowd.speed=0.5", "crowd.per_node=1"])]
    for name in ("Guidance-v1", "Evacuees-v0"):
        first, *rest = [make_pure(name, each, pad_to=both) for each in both] + [make_batch(name, 2, "toy", pad_to=both)]
        assert all(
            (env.observation_space, env.action_space) == (first.observation_space, first.action_space) for env in rest
        )
        assert make_pure(name, "toy").observation_space != first.observation_space


def hurry(before, action, after):
    return after.reward - 0.01 * before.info["inside"]


def crowding(observation):
    return scale_observation(observation) | {"crowded": observation["nodes"][:, -3] > 2}


@pytest.mark.slow
def test_a_users_reward_and_features_reach_the_timestep_the_statistics_and_the_space():
    actions = np.ones((20, 2, 10), int)
    own = make_batch("Guidance-v1", 2, SCENARIO, reward=hurry, features=crowding)
    (first, plain), (_, changed) = (roll(batch, 0, actions) for batch in (make_batch("Guidance-v1", 2, SCENARIO), own))
    end = plain.terminated[:, 0].argmax()
    inside = np.append(first.info["inside"][0], plain.info["inside"][:end, 0])
    np.testing.assert_allclose(changed.reward[: end + 1, 0], plain.reward[: end + 1, 0] - 0.01 * inside, rtol=1e-6)
    assert changed.info["episode_return"][end, 0] == pytest.approx(changed.reward[: end + 1, 0].sum())
    np.testing.assert_array_equal(changed.observation["crowded"], plain.observation["nodes"][..., -3] > 2)
    assert abs(changed.observation["nodes"]).max() <= 1 < plain.observation["nodes"].max()
    assert jax.tree.map(lambda rows: rows[0, 0], changed.observation) in own.observation_space
    with pytest.raises(evacgym.InputError, match="own reward"):
        make_pure("Evacuee-v0", "toy", reward=hurry).oracle()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_batch("Guidance-v1", 0), "num_envs"),
        (lambda: make_batch("Guidance-v2", 2), "did you mean"),
        (lambda: make_batch("Guidance-v1", 2, "toy", radius=2), "unknown argument 'radius'"),
        (lambda: make_batch("Wardens-v1", 2, "toy", radius=-1), "radius"),
        (lambda: make_batch("Guidance-v1", 2, "toy", reward=1), "must be a function"),
        (lambda: make_batch("Guidance-v1", 2, ["toy", "luh-floor"]), "same kinds of threat"),
        (lambda: make_batch("Guidance-v1", 2, "toy").step(None, np.zeros((2, 6), int)), r"shape \(2, 10\)"),
        (lambda: make_batch("Guidance-v1", 2, "toy").step(None, np.zeros((2, 10))), "whole numbers"),
    ],
)
def test_bad_calls_raise_clear_errors(call, message):
    with pytest.raises(evacgym.InputError, match=message):
        call()


@pytest.mark.slow
def test_a_reward_whose_settings_have_changed_is_not_mistaken_for_the_old_one():
    weight, rewards = [], []

    def cost(before, action, after):
        return -weight[-1]

    for each in (1.0, 2.0):
        weight.append(each)
        batch = make_batch("Evacuee-v0", 1, "toy", reward=cost)
        rewards += batch.step(batch.reset(0)[0], np.zeros(1, int))[1].reward.tolist()
    assert rewards == [-1, -2]
    with pytest.raises(evacgym.InputError, match="under jit"):
        jax.jit(batch.reset)(0)
