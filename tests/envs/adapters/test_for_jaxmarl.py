import jax
import jax.numpy as jnp
import numpy as np
import pettingzoo
import pytest
from jaxmarl.environments import MultiAgentEnv
from jaxmarl.wrappers.baselines import CTRolloutManager, LogWrapper

import evacgym
from evacgym.envs import make_jaxmarl
from evacgym.envs.adapters.runner import episode_key, seed_words
from tests.envs.adapters.test_for_gymnax import KEY, plain, slow
from tests.envs.batch.playing import SMALLER, TINY

FEW = evacgym.load_scenario(TINY, ["crowd.people=5"])
NAMES = ["Wardens-v0", "Wardens-v1", "Evacuees-v0"]


def at_random(env, key):
    keys = jax.random.split(key, env.num_agents)
    return {agent: env.action_space(agent).sample(own) for agent, own in zip(env.agents, keys, strict=True)}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Evacuees-v0", {}),
        pytest.param("Wardens-v0", {"pad_to": "toy"}, marks=slow),
        pytest.param("Wardens-v1", {"radius": 1}, marks=slow),
        pytest.param("Wardens-v1", {"radius": 1, "observation": "compact"}, marks=slow),
        pytest.param("Evacuees-v0", {"observation": "graph"}, marks=slow),
    ],
)
def test_it_plays_the_episodes_of_the_pettingzoo_form(name, options):
    env = make_jaxmarl(name, FEW, **options)
    ours = pettingzoo.make("parallel", f"evacgym/{name}", scenario=FEW, **{"observation": "local"} | options)
    shown = dict if "observation" in options else lambda seen: seen["features"]
    assert isinstance(env, MultiAgentEnv) and env.agents == ours.possible_agents
    assert list(env.agent_classes.values()) == [env.agents]
    keys, total = iter(jax.random.split(KEY, 100)), 0
    for seed in range(8):
        seen, _ = ours.reset(seed=seed)
        observations, state = env.reset(episode_key(seed_words(seed), 0))
        while ours.agents:
            masks = env.get_avail_actions(state)
            for agent in ours.agents:
                jax.tree.map(
                    lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), observations[agent], shown(seen[agent])
                )
                assert "action_mask" not in seen[agent] or (masks[agent] == seen[agent]["action_mask"]).all()
            assert env.observation_space(agent).contains(observations[agent])
            actions = at_random(env, next(keys))
            seen, rewards, _, _, infos = ours.step(actions)
            observations, state, theirs, dones, info = env.step(KEY, state, actions)
            assert theirs == pytest.approx(dict.fromkeys(env.agents, 0) | rewards)
            assert dones == {agent: agent not in ours.agents for agent in env.agents} | {"__all__": not ours.agents}
            assert info["casualties"].tolist() == [infos[agent]["casualties"]] * env.num_agents
            total += sum(rewards.values())
        assert state.step == 0 and not state.done
    assert total < 0


@slow
def test_its_step_is_the_base_classes():
    env = make_jaxmarl("Evacuees-v0", [FEW, evacgym.load_scenario(SMALLER, ["crowd.people=2"])])
    (_, state), (_, given) = env.reset(KEY), env.reset(jax.random.key(1))
    scenarios = set()
    for number, key in enumerate(jax.random.split(KEY, 80)):
        arguments = key, state, at_random(env, key), given if number > 60 else None
        ours = env.step(*arguments)
        np.testing.assert_equal(plain(ours), plain(MultiAgentEnv.step(env, *arguments)))
        _, state, _, dones, info = ours
        scenarios.add(int(info["scenario"][0]))
        assert info["scenario"][0] == 0 or dones["person_4"]  # the second has only two people
    assert scenarios == {0, 1}


@slow
@pytest.mark.parametrize("name", NAMES)
def test_jaxmarls_own_wrappers_work(name):
    env = make_jaxmarl(name, FEW)
    manager = CTRolloutManager(LogWrapper(env), batch_size=16)

    def second(state, key):
        actions = {agent: manager.batch_sample(jax.random.fold_in(key, n), agent) for n, agent in enumerate(env.agents)}
        observations, state, _, dones, info = manager.batch_step(key, state, actions)
        assert observations[env.agents[0]].shape == (16, manager.obs_size)
        return state, (dones["__all__"], info)

    _, state = manager.batch_reset(KEY)
    _, (ended, info) = jax.lax.scan(second, state, jax.random.split(KEY, 20))
    assert {each.shape for each in info.values()} == {(20, 16, env.num_agents)}
    returns, casualties = info["returned_episode_returns"][ended], info["casualties"][ended][:, 0]
    assert ended.any(axis=0).all() and casualties.any()
    np.testing.assert_allclose(returns.mean(axis=1), -casualties / 5, atol=1e-6)


@slow
def test_an_agent_of_it_loses_as_many_where_it_is_scored():
    env = make_jaxmarl("Evacuees-v0", FEW)
    weights = jax.random.normal(KEY, (*env.observation_space("person_0").shape, env.action_space("person_0").n))

    def choose(features, mask):
        return jnp.where(mask, features @ weights, -jnp.inf).argmax(axis=-1)

    agent = evacgym.as_policy(
        lambda _, seen, key: (None, choose(seen["features"], seen["action_mask"])), None, env.name, observation="local"
    )
    scored = evacgym.compare(FEW, {"it": agent}, episodes=8, seed=3).outcomes["it"].casualties
    for number, casualties in enumerate(scored):
        (observations, state), dones = env.reset(episode_key(seed_words(3), number)), {"__all__": False}
        while not dones["__all__"]:
            actions = jax.tree.map(choose, observations, env.get_avail_actions(state))
            observations, state, _, dones, info = env.step(KEY, state, actions)
        assert info["casualties"][0] == casualties
    assert len(set(scored)) > 1


def test_what_it_cannot_take_is_refused():
    with pytest.raises(evacgym.InputError, match="use make_gymnax"):
        make_jaxmarl("Evacuee-v0")
    env = make_jaxmarl("Wardens-v0", FEW)
    _, state = env.reset(KEY)
    for actions, message in [
        ({"warden_5": 0}, "unknown agent 'warden_5'"),
        ({"warden_0": jnp.zeros(2, int)}, r"of shape \(\), not of shape \(2,\)"),
        ({"warden_0": 0.9}, "whole numbers, not float32"),
        (jnp.zeros(5, int), "must map each agent's name"),
    ]:
        with pytest.raises(evacgym.InputError, match=message):
            env.step(KEY, state, actions)
