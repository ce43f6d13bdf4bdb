"""Time and peak memory in large buildings and in many, each from a cold start. The museum has 9,496 nodes."""

import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax

import evacgym
from benchmarks.measure import Row, Run, Size, cold, command
from evacgym.envs import make_batch


def in_the_museum(size: Size, *arguments: str) -> Run:
    place = size.pick(["museum"], ["toy", "horizon=10", "--no-bound"])
    return command(size, "compare", *place, *arguments)


def train_in_a_large_building(size: Size) -> Run:
    building = evacgym.generate_building(0, nodes=size.pick(2000, 20))
    overrides = size.pick(["steps=4096"], ["steps=64", "envs=2", "width=4", "variants=[{horizon: 10}]"])
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "building.json")
        file.write_text(json.dumps(building.to_dict()))
        return command(size, "train", "ppo-crowd", f"scenario={file}", *overrides, "evaluations=1", f"out={folder}/run")


def step_many_buildings(size: Size) -> None:
    buildings = [f"generated-train-{number}" for number in range(size.pick(1000, 2))]
    batch = make_batch("Guidance-v1", size.pick(4096, 2), buildings)
    state, timestep = batch.reset(0)
    step = jax.jit(type(batch).step)
    for _ in range(8):
        state, timestep = jax.block_until_ready(step(batch, state, timestep.observation["action_limit"]))


def rows(size: Size) -> Iterator[Row]:
    patrol = "threat.kind=patrol", "threat.nodes=[]", "--episodes", "32"
    jobs = {
        "`compare museum`": partial(in_the_museum, size),
        "`gnn-dqn-v1` there": partial(in_the_museum, size, "--policies", "gnn-dqn-v1"),
        "`natural` there, 32 patrols": partial(in_the_museum, size, "--policies", "natural", *patrol),
        "GNN-PPO, 2,000 nodes, 4,096 steps": partial(train_in_a_large_building, size),
        "4,096 environments, 1,000 buildings": partial(cold, size, partial(step_many_buildings, size)),
    }
    for job, run in jobs.items():
        yield {"Job": job, **run().costs()}
