import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

import evacgym

PROGRAM = """
import json, sys, jax, numpy
port, processes, rank, devices, folder = *map(int, sys.argv[1:5]), sys.argv[5]
jax.config.update("jax_num_cpu_devices", devices)
if processes > 1:
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(address, processes, rank, coordinator_bind_address=address)
assert jax.device_count() == processes * devices
import evacgym
from tests.rollout.test_devices import everything
with open(f"{folder}/{rank}.json", "w") as file:
    json.dump(everything(), file)
"""


def last_edge(observation):
    return observation["action_mask"].sum(axis=1) - 1


def everything():
    """A JAX policy over an odd number of chunks, and a host policy with too few episodes to go round."""
    scenario = evacgym.load_scenario(evacgym.load_building("toy"), ["horizon=25", "threat.reach=0"])
    many = evacgym.compare(scenario, ["nearest-exit"], episodes=4401, bound=False)
    few = evacgym.compare(scenario, [last_edge], episodes=3, bound=False)
    bound = evacgym.compare(scenario, ["shelter"], episodes=101).bound
    return [np.array(each).tolist() for each in (bound, *many.outcomes.values(), *few.outcomes.values())]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize(("processes", "devices"), [(1, 3), (2, 2)])
@pytest.mark.slow
def test_several_devices_and_processes_give_each_episode_the_result_of_one_device(processes, devices, tmp_path):
    port, environment = free_port(), os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    commands = [[sys.executable, "-c", PROGRAM, port, processes, rank, devices, tmp_path] for rank in range(processes)]
    running = [subprocess.Popen(list(map(str, command)), env=environment) for command in commands]
    try:
        expected = everything()
        assert [each.wait(timeout=300) for each in running] == [0] * processes
    finally:
        for each in running:
            each.kill()
    for rank in range(processes):
        assert json.loads((tmp_path / f"{rank}.json").read_text()) == expected
