import json

import jax
import minari
import numpy as np
import pytest

import evacgym
from evacgym.envs import make_pure
from tests.envs.batch.playing import TINY, threat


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
        np.testing.assert_equal(episode.observations, jax.tree.map(lambda *rows: np.stack(rows), *seen))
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


@pytest.fixture
def minaris(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    return tmp_path / "minari"


def scale(name):
    metadata = minari.load_dataset(name).storage.metadata
    return [metadata.get(key) for key in ("ref_max_kind", "ref_min_score", "ref_max_score")]


def uniform(seen):
    return np.full(seen["action_mask"].shape, 1 / seen["action_mask"].shape[-1])


def test_a_flat_one_is_in_its_namespace_and_is_scored_from_random_to_optimal(cli, minaris):
    command = "dataset", "Evacuee-v0", "natural", "horizon=30", "options.threat.reach=0", "--scenario", "toy"
    assert cli(*command, "--episodes", 3, "--flat", "--name", "lab/ours/flat-v0")[0] == 0
    data = minari.load_dataset("lab/ours/flat-v0")
    assert minari.namespace.list_local_namespaces() == ["lab", "lab/ours"]
    assert data.env_spec.entry_point == "evacgym.envs.single:FlatEnv"  # which users' data sets hold
    for episode in replayed(data):
        assert (np.isfinite(episode.infos["q_values"]) == episode.infos["action_mask"]).all()
    oracle = make_pure("Evacuee-v0", evacgym.load_scenario("toy", ["horizon=30"]), threat={"reach": 0}).oracle()
    scores = minari.get_normalized_score(data, np.array([oracle.evaluate(uniform), oracle.value]))
    assert scores[0] == pytest.approx(0, abs=0.03) and scores[1] == pytest.approx(1)


@pytest.mark.slow
def test_a_crowds_top_is_its_bound(minaris):
    for kind, name in ("patrol", "causal bound"), ("sweep", "hindsight bound"):
        scenario = evacgym.load_scenario("toy", ["horizon=30", "threat.reach=0", f"threat.kind={kind}"])
        evacgym.dataset("Guidance-v0", "natural", f"{kind}-v0", scenario=scenario, episodes=1)
        act = lambda _, seen, key: (None, jax.random.randint(key, (6,), 0, seen["action_mask"].shape[1]))  # noqa: E731
        result = evacgym.compare(scenario, {"random": evacgym.as_policy(act, env="Guidance-v0")})
        bound = result.causal.bound if result.causal else result.bound
        random = pytest.approx(-result.casualties("random").mean / result.people, abs=0.05)
        assert scale(f"{kind}-v0") == [name, random, pytest.approx(-bound.mean() / result.people)]


@pytest.mark.slow
def test_the_top_of_the_papers_model_is_not_discounted(minaris):
    evacgym.dataset("Asters-v0", "oracle", "it-v0", scenario="toy", episodes=100)
    data = minari.load_dataset("it-v0")
    scores = minari.get_normalized_score(data, np.array([episode.rewards.sum() for episode in data]))
    assert scores.mean() == pytest.approx(1, abs=4 * scores.std() / 100**0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "overrides", "options"),
    [
        ("Evacuee-v0", [], {"threat": "sweep"}),
        ("Guidance-v1", [], {"exposure_weight": 0.1}),
        ("Guidance-v1", ["threat.kind=none"], {}),
    ],
)
def test_without_a_known_best_there_is_no_scale(minaris, env, overrides, options):
    evacgym.dataset(env, "natural", "it-v0", scenario=evacgym.load_scenario(TINY, overrides), episodes=1, **options)
    assert scale("it-v0") == [None] * 3


@pytest.mark.slow
@pytest.mark.parametrize("env", ["Evacuee-v0", "Guidance-v0", "Guidance-v1"])
def test_torchrl_loads_a_flat_one(minaris, tmp_path, monkeypatch, env):
    from tensordict import TensorDict
    from torchrl.data.datasets import MinariExperienceReplay

    monkeypatch.setattr(TensorDict, "memmap_like", TensorDict.memmap)  # as docs/datasets.md advises
    evacgym.dataset(env, "natural", "it-v0", scenario="toy", episodes=3, flat=True)
    episodes = replayed(minari.load_dataset("it-v0"))
    steps = MinariExperienceReplay("it-v0", 4, root=tmp_path / "torchrl", download=False, load_from_local_minari=True)[
        :
    ]
    np.testing.assert_array_equal(steps["observation"], np.concatenate([each.observations[:-1] for each in episodes]))
    np.testing.assert_array_equal(steps["action"], np.concatenate([each.actions for each in episodes]))


@pytest.mark.slow
def test_d3rlpy_learns_from_a_flat_one_and_the_oracle_scores_it(minaris):
    import d3rlpy  # `make test-slow` provides it

    evacgym.dataset("Evacuee-v0", "oracle", "it-v0", scenario=TINY, episodes=200, flat=True, threat=threat())
    _, env = d3rlpy.datasets.get_minari("it-v0")
    assert env.observation_space.contains(env.reset(seed=0)[0])
    episodes = [
        d3rlpy.dataset.Episode(each.observations[:-1], each.actions[:, None], each.rewards[:, None], terminated=True)
        for each in minari.load_dataset("it-v0")
    ]
    steps = d3rlpy.dataset.create_infinite_replay_buffer(episodes, env=env)
    d3rlpy.seed(0)
    learner, oracle = d3rlpy.algos.DiscreteBCConfig(learning_rate=0.005, beta=0).create(), env.unwrapped.oracle()
    learner.build_with_dataset(steps)

    def gap():
        return oracle.value - oracle.evaluate(lambda seen: learner.predict(seen["features"]))

    before = gap()
    learner.fit(steps, 500, 500, logger_adapter=d3rlpy.logging.NoopAdapterFactory(), show_progress=False)
    copied = np.concatenate([learner.predict(each.observations) == each.actions[:, 0] for each in episodes])
    assert copied.mean() > 0.8 and -1e-6 < gap() < before / 3


def test_a_flat_observation_is_a_local_one(tmp_path):
    with pytest.raises(evacgym.InputError, match="leave out observation='graph'"):
        evacgym.dataset("Evacuee-v0", "oracle", out=tmp_path, flat=True, observation="graph")
