"""An environment with one agent, as a game for the rollout."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from evacgym.envs.changes import changes_of
from evacgym.envs.timestep import Env, TimeStep
from evacgym.rollout.play import Answer, Cue, Numbers
from evacgym.sim.episode import Stream, stream
from evacgym.sim.observation import Observation


class Episodes(NamedTuple):
    """One that has ended stays as it is."""

    states: PyTree
    timesteps: TimeStep
    keys: Array  # each episode's own
    actor_keys: Array  # for this step
    step: Int[Array, ""]
    returns: Float[Array, " episodes"]  # so far

    @classmethod
    def at(cls, step: Array, states: PyTree, timesteps: TimeStep, keys: Array, returns: Array) -> "Episodes":
        actor_keys = jax.vmap(lambda key: stream(key, Stream.POLICY, step))(keys)
        return cls(states, timesteps, keys, actor_keys, step, returns)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class EnvGame:
    """Episode n of a seed is the n-th after `reset(seed=seed)`."""

    env: Env
    gamma: float = field(default=1.0, metadata={"static": True})
    actors_env: Env | None = None  # the same, where the actor takes another kind of observation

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

    def goes_on(self, episodes: Episodes) -> Bool[Array, ""]:
        return ~episodes.timesteps.terminated.all()

    def cues(self, episodes: Episodes) -> Cue:
        if self.actors_env is None:
            return Cue(episodes.timesteps.observation, episodes.actor_keys)
        return Cue(observe_each(self.actors_env, episodes.states), episodes.actor_keys)

    def each(self, answer: Answer, own: PyTree, episodes: Episodes) -> PyTree:
        return jax.vmap(answer)(own, self.cues(episodes))


@jax.jit
def observe_each(env: Env, states: PyTree) -> Observation:
    return jax.vmap(lambda state: changes_of(env).show(env.observe(state)))(states)
