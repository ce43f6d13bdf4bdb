"""`make test-gymnax` runs these again under the newest gymnax."""

from typing import NamedTuple

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnax import wrappers
from gymnax.environments.environment import Environment

import evacgym
from evacgym.envs import make_batch, make_gymnax, make_pure
from evacgym.envs.adapters.runner import episode_key, seed_words
from tests.envs.batch.playing import SMALLER, TINY, threat

IS_NEW = hasattr(Environment, "is_truncated")
KEY = jax.random.key(0)
slow = pytest.mark.slow


class Step(NamedTuple):
    observation: object
    state: object
    reward: jax.Array
    done: jax.Array
    info: dict


def step(env, *arguments):
    observation, state, reward, *ends, info = env.step(*arguments)
    assert len(ends) == 1 + IS_NEW
    return Step(observation, state, reward, jnp.stack(ends).any(axis=0), info)


def plain(tree):
    def one(leaf):
        is_key = jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        return np.asarray(jax.random.key_data(leaf) if is_key else leaf)

    return jax.tree.leaves(jax.tree.map(one, tree))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("Evacuee-v0", "local"),
        ("Guidance-v1", "compact"),
        pytest.param("Evacuee-v0", "graph", marks=slow),
        pytest.param("Asters-v0", "local", marks=slow),
        pytest.param("Guidance-v0", "local", marks=slow),
        pytest.param("Guidance-v1", "local", marks=slow),
    ],
)
def test_it_plays_the_episodes_of_the_gymnasium_form(name, kind):
    env, params = make_gymnax(name, TINY, observation=kind)
    ours = gymnasium.make(f"evacgym/{name}", scenario=TINY, observation=kind).unwrapped
    shown = (lambda seen: seen["features"].ravel()) if kind == "local" else dict
    spaces = env.observation_space(params) if kind == "local" else env.observation_space(params).spaces
    ours.action_space.seed(0)
    rewards = []
    assert isinstance(env, Environment) and env.name == f"evacgym/{name}"
    for seed in range(12):
        (seen, _), ended = ours.reset(seed=seed), False
        observation, state = env.reset(episode_key(seed_words(seed), 0), params)
        while not ended:
            jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), observation, shown(seen))
            assert all(jax.tree.leaves(jax.tree.map(lambda space, part: space.contains(part), spaces, observation)))
            assert (env.get_avail_actions(state).ravel() == ours.action_masks()).all()
            action = ours.action_space.sample()
            seen, reward, ended, _, info = ours.step(action)
            observation, state, *answer, theirs = step(env, KEY, state, jnp.asarray(action), params)
            assert answer == [pytest.approx(reward), ended] and theirs["casualties"] == info["casualties"]
            assert theirs["discount"] == 1 - ended and not theirs["truncated"]
            rewards.append(reward)
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), theirs["final_observation"], shown(seen))
        assert state.time == 0
    assert min(rewards) < 0


@pytest.mark.slow
def test_its_step_is_the_base_classes_with_either_kind_of_key():
    env, params = make_gymnax("Evacuee-v0", TINY, threat=threat())
    _, state = env.reset(jax.random.PRNGKey(0), params)
    ends = 0
    for key in jax.random.split(jax.random.PRNGKey(1), 30):
        action = env.action_space(params).sample(key)
        *ours, _ = env.step(key, state, action)
        *theirs, _ = Environment.step(env, key, state, action, params)
        np.testing.assert_equal(plain(ours), plain(theirs))
        state, ends = ours[1], ends + ours[3]
    assert ends > 2
    assert jax.eval_shape(lambda: step(env, KEY, state, 0).state) == jax.eval_shape(lambda: state)


def test_a_lower_limit_of_steps_truncates():
    env, params = make_gymnax("Evacuee-v0", TINY, threat="none")
    assert params.max_steps_in_episode == 9
    for limit, last in (3, "truncated"), (9, "terminated"), (20, "terminated"):
        limited = params.replace(max_steps_in_episode=limit)
        _, state = env.reset(KEY, limited)
        for second in range(1, min(limit, 9) + 1):
            _, state, _, done, info = step(env, KEY, state, 0, limited)
            assert done == (second == min(limit, 9))
        assert [name for name in ("terminated", "truncated") if info[name]] == [last]


@pytest.mark.slow
def test_each_episode_draws_its_scenario_as_a_batch_does():
    env, params = make_gymnax("Evacuee-v0", [TINY, SMALLER])
    observations, states = jax.vmap(env.reset, (0, None))(
        jax.vmap(episode_key, (None, 0))(seed_words(5), jnp.arange(32)), params
    )
    _, first = make_batch("Evacuee-v0", 32, [TINY, SMALLER], observation="local").reset(5)
    assert (states.scenario == first.info["scenario"]).all() and 0 < states.scenario.mean() < 1
    np.testing.assert_allclose(observations, first.observation["features"], atol=1e-6)


