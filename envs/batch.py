"""Many episodes of one environment, stepped as one, with resets in the same step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.spaces import Dict
from jaxtyping import Array, Bool, Float, Int, PyTree, UInt32
from pydantic import Field

from evacgym.core import forks
from evacgym.core.errors import InputError
from evacgym.core.schema import Schema, Whole
from evacgym.sim.batching import across, select, skip_unless, take_one, varying
from evacgym.sim.draws import own_key, typed
from evacgym.sim.draws.threefry import as_array, fold_in, nth_uniform
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.meshes import concretely, on_any_mesh
from evacgym.sim.observation import Observation

from .adapters.runner import as_key, seed_words
from .make import Recipe, Scenarios, build_each, prepare_each, stack
from .pure import PureEnv, advanced, for_batches, redrawn, shown
from .timestep import TimeStep

_IN_A_CACHE = 1024  # slots


class Spare(NamedTuple):
    """The start of each slot's next episode. Few slots end in any one step, so a CPU draws these only now and then."""

    state: Any
    scenario: Int[Array, " slots"]
    ready: Bool[Array, " slots"]


class Slots(NamedTuple):
    """Each slot plays one episode after another. Slots are the last axis of every array; `sim/batching.py` says why."""

    state: Any
    scenario: Int[Array, " slots"]  # its place in the list
    key: Array  # an episode's own key is this with its number folded in
    number: UInt32[Array, " slots"]
    spare: Spare | None = None

    def with_key(self, key: Array) -> Self:
        """The spares came from the old key, so they are thrown away."""
        return self._replace(key=key, spare=self.spare and self.spare._replace(ready=self.spare.ready & False))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Pool:
    """The scenarios that slots play, with the tables of each held once."""

    envs: PureEnv  # stacked, if there are several
    resample: bool = field(metadata={"static": True})  # whether each new episode draws its scenario

    @classmethod
    @concretely
    def of(cls, recipes: Sequence[Recipe], resample: bool) -> Self:
        envs = build_each(recipes)
        return cls(for_batches(stack(envs) if len(envs) > 1 else envs[0]), resample)

    def each(self, function: Callable[..., Any], slots: Slots, *rows: Any, out_axes: Any = 0) -> Any:
        """`function(env, state, *row)` for every slot. `rows` have the slots on their first axis."""

        def one(scenario: Array, *arguments: Any) -> Any:
            return function(take_one(self.envs, scenario) if self.envs.world.horizon.ndim else self.envs, *arguments)

        return jax.vmap(one, (0, -1, *[0] * len(rows)), out_axes)(slots.scenario, slots.state, *rows)

    def start(self, key: Array, number: UInt32[Array, " slots"]) -> Slots:
        own, count = jax.vmap(_episode_key)(key, number), self.envs.world.horizon.size
        scenario = jnp.arange(len(number), dtype=jnp.int32) % count
        if self.resample and count > 1:
            draws = jax.vmap(lambda key: nth_uniform(fold_in(key, Stream.BUILDING), 0))(own)
            scenario = (draws * count).astype(jnp.int32)
        slots = Slots(None, scenario, key, number)
        state = self.each(lambda env, _, key: env.start(key), slots, own, out_axes=-1)
        spare = Spare(state, scenario, number < 0) if jax.default_backend() == "cpu" else None
        return varying(Slots(state, scenario, key, number, spare), key)

    def restart(self, slots: Slots, chosen: Bool[Array, " slots"], stride: int = 1) -> Slots:
        """The chosen slots go on to the episode whose number is `stride` higher."""

        def draw() -> Spare:
            fresh = self.start(slots.key, slots.number + stride)
            return Spare(fresh.state, fresh.scenario, jnp.ones_like(chosen))

        kept = slots.spare
        spare = draw() if kept is None else skip_unless(lambda: (chosen & ~kept.ready).any(), draw, kept)
        first = self._with_constants(spare.state) if len(chosen) > _IN_A_CACHE else spare.state
        state, scenario = select(chosen, (first, spare.scenario), slots[:2])
        return Slots(
            state,
            scenario,
            slots.key,
            jnp.where(chosen, slots.number + stride, slots.number),
            kept and spare._replace(ready=spare.ready & ~chosen),
        )

    def _with_constants(self, states: PyTree) -> PyTree:
        """First states, with the environment's own array wherever `start` hands that on, so no copies are read."""
        if self.envs.world.horizon.ndim:
            return states
        own, first = {id(leaf) for leaf in jax.tree.leaves(self.envs)}, self.envs.start(seed_key(0))
        return jax.tree.map(lambda one, rows: one[..., None] if id(one) in own else rows, first, states)

    def reseed(self, slots: Slots, key: Array) -> Slots:
        """The rest of each slot's episode, and all its later ones, follow from its new key."""
        slots = slots.with_key(jax.vmap(stream, (0, None))(key, Stream.RESEED))
        own = jax.vmap(_episode_key)(slots.key, slots.number)
        return slots._replace(state=self.each(redrawn, slots, own, out_axes=-1))


def _episode_key(key: Array, number: Array) -> Array:
    return as_array(fold_in(key, number))


class BatchState(NamedTuple):
    slots: Slots
    episode_return: Float[Array, " slots *agents"]
    episode_length: Int[Array, " slots *agents"]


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
        actions, shape = jnp.asarray(actions), (self.num_envs, *self.action_space.shape)
        if actions.shape != shape or not jnp.issubdtype(actions.dtype, jnp.integer):
            raise InputError(f"actions must be whole numbers of shape {shape}, not {actions.dtype} of {actions.shape}")
        return _step(self, state, actions)

    def expand(self, observation: Observation) -> Observation:
        """The graph observations behind compact ones, which may have any leading axes. `features` are left out."""
        return self._pool.envs.expand(observation)

    def reseed(self, state: BatchState, key: Array | int) -> BatchState:
        """The same present, with a new future: the rest of each episode, and all the episodes after it."""
        return _reseed(self, state, _key("reseed", key))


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
    return Batch(Pool.of(prepare_each(env_id, scenario, options), resample=True), num_envs)
