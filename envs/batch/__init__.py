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
    """Many episodes of one environment, from `make_batch`. Actions and timesteps have a leading axis of `num_envs`.

    It is a pytree. Pass it into `jit` as an argument, or its tables are compiled in.

    Attributes:
        num_envs: How many episodes are played at once.
    """

    _pool: Pool
    num_envs: int = field(metadata={"static": True})

    @property
    def observation_space(self) -> Dict:
        """The Gymnasium space of one environment's observation, without the leading axis."""
        return self._pool.envs.observation_space

    @property
    def action_space(self) -> Any:
        """The Gymnasium space of one environment's action, without the leading axis."""
        return self._pool.envs.action_space

    def reset(self, key: Array | int) -> tuple[BatchState, TimeStep]:
        """Begin an episode in every environment.

        Args:
            key: A JAX random key, or a seed as a Python int. Given a seed and one scenario, environment i plays
                episodes i, i + `num_envs` and so on of `compare` with that seed.

        Returns:
            The state, which is a pytree to hand back to the batch and its oracle, and the first `TimeStep`.
        """
        return _reset(self, _key("reset", key))

    def step(self, state: BatchState, actions: Array) -> tuple[BatchState, TimeStep]:
        """Play one step in every environment.

        An episode that ends is replaced in the same step. The reward, `terminated` and `info` are then the old
        episode's, and the observation is the new one's. With many agents, an episode ends once all have terminated.

        Args:
            state: The state from `reset`, or from the last step.
            actions: Whole numbers, with an action for each environment. Their shape and type are checked, but their
                values are not.

        Returns:
            The next state, and a `TimeStep`.
        """
        return _step(self, state, self._pool.checked(actions, self.num_envs))

    def expand(self, observation: Observation) -> Observation:
        """Give the graph observations behind compact ones, without loss. Your own `features` are left out.

        Args:
            observation: Compact observations of this batch, with any leading axes.
        """
        return self._pool.envs.expand(observation)

    def reseed(self, state: BatchState, key: Array | int) -> BatchState:
        """Give a state with the same present and a new future, for the rest of each episode and all the later ones.

        Args:
            state: The present state.
            key: A JAX random key, or a seed as a Python int.
        """
        return _reseed(self, state, _key("reseed", key))

    def reweighted(self, weights: ArrayLike) -> Self:
        """Give the same batch, in which each new episode draws its scenario in proportion to some weights.

        The new batch takes the old one's states and oracle, and compiles nothing.

        Args:
            weights: A number for each scenario. All must be finite and at least 0, and one above 0. Under `jit` they
                cannot be refused, so one that is negative or NaN counts as 0, and if all are 0 they count alike.
        """
        return replace(self, _pool=self._pool.reweighted(weights))

    def oracle(self, q_values: bool = True, *, progress: bool = False) -> BatchOracle:
        """Solve each scenario for one person alone who sees the threat every second. Call it outside `jit`.

        It serves every environment and kind of observation, against a `patrol` or a `random-walk`. A batch with your
        own `reward` is refused.

        Args:
            q_values: Whether to keep the table of Q-values, which takes 120 MB for the school. Without it the oracle
                can hold thousands of buildings, but gives no Q-values and no regrets.
            progress: Whether to show a progress bar.

        Returns:
            A `BatchOracle`.
        """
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
    """Make many episodes of an environment that step as one JAX function, and reset themselves.

    Args:
        env_id: The environment, such as `"evacgym/Guidance-v1"`.
        num_envs: How many episodes are played at once. A few hundred suit a CPU, and thousands a GPU.
        scenario: Anything that `load_scenario` takes, or a list of those, from which each new episode draws one. They
            must share their kinds of threat, behaviour and blocking, and their `sightings.delay`.
        **options: The keyword options of `make_pure`. A batch is quickest with `observation="compact"`.

    Returns:
        A `Batch`.
    """
    num_envs = _Count.parse({"num_envs": num_envs}, "make_batch").num_envs
    pool = Pool.of(prepare_each(env_id, scenario, options), resample=True)
    pool.require_room(num_envs)
    return Batch(pool, num_envs)
