import ast
import csv
import json
from pathlib import Path

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pettingzoo
import pytest

import evacgym
from evacgym.agents import mlp_ppo
from evacgym.agents.trained.checkpoint import load_checkpoint
from evacgym.agents.trained.clocks import Clocks
from evacgym.envs import make_batch
from evacgym.training import run
from evacgym.training.config import load_runs
from evacgym.training.log import Log
from tests.suite.test_one_agent import by_hand
from tests.worlds import building, slow

LONE = "evacgym/Evacuee-v0"
SMALL = {"scenario": "toy", "envs": 64, "rollout": 16, "width": 32, "minibatches": 4, "evaluations": 1}
ALONE = SMALL | {"variants": [{"horizon": 30}], "steps": 300_000}
OPEN = {"horizon": 30, "threat.reach": 0}


def logged(folder, column):
    return [float(row[column]) for row in csv.DictReader((folder / "log.csv").open()) if row[column]]


@pytest.fixture
def no_curve(monkeypatch):
    for score in (run.SampledScore, run.ExactScore):
        monkeypatch.setattr(score, "references", lambda _: {})


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return evacgym.train("mlp-ppo", ALONE | {"out": str(tmp_path_factory.mktemp("alone"))})


def test_the_file_imports_only_public_names():
    imports = [
        node for node in ast.walk(ast.parse(Path(mlp_ppo.__file__).read_text())) if isinstance(node, ast.ImportFrom)
    ]
    ours = {
        (node.module, name.name) for node in imports if node.level or "evacgym" in node.module for name in node.names
    }
    assert ours and ours <= {("evacgym.envs", name) for name in evacgym.envs.__all__}


def test_advantages_equal_a_plain_sum_of_surprises():
    rng, config = np.random.default_rng(0), mlp_ppo.Config(gamma=0.9, trace=0.7)
    value, reward, ended = rng.normal(size=(9, 3)), rng.normal(size=(8, 3)), rng.random((8, 3)) < 0.3
    steps = mlp_ppo.Step(None, None, None, None, jnp.asarray(value[:-1]), reward, ended, None)
    surprise = reward + 0.9 * value[1:] * ~ended - value[:-1]
    wanted = np.zeros((8, 3))
    for first, env in np.ndindex(8, 3):
        for step in range(first, 8):
            wanted[first, env] += 0.63 ** (step - first) * surprise[step, env]
            if ended[step, env]:
                break
    np.testing.assert_allclose(mlp_ppo.advantages(config, steps, jnp.asarray(value[-1])), wanted, atol=1e-5)


def test_choices_are_drawn_by_their_chances_and_never_a_masked_one():
    logits = jnp.tile(jnp.array([0, -1e4, 1, 2, -1e4])[:, None], 100_000)
    log_chances = mlp_ppo.log_softmax(logits)
    np.testing.assert_allclose(log_chances, jax.nn.log_softmax(logits, axis=0), atol=1e-3)
    shares = np.bincount(mlp_ppo.draw(log_chances, jax.random.key(0)), minlength=5) / 100_000
    np.testing.assert_allclose(shares, np.exp(log_chances[:, 0]), atol=0.005)
    assert shares[1] == shares[4] == 0


def test_local_observations_show_where_episodes_start_unless_a_batch_has_several_horizons():
    def starts(*batches):
        clocks, found = Clocks(), []
        for time_left in map(np.float32, batches):
            clocks = clocks.then({"features": (time_left / (time_left + 100))[:, None]}, in_seconds=True)
            found.append(clocks.is_first.tolist())
        return found

    assert starts([300, 300], [299, 300], [300, 299]) == [[True, True], [False, True], [True, False]]
    assert starts([100], [99], [20], [19]) == [[True], [False], [True], [False]]
    for mixed in ([[100, 20]], [[100, 100], [99, 20]]):
        with pytest.raises(evacgym.InputError, match="several horizons"):
            starts(*mixed)
    with pytest.raises(evacgym.InputError, match="cannot tell which"):
        starts([30, 30], [29])


