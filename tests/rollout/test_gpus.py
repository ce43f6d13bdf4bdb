"""What would go wrong only on a GPU, with a second CPU device or a stand-in for one."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import evacgym
from evacgym.agents import ppo
from evacgym.agents.trained.graph_agent import in_jax
from evacgym.agents.trained.networks import Ppo
from evacgym.envs import make_batch, make_pure
from evacgym.rollout import crowd
from evacgym.scenario.world import make_world
from evacgym.sim import episode
from evacgym.sim.machine import capacity
from evacgym.sim.on_demand import OnDemand
from evacgym.training import gpus
from evacgym.training.gpus import rank_device


def run(program, **variables):
    kept = {name: value for name, value in os.environ.items() if name != "XLA_PYTHON_CLIENT_PREALLOCATE"}
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=kept | variables)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_the_planners_loops_stay_on_the_cpu_whatever_the_default_device():
    program = """
import jax, evacgym
from evacgym.agents import lagrangian
from evacgym.solvers.casters import timetable

def watched(function):
    def call(*arguments, **options):
        answer = function(*arguments, **options)
        print(function.__name__, jax.tree.leaves(answer)[0].device.id)
        return answer
    return call

timetable.book, lagrangian._solve = watched(timetable.book), watched(lagrangian._solve)
jax.config.update("jax_default_device", jax.devices()[1])
evacgym.compare(evacgym.load_scenario("toy", ["horizon=2"]), "c-casters,lagrangian", episodes=1, bound=False)
"""
    assert run(program, JAX_NUM_CPU_DEVICES="2") == ["book", "0", "_solve", "0"]


@pytest.mark.parametrize("policy", ["nearest-exit", "lookout"])
def test_each_of_four_processes_runs_a_quarter_of_the_episodes(policy, monkeypatch):
    chunks = []
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "process_count", lambda: 4)
    monkeypatch.setattr(crowd, "in_chunks", lambda run, episodes, chunk, _: chunks.append(chunk) or np.zeros((1, 5)))
    evacgym.compare("toy", policy, episodes=512, bound=False)
    assert chunks == [128]


def test_counts_have_16_bits_on_a_cpu_alone(monkeypatch):
    world = make_world(evacgym.load_scenario("toy"))
    assert episode.compact(world).crowd.walking.dtype == np.int16
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert episode.compact(world).crowd.walking.dtype == np.int32


@pytest.mark.slow
def test_the_guard_on_the_timetables_counts_every_episode_of_a_chunk(monkeypatch):
    scenario = evacgym.load_scenario("toy", ["sightings.every=300"])
    monkeypatch.setenv("EVACGYM_MEMORY_GB", "0.002")
    evacgym.compare(scenario, "c-casters", episodes=2, bound=False)
    with pytest.raises(evacgym.InputError, match="timetables for 200 episodes"):
        evacgym.compare(scenario, "c-casters", episodes=200, bound=False)


def test_under_torchrun_each_rank_has_its_own_gpu_for_torch_and_for_jax(monkeypatch):
    monkeypatch.setenv("LOCAL_RANK", "3")
    assert [rank_device(wanted, True) for wanted in (None, "cuda", "cuda:1", "cpu")] == [
        "cuda:3",
        "cuda:3",
        "cuda:1",
        "cpu",
    ]
    program = (
        "import jax, evacgym.training.gpus as g; g.jax_beside(3); print(jax.config.read('jax_cuda_visible_devices'))"
    )
    assert run(program) == ["3"]


@pytest.mark.slow
def test_training_from_python_turns_preallocation_off_before_jax_starts(tmp_path):
    program = f"""
import os, evacgym, jax._src.xla_bridge as bridge

def start(platform):
    print(os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE"), flush=True)
    os._exit(0)

bridge._init_backend = start
evacgym.train("evacuee", {{"out": {str(tmp_path)!r}}})
"""
    assert run(program) == ["false"]


def test_torch_and_jax_agree_on_a_device_that_both_have(monkeypatch):
    monkeypatch.setattr(gpus, "jax_beside", lambda gpu: None)
    with pytest.warns(UserWarning, match="JAX does not, so this run uses the CPU"):
        assert gpus.shared_device(None, has_cuda=True) == "cpu"
    with pytest.raises(evacgym.InputError, match="cuda extra"):
        gpus.shared_device("cuda", has_cuda=True)
    monkeypatch.setattr(gpus, "_jaxs_gpu", lambda number: object())
    assert [gpus.shared_device(None, has_cuda) for has_cuda in (True, False)] == ["cuda:0", "cpu"]


def test_an_agent_takes_tensors_from_a_gpu_that_only_torch_has():
    import torch

    class OnAGpu(torch.Tensor):
        device = "cuda:0"

        def __dlpack_device__(self):
            return 2, 0

    with pytest.warns(UserWarning, match="JAX does not have cuda:0"):
        assert in_jax(torch.arange(3).as_subclass(OnAGpu)).tolist() == [0, 1, 2]


def test_the_users_own_default_device_is_kept():
    with jax.default_device(own := jax.devices()[0]), gpus.jax_beside(None):
        assert jax.config.jax_default_device is own


def test_what_needs_the_cpu_says_how_to_keep_it():
    before = jax.config.jax_platforms
    jax.config.update("jax_platforms", "cuda")
    try:
        with pytest.raises(evacgym.InputError, match="JAX_PLATFORMS=cuda,cpu"):
            gpus.shared_device(None, has_cuda=False)
        with pytest.raises(evacgym.InputError, match="JAX_PLATFORMS=cuda,cpu"):
            OnDemand(0, (), (1, 1))[0]
    finally:
        jax.config.update("jax_platforms", before)


def test_a_graph_ppo_is_scored_with_products_at_full_precision():
    network = Ppo(ppo.Network(ppo.Settings(width=8, layers=1), jax.random.key(0)), greedy=True, actions=4)
    _, timestep = jax.eval_shape(make_pure("Evacuee-v0", "toy").reset, jax.random.key(0))
    products = [
        line for line in jax.jit(network.advise).lower(timestep.observation).as_text().splitlines() if "dot_" in line
    ]
    assert products and all("HIGHEST" in line for line in products)


def test_work_that_cannot_fit_the_device_is_refused_at_once(monkeypatch, tmp_path):
    assert 1e8 < capacity.device_memory() < 1e14
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 8e9})
    monkeypatch.setattr(capacity, "jax", SimpleNamespace(local_devices=lambda: [gpu]))
    monkeypatch.setenv("EVACGYM_MEMORY_GB", "1e9")
    with pytest.raises(evacgym.InputError, match=r"1,048,576 environments cannot fit: .* the device has 8 GB"):
        make_batch("Guidance-v1", 2**20)
    assert make_batch("Evacuee-v0", 2**20, observation="compact").num_envs == 2**20
    with pytest.raises(evacgym.InputError, match=r"this run cannot fit.* lower envs"):
        evacgym.train("ppo-crowd", {"envs": 1_000_000, "out": str(tmp_path)})
