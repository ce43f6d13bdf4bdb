"""A rule of two lines: head for the nearest exit while `margin` is above 0, and otherwise stay."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

import evacgym
from evacgym.envs import EDGE_FEATURES, NODE_FEATURES
from evacgym.sim.observation import Observation
from evacgym.suite.tasks import SUITES


def moves(seen: Observation) -> Array:
    """For someone at each node. Of two ways that are as quick, it takes the first."""
    node = dict(zip(NODE_FEATURES, seen["nodes"].T, strict=True))
    (tail, head), time = seen["edge_index"], seen["edges"][:, EDGE_FEATURES.index("time")]
    leads_out = (node["exit_time"][tail] == node["exit_time"][head] + time) & (seen["edge_action"] > 0)
    way = jax.ops.segment_min(jnp.where(leads_out, seen["edge_action"], 99), tail, len(seen["nodes"]))
    return jnp.where((node["margin"] > 0) & (way < 99), way, 0)


def for_persons(memory: None, seen: Observation, key: Array) -> tuple[None, Array]:
    return memory, moves(seen)[seen["own"].argmax(axis=-1)]


def for_a_guide(memory: None, seen: Observation, key: Array) -> tuple[None, Array]:
    tail, _ = seen["edge_index"]
    return memory, seen["action_limit"] * (moves(seen)[tail] == seen["edge_action"])


def for_wardens(memory: None, seen: Observation, key: Array) -> tuple[None, Array]:
    """The columns that it reads tell of no people, so they are the same for every warden."""
    first, limit = seen | {"nodes": seen["nodes"][0], "edges": seen["edges"][0]}, seen["action_limit"]
    return memory, limit * (moves(first)[:, None] == jnp.arange(1, limit.shape[1] + 1))


_ACTS = {"Evacuee-v0": for_persons, "Evacuees-v0": for_persons, "Guidance-v1": for_a_guide, "Wardens-v1": for_wardens}
margin_rule = {name: evacgym.as_policy(_ACTS[task.env.name], env=task.env.id) for name, task in SUITES[2].tasks.items()}
