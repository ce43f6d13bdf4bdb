"""Many episodes of one environment, stepped as one, with resets in the same step."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.spaces import Dict
from jaxtyping import Array, ArrayLike
from pydantic import Field

from evacgym.core import forks
from evacgym.core.errors import InputError
from evacgym.core.schema import Schema, Whole
from evacgym.envs.adapters.runner import as_key, seed_words
from evacgym.envs.make import Scenarios, prepare_each
from evacgym.envs.pure import PureEnv, advanced, shown
from evacgym.envs.timestep import TimeStep
from evacgym.sim.batching import across, varying
from evacgym.sim.draws import own_key, typed
from evacgym.sim.meshes import on_any_mesh
from evacgym.sim.observation import Observation

from .oracle import BatchOracle, make_oracle
from .pool import BatchState, Pool


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Batch:
    """A pytree. Actions and timesteps have a leading axis of `num_envs`."""

    _pool: Pool
    num_envs: int = field(metadata={"static": True})

    @property
    def observation_space(self) -> Dict:
        """Of one environment."""
        return self._pool.envs.observation_space

    @property
    def action_space(self) -> Any:
        """Of one environment."""
        return self._pool.envs.action_space

    def reset(self, key: Array | int) -> tuple[BatchState, TimeStep]:
        """Given a seed for a key, slot i plays episodes i, i + `num_envs`, ... of `compare` with that seed."""
        return _reset(self, _key("reset", key))

    def step(self, state: BatchState, actions: Array) -> tuple[BatchState, TimeStep]:
        """An episode that ends is replaced at once: the observation is the new one's, and the rest is the old one's."""
        return _step(self, state, self._pool.checked(actions, self.num_envs))

    def expand(self, observation: Observation) -> Observation:
        """The graph observations behind compact ones, which may have any leading axes. `features` are left out."""
        return self._pool.envs.expand(observation)

    def reseed(self, state: BatchState, key: Array | int) -> BatchState:
        """The same present, with a new future: the rest of each episode, and all the episodes after it."""
        return _reseed(self, state, _key("reseed", key))

    def reweighted(self, weights: ArrayLike) -> Self:
        """The same batch, in which each new episode draws its scenario in proportion to these weights.

        It takes the old one's states, and compiles nothing. Under `jit` weights cannot be refused: one that is negative
        or NaN then counts as 0, and if all are 0 they count alike.
        """
        return replace(self, _pool=self._pool.reweighted(weights))

    def oracle(self, q_values: bool = True, *, progress: bool = False) -> BatchOracle:
        """The exact answers for each scenario. Without `q_values` it keeps no large table, and gives no regrets."""
        return make_oracle(self._pool, q_values, progress)


def _key(method: str, key: Any) -> Array:
    forks.require_usable_jax()
    if isinstance(key, jax.Array) and not key.ndim and jnp.issubdtype(key.dtype, jnp.number):
        raise InputError(f"{method} takes a key, or a seed as a Python int; under jit, give jax.random.key(seed)")
    return key if isinstance(key, jax.Array) or np.ndim(key) else as_key(seed_words(key))


def _for_each(batch: Batch, key: Array) -> Array:
    """The key of each slot, from one for all or one for each."""
    if (key := typed(key)).shape not in ((), (1,), (batch.num_envs,)):
        raise InputError(f"a batch takes one key, not keys of shape {key.shape}")
    return jnp.broadcast_to(jax.vmap(own_key)(key) if key.ndim else own_key(key), batch.num_envs)


@jax.jit
@on_any_mesh
def _reseed(batch: Batch, state: BatchState, key: Array) -> BatchState:
    keys = varying(_for_each(batch, key), state.slots.key)
    return state._replace(slots=batch._pool.reseed(state.slots, keys))


@jax.jit
@on_any_mesh
def _reset(batch: Batch, key: Array) -> tuple[BatchState, TimeStep]:
    pool = batch._pool
    slots = pool.start(_for_each(batch, key), jnp.arange(batch.num_envs, dtype=jnp.uint32))
    no = jnp.zeros_like(pool.each(lambda env, state: env.terminated(state), slots))
    state = BatchState(slots, no.astype(jnp.float32), no.astype(jnp.int32))
    return state, TimeStep(pool.each(shown, slots), state.episode_return, no, _info(pool, state))


@jax.jit
@on_any_mesh
def _step(batch: Batch, state: BatchState, actions: Array) -> tuple[BatchState, TimeStep]:
    def play(env: PureEnv, before: Any, action: Array) -> tuple[Any, ...]:
        after, reward = advanced(env, before, action)
        return after, reward, ~env.terminated(before), env.terminated(after)

    pool = batch._pool
    after, reward, playing, terminated = pool.each(play, state.slots, actions, out_axes=(-1, 0, 0, 0))
    state = BatchState(state.slots._replace(state=after), state.episode_return + reward, state.episode_length + playing)
    info, ended = _info(pool, state), terminated.reshape(batch.num_envs, -1).all(axis=1)

    slots = pool.restart(state.slots, ended, batch.num_envs)
    state = BatchState(slots, *(jnp.where(across(ended, each), 0, each) for each in state[1:]))
    return state, TimeStep(pool.each(shown, slots), reward, terminated, info)


def _info(pool: Pool, state: BatchState) -> dict[str, Array]:
    return pool.each(lambda env, state: env.info(state), state.slots) | {
        "scenario": state.slots.scenario,
        "episode_return": state.episode_return,
        "episode_length": state.episode_length,
    }


class _Count(Schema):
    num_envs: Whole = Field(ge=1, le=2**24)


def make_batch(env_id: str, num_envs: int, scenario: Scenarios = "acyclic-school", **options: Any) -> Batch:
    """`num_envs` episodes at once, for `jit` and `scan`. Each new one draws its scenario from a list of them.

    The options are those of `make_pure`.
    """
    num_envs = _Count.parse({"num_envs": num_envs}, "make_batch").num_envs
    pool = Pool.of(prepare_each(env_id, scenario, options), resample=True)
    pool.require_room(num_envs)
    return Batch(pool, num_envs)
