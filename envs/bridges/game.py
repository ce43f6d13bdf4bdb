"""An environment with one agent, as a game for the rollout."""

from dataclasses import dataclass, field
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
    keys: Array  # each episode's own
    actor_keys: Array  # for this step
    step: Int[Array, ""]
    returns: Float[Array, " episodes"]  # so far
    goes_on: Bool[Array, ""]

    @classmethod
    def at(cls, step: Array, states: PyTree, timesteps: TimeStep, keys: Array, returns: Array) -> "Episodes":
        actor_keys = jax.vmap(lambda key: stream(key, Stream.POLICY, step))(keys)
        return cls(states, timesteps, keys, actor_keys, step, returns, goes_on=~timesteps.terminated.all())


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class EnvGame:
    """Episode n of a seed is the n-th after `reset(seed=seed)`."""

    env: Env
    gamma: float = field(default=1.0, metadata={"static": True})

    @jax.jit
    def reset(self, key: Array, numbers: Numbers) -> Episodes:
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)
        states, timesteps = jax.vmap(self.env.reset)(keys)
        return Episodes.at(jnp.zeros((), jnp.int32), states, timesteps, keys, timesteps.reward)

    @jax.jit
    def step(self, episodes: Episodes, actions: Array) -> Episodes:
        states, timesteps = jax.vmap(self.env.step)(episodes.states, actions)
        returns = episodes.returns + (self.gamma**episodes.step * timesteps.reward).astype(jnp.float32)
        return Episodes.at(episodes.step + 1, states, timesteps, episodes.keys, returns)

    def cues(self, episodes: Episodes) -> Cue:
        return Cue(episodes.timesteps.observation, episodes.actor_keys)

    def each(self, answer: Answer, own: PyTree, episodes: Episodes) -> PyTree:
        return jax.vmap(answer)(own, self.cues(episodes))