def test_settings_follow_the_environment_and_never_pass_their_budget():
    [lone], [wardens] = load_runs("mlp-ppo"), load_runs("mlp-ppo", ["task=wardens", "trace=0.5"])
    assert (lone.env, lone.observation, lone.scenario, lone.out) == (
        "Evacuee-v0",
        "compact",
        "acyclic-school",
        "runs/mlp-ppo-0",
    )
    assert 10_000_000 - 512 * 32 < lone.steps <= 10_000_000
    assert (wardens.observation, wardens.envs, wardens.trace, wardens.config.team) == ("local", 16, 0.5, True)
    runs = load_runs("mlp-ppo", ["seeds=2", "seed=3", "task=crowd"])
    assert [(each.seed, each.out) for each in runs] == [(n, f"runs/suite/mlp-ppo-{n}/crowd") for n in (3, 4)]


@pytest.mark.parametrize(
    ("config", "overrides", "message"),
    [
        ("mlp-ppo", ["minibatches=7"], "must divide envs=512"),
        ("mlp-ppo", ["observation=compact", "generated=2"], "for several, use local"),
        ("mlp-ppo", ["observation=graph"], "observation"),
        ("mlp-ppo", ["haste=0.1"], "unknown key 'haste'"),
        ("ppo", ["seeds=2"], "unknown key 'seeds'"),
    ],
)
def test_settings_that_cannot_work_are_refused(config, overrides, message):
    with pytest.raises(evacgym.InputError, match=message):
        load_runs(config, overrides)


@pytest.mark.slow
def test_it_learns_the_toy_building_and_every_way_of_scoring_it_agrees(alone, cli):
    gap = json.loads(cli("gap", alone, "--json")[1])
    assert gap["closed"] > 0.9 and gap["gap"] > -1e-6 and gap["margin"] == 0
    assert logged(alone, "greedy_return") == pytest.approx([gap["agent"]])
    assert logged(alone, "casualties") + logged(alone, "gap") == pytest.approx([-gap["agent"], gap["gap"]])

    agent, scenario = evacgym.load_agent(alone), evacgym.load_scenario("toy", {"horizon": 30})
    env = gymnasium.make(LONE, scenario=scenario, observation="compact")
    as_a_function = env.unwrapped.oracle().evaluate(lambda seen: agent(seen))
    assert as_a_function == pytest.approx(gap["agent"])
    assert np.mean([hit for hit, _ in by_hand(env, agent, 0, 400)]) == pytest.approx(-gap["agent"], abs=0.08)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no effect")
def test_in_a_comparison_a_crowd_of_one_fares_as_the_agent_does_alone(alone):
    toy = evacgym.load_scenario("toy", {"horizon": 30})
    env, agent, fates = gymnasium.make(LONE, scenario=toy, observation="compact"), evacgym.load_agent(alone), []
    for number in range(24):
        (seen, _), ended = env.reset(seed=None if number else 0), False
        start, seconds = int(seen["place"]), 0
        while not ended:
            seen, _, ended, _, info = env.step(agent(seen))
            seconds += 1
        fates.append((start, int(info["casualties"]), seconds))
    plan = toy.building.to_dict()
    for number, node in enumerate(plan["nodes"]):
        node["people"] = int(number == start)
    settings = {"horizon": 30, "threat": {"kind": "patrol", "spawn": toy.threat.spawn}, "sightings.every": 1}
    one = evacgym.load_scenario(evacgym.Building(**plan), settings)
    played = evacgym.compare(one, {"it": alone}, episodes=24, bound=False).outcomes["it"]
    same_start = [number for number, fate in enumerate(fates) if fate[0] == start]
    assert len(same_start) > 4
    assert [(start, played.casualties[n], played.seconds[n]) for n in same_start] == [fates[n] for n in same_start]


