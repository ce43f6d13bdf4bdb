import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import gymnasium
import jax
import numpy as np
import pettingzoo
import pytest
import safetensors.torch
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import evacgym
from evacgym.agents.dqn import compiled, learn
from evacgym.agents.dqn.network import QNetwork
from evacgym.agents.dqn.settings import Settings
from evacgym.agents.dqn.tracks import TRACKS
from evacgym.agents.trained.checkpoint import load_checkpoint
from evacgym.training import dqn
from tests.rollout.test_devices import free_port

SMALL = {"scenario": "toy", "variants": [{"horizon": 30}], "envs": 16, "rollout": 16, "layers": 1, "evaluations": 2}
BRIEF = SMALL | {"steps": 1024}


def weights(folder):
    return np.concatenate([array.ravel() for _, array in sorted(load_checkpoint(folder).part("online").items())])


def torch_network(name):
    checkpoint = load_checkpoint(name)
    network = QNetwork(checkpoint.settings.width, checkpoint.settings.layers, checkpoint.settings.slopes)
    network.load_state_dict(jax.tree.map(torch.tensor, checkpoint.part("online")))
    return network


def logged_steps(folder):
    return [int(row["step"]) for row in csv.DictReader((folder / "log.csv").open())]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return evacgym.train("evacuee", SMALL | {"steps": 12_000, "out": str(tmp_path_factory.mktemp("run"))})


