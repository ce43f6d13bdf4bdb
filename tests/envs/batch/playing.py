"""Episodes of a batch, with their returns and regrets."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import evacgym
from tests.worlds import building

# A loop of three halls, two rooms, and one exit behind a door that opens every other second.
EDGES = [(0, 1, 2, 1), (1, 2, 1, 1), (2, 0, 2, 1), (3, 0, 1, 1), (1, 4, 2, 1), (2, 5, 2, 0.5)]
TINY = evacgym.load_scenario(building("hhhrre", EDGES, [[0, 1], [2, 5]]), ["horizon=9"])
SMALLER = evacgym.load_scenario(building("rhhe", [(0, 1, 1, 1), (1, 2, 3, 0.7), (2, 3, 1, 1)]), ["horizon=7"])


def threat(kind="patrol"):
    return {"kind": kind, "reach": 0} | ({"dwell": 2} if kind == "patrol" else {})


class Played(NamedTuple):
    """Each slot's first episode."""

    scenario: np.ndarray
    returns: np.ndarray
    regrets: np.ndarray
    least_regret: float


def at_random(oracle, state, observation, key):
    if "action_limit" in observation:
        return jax.random.randint(key, observation["action_limit"].shape, 0, observation["action_limit"] + 2)
    mask = observation["action_mask"]  # it is not kept to, since a masked action is a stay
    return jax.random.randint(key, mask.shape[:-1], 0, mask.shape[-1])


def greedy(oracle, state, observation, key):
    return oracle.q_values(state).argmax(axis=-1)


def play(batch, oracle, act, steps, people=None):
    """`people` is each scenario's head count, where each has a reward of their own."""
    scenario, rewards, regrets = jax.device_get(_play(batch, oracle, act, steps))
    if rewards.ndim == 3:
        rewards = rewards.mean(axis=2) if people is None else rewards.sum(axis=2) / np.array(people)[scenario]
    discounts = oracle.gamma ** np.arange(steps)
    return Played(scenario, discounts @ rewards, discounts @ regrets, regrets.min())


@partial(jax.jit, static_argnums=(2, 3))
def _play(batch, oracle, act, steps):
    def step(carry, key):
        state, observation, playing = carry
        actions = act(oracle, state, observation, key)
        regret = oracle.regret(state, actions)
        state, timestep = batch.step(state, actions)
        ended = timestep.terminated.reshape(batch.num_envs, -1).all(axis=1)
        return (state, timestep.observation, playing & ~ended), ((timestep.reward.T * playing).T, regret * playing)

    state, first = batch.reset(jax.random.key(0))
    start = state, first.observation, jnp.ones(batch.num_envs, bool)
    return first.info["scenario"], *jax.lax.scan(step, start, jax.random.split(jax.random.key(1), steps))[1]


def is_the_mean(expected, samples):
    return abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(len(samples)) + 1e-5
