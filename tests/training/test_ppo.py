import csv
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from safetensors import safe_open
from safetensors.numpy import save_file

import evacgym
from evacgym.agents import ppo, ppo_network
from evacgym.agents.trained.checkpoint import Checkpoint, load_checkpoint, named
from evacgym.agents.trained.networks import Ppo
from evacgym.agents.trained.policy import trained_agent
from evacgym.envs import make_pure
from evacgym.envs.pure import keys_per_agent
from evacgym.training import ppo as trainer
from evacgym.training import run

SMALL = {"scenario": "toy", "envs": 32, "rollout": 16, "width": 16, "layers": 1, "minibatches": 8, "evaluations": 1}
ALONE = SMALL | {"variants": [{"horizon": 30}], "steps": 30_000}
OPEN = {"horizon": 30, "threat.reach": 0}
CROWD = SMALL | {"variants": [OPEN], "steps": 12_000}
WARDENS = {"env": "Wardens-v1", "options": {"radius": 1}, "memory": True}


def logged(folder, column):
    return [float(row[column]) for row in csv.DictReader((folder / "log.csv").open()) if row[column]]


@pytest.mark.slow
def test_it_learns_the_toy_building_from_rewards_alone_across_a_stop(cli, tmp_path, monkeypatch):
    settings, real, updates = ALONE | {"out": str(tmp_path), "evaluations": 2}, ppo.learn, []

    def interrupted(settings, learner):
        updates.append(int(learner.moments[1].count))
        for metrics in real(settings, learner):
            if learner.step > 16_000 and len(updates) == 1:
                raise KeyboardInterrupt
            yield metrics

    monkeypatch.setattr(trainer, "learn", interrupted)
    with pytest.raises(KeyboardInterrupt):
        evacgym.train("ppo", settings)
    saved = load_checkpoint(tmp_path).step
    with pytest.raises(evacgym.InputError, match="made with algorithm=ppo, not dqn"):
        evacgym.train("evacuee", {"out": str(tmp_path)})
    evacgym.train("ppo", settings)
    assert updates == [0, saved // 512 * 8] and logged(tmp_path, "step") == list(range(512, 30_000, 512))

    gap = json.loads(cli("gap", tmp_path, "--json")[1])
    assert gap["optimum"] - max(gap["baselines"].values()) > 0.05
    assert gap["closed"] > 0.9 and gap["gap"] > -1e-6


@pytest.mark.parametrize("case", [WARDENS, {"env": "Evacuees-v0"}], ids=lambda case: case["env"])
@pytest.mark.slow
def test_it_learns_to_guide_the_toys_crowd(case, tmp_path, monkeypatch):
    monkeypatch.setattr(run.SampledScore, "references", lambda _: {})
    folder = evacgym.train("ppo", CROWD | case | {"out": str(tmp_path)})
    assert logged(folder, "greedy_return")[-1] > np.mean(logged(folder, "episode_return")[1:4]) + 0.1


@pytest.mark.slow
def test_a_run_that_was_stopped_under_the_second_release_goes_on_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(run.SampledScore, "references", lambda _: {})
    monkeypatch.setattr(trainer, "learn", lambda *_: iter(()))
    settings = CROWD | {"out": str(tmp_path)}
    saved = load_checkpoint(evacgym.train("ppo-crowd", settings))
    with safe_open(saved.path, "numpy") as file:
        header = json.loads(file.metadata()["evacgym"])
    del header["settings"]["sample"]
    save_file(saved.tensors, saved.path, {"evacgym": json.dumps(header)})
    with pytest.warns(UserWarning, match="began by learning from whole rollouts"):
        evacgym.train("ppo-crowd", settings)


def agent_of(settings, network, greedy):
    weights = {f"online.{name}": array for name, array in named(network).items()}
    agent = trained_agent(Checkpoint("untrained", settings, 0, weights, None))
    agent.network = Ppo(network, greedy)
    return agent


@pytest.mark.slow
def test_an_agent_with_a_memory_plays_warden_by_warden_as_it_does_for_all_at_once():
    settings, scenario = ppo.Settings(**WARDENS, width=8, layers=1), evacgym.load_scenario("toy", OPEN)
    network = Ppo(ppo.Network(settings, jax.random.key(3)), greedy=True, actions=4)
    agent, together, memory = agent_of(settings, network.network, greedy=True), jax.jit(network.act), network.blank(6)
    env = make_pure("Wardens-v1", scenario, radius=1)
    (state, timestep), step, asked = env.reset(jax.random.key(0)), jax.jit(env.step), 0
    for _ in range(12):
        seen = jax.device_get(timestep.observation)
        memory, actions = together(memory, seen, jax.random.key(0))
        for node in range(6):
            own = seen | {name: seen[name][node] for name in keys_per_agent(env)}
            np.testing.assert_array_equal(agent(own), actions[node])
        np.testing.assert_allclose(agent.after[0], memory, atol=1e-5)
        (state, timestep), asked = step(state, actions), asked + actions.sum()
    assert asked > 0


def test_wardens_with_a_radius_are_refused_weights_that_would_pass_on_what_each_sees():
    settings = ppo.Settings(width=4)
    seen = jax.jit(make_pure("Wardens-v1", "toy", radius=0).reset)(jax.random.key(0))[1].observation
    with pytest.raises(evacgym.InputError, match="not trained with a radius"):
        agent_of(settings, ppo.Network(settings, jax.random.key(0)), greedy=False)(seen)


def test_a_padded_warden_gets_an_action_of_its_own_shape():
    env = make_pure("Wardens-v1", "toy", pad_to="acyclic-school")
    seen = jax.jit(env.reset)(jax.random.key(0))[1].observation
    assert evacgym.load_agent()(seen | {name: seen[name][2] for name in keys_per_agent(env)}).shape == (5,)


@pytest.mark.slow
def test_the_gap_of_an_agent_with_a_memory_says_that_it_is_sampled(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "learn", lambda *_: iter(()))
    monkeypatch.setattr(run.ExactScore, "references", lambda _, tuned=False: {"optimum": -0.5, "natural": -0.9})
    folder = evacgym.train("ppo", ALONE | {"memory": True, "out": str(tmp_path)})
    out = cli("gap", folder)[1]
    assert "sampled: from -1.00000 to -0.9" in out and "exact return" not in out


def test_a_wardens_chances_follow_from_its_own_observation_alone():
    env = make_pure("Wardens-v1", "acyclic-school", radius=1)
    network = ppo.Network(ppo.Settings(env="Wardens-v1", options={"radius": 1}, width=8), jax.random.key(0))

    @jax.jit
    def both(key):
        state, timestep = env.reset(key)
        seen = env.step(state, timestep.observation["action_limit"])[1].observation
        views = {name: seen[name] for name in ("nodes", "edges", "globals")}
        each = jax.vmap(lambda own: network(None, ppo.Graph.of(seen | own), 12)[1])(views)
        return network(None, ppo.Graph.of(seen), 12)[1], each

    together, each = both(jax.random.key(0))
    np.testing.assert_allclose(together, each[np.arange(55), np.arange(55)], rtol=1e-5, atol=1e-5)
    assert np.ptp(each[:, 20, :2], axis=0).max() > 1e-3  # the wardens do see different things


def test_outcomes_equal_those_of_one_person_followed_through_the_rollout():
    settings, rng, steps = ppo.Settings(rollout=12, trace=0.6, haste=0.02), np.random.default_rng(0), 12
    graph = evacgym.load_building("toy").graph
    seen = jax.device_get(make_pure("Guidance-v1", "toy").reset(jax.random.key(0))[1].observation)
    real = (graph.arcs >= 0) | (np.arange(4) == 0)
    counts, value = (
        rng.integers(5, size=(steps, 6, 4)) * real * rng.integers(2, size=(steps, 6, 1)),
        rng.random((steps + 1, 6)),
    )
    risk, ended = rng.random((steps, 6)) / 3, np.arange(steps) == 6

    def standing(t, node):
        if graph.is_exit[node]:
            return 1
        if t == steps or not counts[t, node].any():
            return value[t, node]
        mean = sum(counts[t, node, k] * outcome(t, node, k) for k in np.flatnonzero(real[node])) / counts[t, node].sum()
        return 0.4 * value[t, node] + 0.6 * mean

    def moving(t, node, to, seconds):
        if t == steps and seconds:
            return value[t, to]
        if not seconds:
            return standing(t, to)
        return (1 - risk[t, node]) * 0.98 * (1 if ended[t] else moving(t + 1, node, to, seconds - 1))

    known = {}

    def outcome(t, node, k):
        if (t, node, k) not in known:
            arc, stay = graph.arcs[node, k], moving(t, node, node, 1)
            through = min(seen["edges"][arc, ppo.ALLOWANCE] / max(counts[t, node, k], 1), 1) if k else 0
            known[t, node, k] = stay + through * (moving(t, node, graph.head[arc], graph.walk()[arc]) - stay)
        return known[t, node, k]

    value[steps, graph.is_exit] = 1
    graphs = jax.tree.map(lambda array: np.stack([array] * steps), ppo.Graph.of(seen))
    rollout = ppo.Step(graphs, *(np.float32(each) for each in (counts, counts, value[:-1], risk)), ended)
    ours = jax.jit(lambda *given: ppo.outcomes(settings, lambda graph: graph, *given))(rollout, np.float32(value[-1]))
    moves = [(t, node, k) for t, node, k in np.ndindex(steps, 6, 4) if real[node, k] and not graph.is_exit[node]]
    np.testing.assert_allclose([ours[move] for move in moves], [outcome(*move) for move in moves], atol=1e-5)


def test_a_sample_leaves_out_seconds_without_a_choice_and_its_weights_undo_its_bias():
    people = np.float32([0, 1, 100, 0, 9, 4, 0])
    chosen, weights = jax.jit(jax.vmap(lambda key: ppo.draw(jax.numpy.asarray(people), 4, key)))(
        jax.random.split(jax.random.key(0), 4000)
    )
    assert people[chosen].all()
    totals = np.bincount(np.ravel(chosen), np.ravel(weights), 7) / chosen.size
    np.testing.assert_allclose(totals, (people > 0) / 7, atol=0.01)


def test_the_networks_standardising_is_that_of_jax():
    h = jax.random.normal(jax.random.key(0), (5, 12)) * 3 + 1
    np.testing.assert_allclose(ppo_network.standardise(h), jax.nn.standardize(h), atol=1e-5)


def test_a_nodes_people_are_divided_by_the_chances():
    seen = make_pure("Guidance-v1", "toy").reset(jax.random.key(0))[1].observation
    real = (evacgym.load_building("toy").graph.arcs >= 0) | (np.arange(4) == 0)
    chances = np.float32(np.random.default_rng(0).random((6, 4)) * real)
    chances /= chances.sum(axis=1, keepdims=True)
    actions, counts = jax.jit(jax.vmap(ppo.choose, (None, None, 0)))(
        seen, chances, jax.random.split(jax.random.key(0), 4000)
    )
    people = seen["nodes"][:, ppo.PEOPLE]
    assert (counts.sum(axis=-1) == people).all() and (actions <= seen["action_limit"]).all() and actions.any()
    np.testing.assert_allclose(counts.mean(axis=0), chances * people[:, None], atol=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("env=Asters-v0", "env: must be 'Evacuee-v0'"),
        ("replay=5", "unknown key 'replay'"),
        ("algorithm=sac", "unknown algorithm 'sac'"),
        ("options.exposure_weight=1", "takes threat, sightings, remember, and not 'exposure_weight'"),
        ("options.threat=sweep", "an exact optimum needs"),
        ("rollout=2", "a walk takes up to"),
        ("init=gnn-dqn", "saved with algorithm=dqn"),
    ],
)
def test_a_bad_setting_gets_a_clear_error(change, message, cli, tmp_path):
    code, _, err = cli("train", "ppo", "scenario=toy", f"out={tmp_path}", change)
    assert code == 2 and message in err


@pytest.mark.slow
def test_two_devices_keep_the_same_weights_and_neither_that_nor_scoring_needs_torch():
    program = """
import sys
sys.modules["torch"] = None
import jax, numpy as np, evacgym, evacgym.training.run, evacgym.training.ppo
from evacgym.agents import ppo
settings = ppo.Settings(env="Guidance-v1", scenario="toy", envs=8, rollout=8, layers=0, width=4, minibatches=2)
learner = ppo.Learner(settings)
before = learner.network.linear["go"].weight
next(ppo.learn(settings, learner))
first, second = (np.asarray(shard.data) for shard in learner.network.linear["go"].weight.addressable_shards)
assert learner.step == 64 and np.array_equal(first, second) and not np.array_equal(first, before)
evacgym.compare("toy", ["gnn-dqn"], episodes=1, bound=False)
"""
    subprocess.run([sys.executable, "-c", program], env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True)
