"""Scoring agents on all nine tasks of suite 2."""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Array

import evacgym
from benchmarks.measure import Figure, Row, Size, command
from evacgym.sim.observation import Observation
from evacgym.suite.tasks import SUITES

WIDTH = 64


def network(inputs: Array, outputs: int) -> Array:
    """One hidden layer, with weights that have learned nothing."""
    rng = np.random.default_rng(0)
    hidden = jax.nn.relu(inputs @ rng.normal(size=(inputs.shape[-1], WIDTH)).astype(np.float32))
    return hidden @ rng.normal(size=(WIDTH, outputs)).astype(np.float32)


def moves(memory: None, seen: Observation, key: Array) -> tuple[None, Array]:
    mask = seen["action_mask"]
    return memory, (network(seen["features"], mask.shape[-1]) - 1e6 * (1 - mask)).argmax(axis=-1)


def wardens_counts(memory: None, seen: Observation, key: Array) -> tuple[None, Array]:
    limit = seen["action_mask"].sum(axis=-1) - 1
    return memory, limit * (network(seen["features"], limit.shape[-1]) > 0)


def guides_counts(memory: None, seen: Observation, key: Array) -> tuple[None, Array]:
    limit = seen["action_limit"]
    return memory, limit * (network(seen["standing"] / 10, len(limit)) > 0)


_ACTS = {"Guidance-v1": (guides_counts, "compact"), "Wardens-v1": (wardens_counts, "local")}


def _untrained(env: str) -> object:
    act, observation = _ACTS.get(env, (moves, "local"))
    return evacgym.as_policy(act, env=env, observation=observation)


untrained = {name: _untrained(task.env.name) for name, task in SUITES[2].tasks.items()}

AGENTS = {
    "The margin rule, graph observations": "benchmarks.suite2.rule:margin_rule",
    "An untrained network, small observations": f"{__name__}:untrained",
    "`gnn-dqn-v1`": "gnn-dqn-v1",
}


def rows(size: Size) -> Iterator[Row]:
    for name, agent in AGENTS.items():
        few_tasks = "alone,crowd,wardens" if agent.endswith(":untrained") else "alone"  # one for each function above
        fewer = size.pick([], ["--tasks", few_tasks, "--episodes", "8"])
        run = command(size, "score", agent, "--suite", "2", "--json", *fewer)
        yield {"Agent": name, "Minutes": Figure(run.seconds / 60), "Memory": Figure(run.gigabytes, "GB")}