@pytest.mark.slow
def test_a_run_that_knows_one_buildings_places_is_refused_in_another(alone):
    with pytest.raises(evacgym.InputError, match="knows only the places of toy"):
        evacgym.exact_gap(alone, "acyclic-school")
    with pytest.raises(evacgym.InputError, match="knows only the places of toy"):
        evacgym.score(alone, "alone")
    with pytest.raises(evacgym.InputError, match=r"other actions|knows only the places"):
        evacgym.load_agent(alone)(gymnasium.make(LONE, observation="compact").reset(seed=0)[0])
    seen, _ = gymnasium.make(LONE, scenario="toy", observation="compact").reset(seed=0)
    with pytest.raises(evacgym.InputError, match="threat is 9999"):
        evacgym.load_agent(alone)(seen | {"threat": 9999})
    with pytest.raises(evacgym.InputError, match="observation='compact'"):
        evacgym.load_agent(alone)(gymnasium.make(LONE, scenario="toy").reset(seed=0)[0])


@pytest.mark.slow
def test_seeds_train_at_once_into_runs_of_their_own_and_go_on_after_a_stop(tmp_path, monkeypatch, no_curve):
    settings, add = ALONE | {"steps": 8 * 1024, "evaluations": 2}, Log.add

    def stop_once(log, step, metrics):
        if step == 6 * 1024:
            monkeypatch.setattr(Log, "add", add)
            raise KeyboardInterrupt
        add(log, step, metrics)

    monkeypatch.setattr(Log, "add", stop_once)
    with pytest.raises(KeyboardInterrupt):
        evacgym.train("mlp-ppo", settings | {"seeds": 2, "out": str(tmp_path)})
    stopped = load_checkpoint(tmp_path / "mlp-ppo-1")
    assert (stopped.step, stopped.settings.seed, stopped.tensors["adam.1.count"]) == (4 * 1024, 1, 16)

    folders = evacgym.train("mlp-ppo", settings | {"seeds": 3, "out": str(tmp_path)})
    assert folders == [tmp_path / f"mlp-ppo-{seed}" for seed in range(3)]
    assert all(logged(folder, "step") == list(range(1024, 8193, 1024)) for folder in folders)
    assert len({tuple(logged(folder, "loss")) for folder in folders}) == 3
    by_itself = evacgym.train("mlp-ppo", settings | {"seed": 1, "out": str(tmp_path / "one")})
    assert logged(by_itself, "loss")[:2] == pytest.approx(logged(folders[1], "loss")[:2], rel=1e-3)


@pytest.mark.slow
def test_local_weights_play_in_any_building_with_no_more_doors_just_as_if_it_were_padded(tmp_path, no_curve):
    folder = evacgym.train("mlp-ppo", ALONE | {"observation": "local", "steps": 20_000, "out": str(tmp_path)})
    agent = evacgym.load_agent(folder)
    corridor = building("rhre", [(0, 1, 2, 1), (1, 2, 1, 1), (2, 3, 3, 1)])
    scenario = evacgym.load_scenario(corridor, {"horizon": 20})
    plain, padded = (
        gymnasium.make(LONE, scenario=scenario, observation="local", pad_to=each) for each in (None, "toy")
    )
    assert plain.action_space.n < padded.action_space.n
    assert plain.unwrapped.oracle().evaluate(agent) == padded.unwrapped.oracle().evaluate(agent)
    assert by_hand(plain, agent, 0, 16) == by_hand(padded, agent, 0, 16)
    star = building("hrrrrrrre", [(0, node, 1, 1) for node in range(1, 9)])
    with pytest.raises(evacgym.InputError, match="doors at a node, and here are 8"):
        evacgym.exact_gap(folder, star)


