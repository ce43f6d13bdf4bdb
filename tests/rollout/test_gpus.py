"""What would go wrong only on a GPU, with a second CPU device or a stand-in for one."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import evacgym
from evacgym.rollout import crowd
from evacgym.scenario.world import make_world
from evacgym.sim import episode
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
