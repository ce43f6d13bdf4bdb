"""An environment with one agent, as a game for the rollout."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from evacgym.envs.timestep import Env, TimeStep
from evacgym.rollout.play import Answer, Cue, Numbers
from evacgym.sim.episode import Stream, stream


class Episodes(NamedTuple):
    """One that has ended stays as it is."""

    states: PyTree
    timesteps: TimeStep
    keys: Array
    step: Int[Array, ""]
    returns: Float[Array, " episodes"]  # so far
    goes_on: Bool[Array, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class EnvGame:
    """Episode n of a seed is the n-th after `reset(seed=seed)`."""

    env: Env
    gamma: float = 1.0

    @jax.jit
    def reset(self, key: Array, numbers: Numbers) -> Episodes:
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)
        states, timesteps = jax.vmap(self.env.reset)(keys)
        return Episodes(states, timesteps, keys, jnp.zeros((), jnp.int32), timesteps.reward, _goes_on(timesteps))

    @jax.jit
    def step(self, episodes: Episodes, actions: Array) -> Episodes:
        states, timesteps = jax.vmap(self.env.step)(episodes.states, actions)
        returns = episodes.returns + (self.gamma**episodes.step * timesteps.reward).astype(jnp.float32)
        return Episodes(states, timesteps, episodes.keys, episodes.step + 1, returns, _goes_on(timesteps))

    def each(self, answer: Answer, own: PyTree, episodes: Episodes) -> PyTree:
        keys = jax.vmap(lambda key: stream(key, Stream.POLICY, episodes.step))(episodes.keys)
        return jax.vmap(answer)(own, Cue(episodes.timesteps.observation, keys))


def _goes_on(timesteps: TimeStep) -> Bool[Array, ""]:
    return ~timesteps.terminated.all()
