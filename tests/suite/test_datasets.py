import json

import jax
import minari
import numpy as np
import pytest

import evacgym


def wander(steps, observation, key):
    return steps + 1, jax.random.randint(key, (), 0, observation["action_mask"].sum()) * (steps > 0)


def replayed(data):
    """Its episodes, each of which gave the same observations and rewards in the environment that it names."""
    env, episodes = data.recover_environment(), list(data)
    for episode, noted in zip(episodes, data.storage.get_episode_metadata(range(len(episodes))), strict=True):
        seen = [env.reset(seed=int(noted["seed"]))[0]]
        for action, reward, ended in zip(episode.actions, episode.rewards, episode.terminations, strict=True):
            observation, *answer, _, _ = env.step(action)
            seen.append(observation)
            assert answer == [reward, ended]
        np.testing.assert_equal(episode.observations, {key: np.stack([each[key] for each in seen]) for key in seen[0]})
        assert episode.terminations[-1] and not episode.truncations.any()
    return episodes


@pytest.mark.filterwarnings("error:.*no effect")
def test_minari_loads_the_oracles_episodes_and_replays_them(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    command = "dataset", "Evacuee-v0", "oracle", "horizon=30", "options.threat.reach=1", "--scenario", "toy"
    assert json.loads(cli(*command, "--episodes", 40, "--json")[1])["folder"] == str(tmp_path / "evacuee-v0-oracle-v0")
    assert list(minari.list_local_datasets()) == ["evacuee-v0-oracle-v0"]
    episodes = replayed(minari.load_dataset("evacuee-v0-oracle-v0"))
    for episode in episodes:
        q = episode.infos["q_values"]
        assert (np.isfinite(q) == episode.observations["action_mask"]).all()
        assert (q[np.arange(len(episode)), episode.actions] == q[:-1].max(axis=1)).all()
    surprises = [episode.rewards.sum() - episode.infos["q_values"][0].max() for episode in episodes]
    assert len(episodes) == 40 and abs(np.mean(surprises)) < 3 * np.std(surprises) / 40**0.5
    assert "exists already" in cli(*command)[2]


@pytest.mark.parametrize(
    ("env", "agent", "options", "has_q"),
    [
        ("Asters-v0", lambda seen: len(seen["action_mask"]) - 1 - int(seen["globals"][0]) % 3, {}, True),
        ("Evacuee-v0", evacgym.as_policy(wander, 0, "Evacuee-v0"), {"sightings": {"every": 3}}, False),
        ("Evacuee-v0", "gnn-dqn", {}, True),
        ("Guidance-v0", lambda seen: np.arange(6) % seen["action_mask"].shape[1], {}, False),
        ("Guidance-v1", "natural", {}, False),
    ],
)
@pytest.mark.slow
def test_any_agent_in_any_single_agent_environment_replays(tmp_path, env, agent, options, has_q):
    folder = evacgym.dataset(env, agent, "group/it-v1", scenario="toy", episodes=3, out=tmp_path, **options)
    episodes = replayed(minari.MinariDataset(folder / "data"))
    assert [("q_values" in episode.infos) for episode in episodes] == [has_q] * 3
    assert any(episode.actions.any() for episode in episodes)
    for episode in episodes:
        assert np.take_along_axis(episode.observations["action_mask"][:-1], episode.actions[..., None], -1).all()


def test_a_failure_leaves_nothing_behind(tmp_path):
    def stumbles(observation):
        return 99 if observation["globals"][0] > 1 else 0

    for env, agent, name, message in [
        ("Evacuee-v0", stumbles, None, "action 99 is out of range"),
        ("Guidance-v1", "oracle", None, "a crowd has no exact optimum"),
        ("Wardens-v1", "natural", None, "has many agents"),
        ("Evacuee-v0", "oracle", "../up-v0", "is no name for a Minari data set"),
    ]:
        with pytest.raises(evacgym.InputError, match=message):
            evacgym.dataset(env, agent, name, scenario="toy", episodes=8, out=tmp_path / "sets")
    with pytest.raises(evacgym.InputError, match="max_episode_steps"):
        evacgym.dataset("Evacuee-v0", "oracle", out=tmp_path / "sets", max_episode_steps=2)
    assert list(tmp_path.iterdir()) == []
