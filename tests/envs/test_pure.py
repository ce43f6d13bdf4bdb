import json
from dataclasses import dataclass
from pathlib import Path

import gymnasium
import jax
import numpy as np
import pytest

import evacgym
from evacgym.envs import make_pure
from evacgym.sim.episode import seed_key

IDS = ["Asters-v0", "Evacuee-v0", "Guidance-v0", "Wardens-v0", "Evacuees-v0", "Guidance-v1", "Wardens-v1"]
SCENARIO = evacgym.load_scenario(evacgym.load_building("toy"), ["horizon=20", "threat.reach=0", "crowd.per_node=3"])
STORED = sorted((Path(__file__).parent.parent / "stored").glob("trajectories*.json"))


def actions_for(timestep, count):
    """A fixed, uneven pattern that needs no random stream."""
    *shape, choices = timestep.observation["action_mask"].shape
    return (np.arange(count * int(np.prod(shape))) ** 2 // 7 % choices).reshape(count, *shape).astype(np.int32)


def trajectory(name):
    """Sixty steps with resets: rewards, endings, and a weighted sum of each array of the observation."""
    env = make_pure(name, SCENARIO)
    state, first = jax.jit(env.reset)(seed_key(0))
    inputs = actions_for(first, 60), jax.random.split(seed_key(1), 60)
    steps = jax.device_get(jax.lax.scan(lambda state, given: env.step_or_reset(state, *given), state, inputs)[1])
    arrays = {"reward": steps.reward, "terminated": steps.terminated, **steps.observation, **steps.info}
    flat = {key: array.reshape(60, -1).astype(float) for key, array in arrays.items()}
    return {key: (rows @ (1 + np.arange(rows.shape[1]) % 7)).round(3).tolist() for key, rows in flat.items()}


@pytest.mark.parametrize("name", IDS)
def test_a_stored_trajectory_pins_each_id(name):
    [stored], now = [each[name] for path in STORED if name in (each := json.loads(path.read_text()))], trajectory(name)
    assert now.keys() == stored.keys() and 1 < np.count_nonzero(now["terminated"]) < 60
    for key in stored:
        np.testing.assert_allclose(now[key], stored[key], atol=0.002, err_msg=key)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("name", IDS)
@pytest.mark.slow
def test_reset_and_step_give_the_same_types_so_a_step_is_traced_once(name, wide):
    with jax.enable_x64(wide):
        env = make_pure(name, SCENARIO)
        first = jax.eval_shape(env.reset, seed_key(0))
        second = jax.eval_shape(env.step, first[0], actions_for(first[1], 1)[0])
    types = [[(leaf.shape, leaf.dtype, leaf.weak_type) for leaf in jax.tree.leaves(each)] for each in (first, second)]
    assert types[0] == types[1] and not any("64" in str(dtype) for _, dtype, _ in types[0])


def test_an_ended_state_absorbs_and_another_building_of_the_same_size_compiles_nothing():
    traces = []

    @jax.jit
    def step(env, state):
        traces.append(1)
        return env.step(state, 1)

    for horizon in (1, 2):
        env = make_pure(
            "Evacuee-v0", evacgym.load_scenario(SCENARIO, {"horizon": horizon}), threat="none", escape_weight=horizon
        )
        state = jax.jit(type(env).start)(env, seed_key(0))
        for _ in range(5):
            state, timestep = step(env, state)
        assert timestep.terminated and timestep.reward == 0 and timestep.observation["globals"][0] == horizon
    assert len(traces) == 1


def test_environments_with_the_same_arrays_never_share_compiled_code():
    structures = [jax.tree.structure(make_pure(name, SCENARIO)) for name in IDS]
    assert [structures.count(each) for each in structures] == [1] * len(IDS)


@pytest.mark.parametrize("name", IDS)
def test_an_action_of_the_wrong_shape_or_with_fractions_is_refused(name):
    env = make_pure(name, SCENARIO)
    state, first = jax.eval_shape(env.reset, seed_key(0))
    good = actions_for(first, 1)[0]
    for method, more in ((env.step, ()), (env.transition, ()), (env.step_or_reset, (seed_key(0),))):
        with pytest.raises(evacgym.InputError, match=r"of shape .*, not of shape \(2,\)"):
            jax.eval_shape(method, state, np.ones(2, int), *more)
    with pytest.raises(evacgym.InputError, match="fractions"):
        jax.eval_shape(lambda state: env.step(state, good + 0.5), state)


def test_one_action_in_a_row_of_its_own_is_everyones_and_may_be_a_float():
    env = make_pure("Guidance-v0", SCENARIO)
    state = jax.jit(env.start)(seed_key(0))
    walking = jax.jit(lambda: [env.advance(state, np.ones(n, int))[0].episode.crowd.walking for n in (1, 6)])()
    assert walking[0].any() and (walking[0] == walking[1]).all()
    assert jax.eval_shape(lambda: env.transition(state, np.ones(6)))[1].shape == ()


def test_any_kind_of_key_gives_each_episode_its_own_draws_and_kinds_may_be_mixed():
    env = make_pure("Asters-v0", SCENARIO)
    spawn = jax.jit(jax.vmap(lambda key: env.reset(key)[0].seen_at))
    keys = jax.random.split(jax.random.key(0, impl="rbg"), 32)
    assert (spawn(keys) == spawn(keys[::-1])[::-1]).all() and len(set(spawn(keys).tolist())) > 3
    for first, later in ((jax.random.PRNGKey(0), keys[0]), (seed_key(0), jax.random.PRNGKey(0))):
        state = jax.eval_shape(env.reset, first)[0]
        assert (
            jax.eval_shape(env.step_or_reset, state, 0, later)[0] == state == jax.eval_shape(env.reseed, state, later)
        )
    with pytest.raises(evacgym.InputError, match=r"jax.random.key\(seed\)"):
        env.reset(0)


def test_a_subclass_may_name_its_fields_as_it_could_in_the_first_release():
    plain = gymnasium.make("evacgym/Guidance-v0", scenario="toy").unwrapped.pure

    @dataclass(frozen=True, eq=False)
    class Mine(type(plain)):
        pass

    jax.tree_util.register_dataclass(Mine, data_fields=["world", "geometry", "weights"], meta_fields=["hindsight"])
    assert plain.action_space == Mine(**vars(plain)).action_space