def test_a_controllers_actions_take_every_value():
    env, params = make_gymnax("Guidance-v0", TINY)
    actions = jax.vmap(env.action_space(params).sample)(jax.random.split(KEY, 20))
    assert actions.shape == (20, 6) and set(actions.ravel().tolist()) == set(range(env.num_actions)) == {0, 1, 2, 3}


@slow
def test_gymnaxs_own_wrappers_work():
    env, params = make_gymnax("Evacuee-v0", TINY, threat=threat())
    wrapped = wrappers.LogWrapper(wrappers.FlattenObservationWrapper(env))

    def second(state, key):
        keys = jax.random.split(key, 256)
        after = jax.vmap(lambda *each: step(wrapped, *each, params))(keys, state, jnp.zeros(256, int))
        return after.state, (after.reward, after.info["returned_episode"], after.info["returned_episode_returns"])

    _, state = jax.vmap(wrapped.reset, (0, None))(jax.random.split(KEY, 256), params)
    _, (rewards, ended, returns) = jax.lax.scan(second, state, jax.random.split(KEY, 9))
    assert (returns[ended] == rewards[ended]).all()
    pure = make_pure("Evacuee-v0", TINY, threat=threat())
    exact = pure.oracle().evaluate(evacgym.as_policy(lambda memory, seen, key: (memory, 0), env="Evacuee-v0"))
    firsts = np.asarray(returns, float)[ended.argmax(axis=0), np.arange(256)]
    assert exact < 0 and firsts.mean() == pytest.approx(exact, abs=4 * firsts.std() / 16)

    as_gymnasium = wrappers.GymnaxToGymWrapper(env, params)
    observation, _ = as_gymnasium.reset(seed=0)
    assert as_gymnasium.observation_space.contains(np.asarray(observation))
    assert any(as_gymnasium.step(0)[2] for _ in range(9))
    many = wrappers.GymnaxToVectorGymWrapper(env, 3, params)
    assert many.reset(seed=0)[0].shape == many.step(jnp.zeros(3, int))[0].shape == (3, *observation.shape)
    for name in ("GymnaxToDmEnvWrapper", "StickyActionWrapper", "LegacyStepAPIWrapper") if IS_NEW else ():
        other = getattr(wrappers, name)(env)
        first = other.reset(KEY, params)
        after = other.step(KEY, first[1] if isinstance(first, tuple) else first, 0, params)
        assert (after[0] if isinstance(after, tuple) else after.observation).shape == observation.shape


@slow
def test_rejaxs_ppo_learns_and_is_scored():
    from rejax import PPO

    scenario = evacgym.load_scenario("toy", ["horizon=30"])
    env, params = make_gymnax("Evacuee-v0", scenario, threat=threat())
    steps = 2**17
    ppo = PPO.create(
        env=env, env_params=params, total_timesteps=steps, eval_freq=steps, learning_rate=0.003, num_epochs=2
    )
    oracle = make_pure("Evacuee-v0", scenario, threat=threat()).oracle()

    def gap(learned):
        act = ppo.make_act(learned)
        agent = evacgym.as_policy(
            lambda _, seen, key: (None, act(seen["features"], key)), None, "Evacuee-v0", observation="local"
        )
        return oracle.value - oracle.evaluate(agent)

    learned, _ = jax.jit(ppo.train)(KEY)
    before, after = gap(ppo.init_state(KEY)), gap(learned)
    assert -0.01 < after < before / 10


def test_what_it_cannot_be_is_refused():
    with pytest.raises(evacgym.InputError, match="use make_jaxmarl"):
        make_gymnax("Wardens-v1")
    with pytest.raises(evacgym.InputError, match="did you mean 'remember'"):
        make_gymnax("Evacuee-v0", TINY, remembr=False)
    with pytest.raises(evacgym.InputError, match="'mine' would be lost"):
        make_gymnax("Evacuee-v0", TINY, features=lambda seen: {"mine": seen["features"][:2]})
    env, params = make_gymnax("Evacuee-v0", TINY, features=lambda seen: {"features": seen["features"][:2]})
    assert env.observation_space(params).shape == (2,)
    with pytest.raises(evacgym.InputError, match="whole numbers, not float32"):
        jax.eval_shape(lambda: env.step(KEY, env.reset(KEY)[1], 0.9))