@pytest.mark.slow
def test_the_agent_learns_the_toy_building_to_near_its_optimum(trained, cli, tmp_path):
    gap = json.loads(cli("gap", trained, "--json")[1])
    assert gap["optimum"] - max(gap["baselines"].values()) > 0.05
    assert gap["closed"] > 0.9 and gap["gap"] > -1e-6
    assert [event.step for event in EventAccumulator(str(trained)).Reload().Scalars("loss")] == logged_steps(trained)
    assert (trained / "curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_agent_learns_the_papers_model_of_the_toy_building(tmp_path):
    folder = evacgym.train("asters", SMALL | {"steps": 24_000, "out": str(tmp_path)})
    assert evacgym.exact_gap(folder)["closed"] > 0.85  # seeds 0 to 2 close 92% to 98% in so short a run


@pytest.mark.slow
def test_the_agent_learns_to_guide_the_toys_crowd_from_rewards_alone(tmp_path):
    crowd = {"env": "Guidance-v1", "variants": [{"horizon": 30, "threat.reach": 0}], "steps": 16_000, "evaluations": 1}
    alone = {"hindsight": False, "epsilon": 0.4, "target_rate": 0.1}
    folder = evacgym.train("evacuee", SMALL | crowd | alone | {"out": str(tmp_path)})
    policies = {"it": folder, "run": "nearest-exit", "hide": "shelter"}
    result = evacgym.compare(load_checkpoint(folder).scenario(), policies, episodes=64, bound=False)
    assert result.casualties("it").mean < min(result.casualties(name).mean for name in ("run", "hide")) - 0.5


@pytest.mark.slow
def test_the_same_seed_gives_the_same_run_and_a_run_can_start_from_saved_weights(trained, tmp_path):
    changes = [{}, {}, {"seed": 1}, {"init": str(trained), "learning_rate": 1e-9}]
    runs = [
        weights(evacgym.train("evacuee", BRIEF | each | {"out": f"{tmp_path}/{i}"})) for i, each in enumerate(changes)
    ]
    assert np.array_equal(runs[0], runs[1]) and not np.array_equal(runs[0], runs[2])
    assert np.allclose(runs[3], weights(trained), atol=1e-5)


@pytest.mark.slow
def test_a_killed_run_resumes_with_its_optimiser_and_its_log(tmp_path, monkeypatch):
    settings, real, adam_steps = BRIEF | {"out": str(tmp_path)}, learn.learn, []

    def interrupted(settings, learner):
        adam_steps.append([int(state["step"]) for state in learner.optimiser.state.values()][:1])
        for metrics in real(settings, learner):
            if learner.step == 768 and len(adam_steps) == 1:
                raise KeyboardInterrupt
            yield metrics

    monkeypatch.setattr(dqn, "learn", interrupted)
    with pytest.raises(KeyboardInterrupt):
        evacgym.train("evacuee", settings)
    assert load_checkpoint(tmp_path).step == 512
    with pytest.raises(evacgym.InputError, match="made with seed=0, not 5"):
        evacgym.train("evacuee", settings | {"seed": 5})
    evacgym.train("evacuee", settings)
    assert logged_steps(tmp_path) == [256, 512, 768, 1024] and adam_steps == [[], [16]]


def midway(scenario, count=1):
    envs = gymnasium.make_vec("evacgym/Guidance-v0", count, scenario=scenario)
    envs.reset(seed=0)
    return [envs.step(np.zeros(envs.action_space.shape, int))[0] for _ in range(11)][-1]


@pytest.mark.slow
def test_batched_and_padded_q_values_equal_those_of_each_graph_alone():
    network, names = torch_network("gnn-dqn"), ["cyclic-school", "acyclic-school"]
    batch = midway(names[::-1], 2)
    together = network.logits(batch)
    assert torch.allclose(together[1], network.logits({key: rows[1] for key, rows in batch.items()})[0], atol=1e-4)
    alone = network.logits(midway(names[1]))[0]
    assert torch.allclose(together[0, :55, : alone.shape[1]], alone, atol=1e-4)


@pytest.mark.parametrize("slopes", [False, True])
@pytest.mark.slow
def test_the_network_in_jax_equals_the_one_in_torch_geometric(slopes):
    torch.manual_seed(0)
    network, batch = QNetwork(8, 2, slopes), midway(["toy", "cyclic-school"], 2)
    weights = {name: values.numpy() for name, values in network.state_dict().items()}
    ours = jax.jit(jax.vmap(compiled.logits, (None, 0, None)), static_argnums=2)(
        weights, batch, batch["action_mask"].shape[-1]
    )
    real = batch["nodes"][..., :4].any(axis=-1)
    np.testing.assert_allclose(ours[real], network.logits(batch).detach()[real], atol=1e-4)


def test_renumbering_the_nodes_does_not_change_the_advice():
    network, rng = torch_network("gnn-dqn"), np.random.default_rng(0)
    school = evacgym.load_building("cyclic-school").to_dict()
    shuffled = school | {key: rng.permutation(school[key]).tolist() for key in ("nodes", "edges")}
    advice = []
    for document in (school, shuffled):
        threat = {"kind": "scripted", "route": [2, 3, 4, 5, 6, 7]}
        scenario = evacgym.load_scenario(evacgym.Building(**document), {"threat": threat})
        graph, logits = scenario.building.graph, network.logits(midway(scenario))[0].detach().numpy()
        moves = zip(graph.tail, graph.head, graph.action, strict=True)
        advice.append(
            {(graph.ids[tail], graph.ids[head]): logits[tail, k] - logits[tail, 0] for tail, head, k in moves}
        )
    assert advice[0] == pytest.approx(advice[1], abs=1e-3) and np.ptp(list(advice[0].values())) > 1


@pytest.mark.slow
def test_one_network_acts_alike_for_the_controller_the_wardens_and_the_people():
    scenario, agent = evacgym.load_scenario("toy", ["horizon=30", "threat.reach=0"]), evacgym.load_agent()
    expected = evacgym.compare(scenario, ["gnn-dqn"], episodes=1, seed=2, bound=False).outcomes["gnn-dqn"]
    for name in ("evacgym/Wardens-v0", "evacgym/Evacuees-v0"):
        env = pettingzoo.make("parallel", name, scenario=scenario)
        observations, _ = env.reset(seed=2)
        while env.agents:
            observations, *_, infos = env.step({each: agent(observations[each]) for each in env.agents})
        totals = next(iter(infos.values()))
        assert (totals["escaped"], totals["exposure"]) == (expected.escaped[0], expected.exposure[0])


@pytest.mark.slow
def test_the_shipped_agent_with_a_memory_plays_in_its_environment_as_it_does_in_compare():
    scenario, agent = (
        evacgym.load_scenario("toy", ["threat.reach=0", "sightings.every=2"]),
        evacgym.load_agent("gnn-dqn-v1"),
    )
    env = gymnasium.make("evacgym/Guidance-v1", scenario=scenario)
    expected = evacgym.compare(scenario, ["gnn-dqn-v1"], episodes=4, seed=2, bound=False).outcomes["gnn-dqn-v1"]
    for number in range(4):
        (observation, info), ended = env.reset(seed=None if number else 2), False
        while not ended:
            observation, _, ended, _, info = env.step(agent(observation))
        assert (info["escaped"], info["exposure"]) == (expected.escaped[number], expected.exposure[number])
        assert agent.after[0, 0, TRACKS.index("sightings")] == (expected.seconds[number] + 1) // 2


def test_a_memory_outlasts_a_reused_buffer_and_a_shrinking_crowd_and_refuses_to_guess_among_episodes():
    env = gymnasium.make("evacgym/Guidance-v1", scenario=evacgym.load_scenario("toy", ["sightings.every=1"]))
    agent, (observation, _) = evacgym.load_agent("gnn-dqn-v1"), env.reset(seed=0)
    buffer = {name: np.stack([array] * 2) for name, array in observation.items()}
    for second, count in enumerate([2, 2, 1, 2]):
        buffer["globals"][:, 0] = second
        agent({name: rows[:count] for name, rows in buffer.items()})
        assert (agent.after[..., TRACKS.index("sightings")] == second + 1).all()
    buffer["globals"][:, 0] = 4, 0
    agent(buffer)
    with pytest.raises(evacgym.InputError, match="remembers 2 episodes"):
        agent({name: rows[:1] for name, rows in buffer.items()})


@pytest.mark.parametrize("name", ["toy", "ccrp-example"])
@pytest.mark.slow
def test_the_shipped_agent_leaves_nobody_inside_in_a_drill(name):
    drill = evacgym.load_scenario(name, {"threat": {"kind": "none"}})
    assert not evacgym.compare(drill, ["gnn-dqn-v1"], episodes=1, bound=False).outcomes["gnn-dqn-v1"].inside.any()


def test_remodelled_buildings_differ_in_all_that_the_generator_keeps_fixed():
    plain, varied = (Settings(scenario=[], generated=16, remodelled=share).scenarios() for share in (0, 1))

    def values(scenarios):
        parts = [part for each in scenarios for part in (*each.building.nodes, *each.building.edges)]
        return [{getattr(part, key, 0) for part in parts} for key in ("time", "flow", "capacity")]

    assert all(few < many for few, many in zip(values(plain), values(varied), strict=True))
    pairs = [(a.building, b.building) for a, b in zip(plain, varied, strict=True)]
    assert all(a.graph.ids == b.graph.ids for a, b in pairs) and any(len(b.edges) > len(a.edges) for a, b in pairs)


@pytest.mark.slow
def test_a_damaged_or_foreign_checkpoint_gets_a_clear_error(trained, cli, tmp_path):
    good, path = (trained / "checkpoint.safetensors").read_bytes(), tmp_path / "checkpoint.safetensors"
    for content, message in [
        (good[:-100], "not a checkpoint, or a damaged one"),
        (good[:-1] + bytes([good[-1] ^ 1]), "do not match their checksum"),
        (good.replace(b'{\\"format\\":1', b'{\\"format\\":7', 1), "reads format 1, not 7"),
        (safetensors.torch.save({"weight": torch.ones(2)}), "not saved by evacgym"),
    ]:
        path.write_bytes(content)
        code, _, err = cli("compare", "toy", "--policies", tmp_path)
        assert code == 2 and message in err and str(path) in err
    assert cli("compare", "toy", "horizon=30", "--policies", trained, "--episodes", 1, "--no-bound")[0] == 0


def test_without_the_train_extra_the_dqn_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch_geometric", None)
    code, _, err = cli("train")
    assert code == 2 and "pip install '.[train]'" in err


@pytest.mark.slow
def test_two_processes_under_torchrun_share_the_steps_and_keep_the_same_weights(tmp_path):
    (tmp_path / "both.py").write_text(f"""
import os, torch, evacgym
from evacgym.training import dqn
real = dqn.learn
def learn(settings, learner):
    yield from real(settings, learner)
    torch.save(torch.nn.utils.parameters_to_vector(learner.fast), os.environ["RANK"] + ".pt")
dqn.learn = learn
evacgym.train("asters", {BRIEF | {"out": "run"}})
""")
    launch = [
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={free_port()}",
    ]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "GLOO_SOCKET_IFNAME": "lo"}
    subprocess.run([sys.executable, *launch, "both.py"], cwd=tmp_path, env=environment, check=True, timeout=300)
    assert torch.equal(*(torch.load(tmp_path / f"{rank}.pt") for rank in range(2)))
    assert logged_steps(tmp_path / "run") == [512, 1024]