@pytest.mark.slow
def test_a_gru_remembers_the_same_in_a_users_loop_as_in_an_oracle(tmp_path, no_curve):
    folder = evacgym.train("mlp-ppo", ALONE | {"memory": True, "steps": 100_000, "out": str(tmp_path)})
    env = gymnasium.make(LONE, scenario=evacgym.load_scenario("toy", {"horizon": 30}), observation="compact")
    agent = evacgym.load_agent(folder)
    sampled = env.unwrapped.oracle().evaluate(agent, episodes=200)
    assert not sampled.exact and sampled > env.unwrapped.oracle().value - 0.15
    assert -np.mean([hit for hit, _ in by_hand(env, agent, 0, 200)]) == pytest.approx(sampled)
    closer = env.unwrapped.oracle().evaluate(agent, episodes=20_000)
    assert logged(folder, "casualties") == pytest.approx([-closer], abs=0.015) and logged(folder, "gap")[0] >= 0

    seen, _ = env.reset(seed=0)
    later = env.step(agent(seen))[0]
    agent(later)
    with pytest.raises(evacgym.InputError, match="one second twice"):
        agent(later)


@pytest.mark.slow
def test_a_crowds_curve_is_from_its_regrets_and_against_the_causal_bound(tmp_path):
    patrolled = OPEN | {"threat.kind": "patrol"}
    settings = {"env": "Guidance-v1", "steps": 1024, "variants": [patrolled], "out": str(tmp_path)}
    folder = evacgym.train("mlp-ppo", SMALL | settings)
    result = evacgym.compare(evacgym.load_scenario("toy", patrolled), {"it": folder}, episodes=64, seed=1000)
    assert logged(folder, "casualties") + logged(folder, "gap") == pytest.approx(
        [result.expected("it").mean, result.gap("it").mean]
    )
    assert result.expected("it").mean != pytest.approx(result.casualties("it").mean)
    assert (folder / "curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "case",
    [
        slow({"env": "Guidance-v1", "entropy": 0.1, "steps": 300_000, "envs": 32}),
        slow({"env": "Guidance-v0", "entropy": 0.1, "steps": 300_000, "envs": 32, "observation": "local"}),
        slow({"env": "Wardens-v1", "steps": 100_000, "options": {"radius": 1}, "memory": True}),
        slow({"env": "Wardens-v0", "entropy": 0.1, "steps": 200_000, "observation": "compact"}),
        slow({"env": "Evacuees-v0", "steps": 40_000}),
    ],
    ids=lambda case: case["env"],
)
def test_it_learns_to_guide_the_toys_crowd(case, tmp_path, no_curve):
    folder = evacgym.train(
        "mlp-ppo", case | {"scenario": "toy", "width": 32, "evaluations": 1, "variants": [OPEN], "out": str(tmp_path)}
    )
    scenario, returns = evacgym.load_scenario("toy", OPEN), logged(folder, "episode_return")
    result = evacgym.compare(scenario, {"it": folder}, episodes=256)
    share = result.casualties("it").mean / scenario.people.sum()
    assert share < 1.15 * np.mean(result.bound) / scenario.people.sum() < -np.mean(returns[:3])
    assert share == pytest.approx(-np.mean(returns[-20:]), abs=0.05)

    settings, agent = load_checkpoint(folder).settings, evacgym.load_agent(folder)
    options = settings.options | {"scenario": scenario, "observation": settings.observation}
    batch = make_batch(settings.env, 3, **options)
    assert agent(batch.reset(0)[1].observation).shape == (3, *batch.action_space.shape)
    if settings.description.has_many_agents:
        env = pettingzoo.make("parallel", settings.description.id, **options)
        name, seen = next(iter(env.reset(seed=0)[0].items()))
        assert env.action_space(name).contains(evacgym.load_agent(folder)(seen))


@pytest.mark.slow
def test_it_learns_the_model_of_asters(tmp_path):
    folder = evacgym.train("mlp-ppo", SMALL | {"env": "Asters-v0", "steps": 1_000_000, "out": str(tmp_path)})
    assert evacgym.exact_gap(folder)["closed"] > 0.9
    assert evacgym.compare("toy", [folder], episodes=4, bound=False).outcomes[str(folder)].escaped.any()
