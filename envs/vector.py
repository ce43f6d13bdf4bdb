"""The native vector adapter: one compiled step for all environments, equal to `SyncVectorEnv` step for step."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from jaxtyping import Array, Bool, Int, UInt32
from pydantic import Field

from evacgym.core.errors import InputError
from evacgym.core.schema import Schema, Whole
from evacgym.rollout.controller import check_actions
from evacgym.sim.observation import Observation
from evacgym.sim.threat.kinds import select

from . import spaces
from .pure import PureEnv, make_each, stack
from .runner import METADATA, draw, episode_key, seed_words


class _Settings(Schema):
    num_envs: Whole = Field(ge=1)
    max_episode_steps: Whole | None = Field(ge=1, lt=2**31)
    autoreset_mode: AutoresetMode


class _Batch(NamedTuple):
    states: Any
    words: UInt32[Array, "envs 2"]  # of each one's seed
    number: Int[Array, " envs"]  # of its episode
    steps: Int[Array, " envs"]
    over: Bool[Array, " envs"]


class VectorEnv(gymnasium.vector.VectorEnv):
    """With a list of scenarios, environment i runs scenario i modulo their number.

    With `device_arrays`, results stay JAX arrays, and the final observations of same-step mode come as one batch.
    """

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        scenario: Any = "acyclic-school",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        device_arrays: bool = False,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        given = {"num_envs": num_envs, "max_episode_steps": max_episode_steps, "autoreset_mode": autoreset_mode}
        self._mode = _Settings.parse(given, env_id).autoreset_mode
        self.metadata = METADATA | {"autoreset_mode": self._mode}
        self.num_envs, self.render_mode = num_envs, render_mode
        self._limit, self._on_device = np.int32(max_episode_steps or 2**31 - 1), device_arrays
        self._envs, self.scenarios = make_each(env_id, scenario, options)
        if len(self._envs) > num_envs:
            raise InputError(f"{len(self._envs)} scenarios need at least as many environments, not {num_envs}")
        self._pure = self._envs[0]
        if len(self._envs) > 1:
            self._pure = stack([self._envs[index % len(self._envs)] for index in range(num_envs)])
        self.single_observation_space = spaces.observation_space(self._envs[0])
        self.single_action_space = spaces.action_space(self.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._batch: _Batch | None = None

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        count, partial_reset = self.num_envs, "reset_mask" in (options or {})
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(count, bool)))
        seeds: list[Any] = list(seed) if isinstance(seed, list | tuple | np.ndarray) else [seed] * count
        if isinstance(seed, int | np.integer):
            seeds = [int(seed) + index for index in range(count)]
        if chosen.shape != (count,) or chosen.dtype != bool or len(seeds) != count:
            raise InputError(
                f"a list of seeds, and a Boolean reset_mask, need an entry for each of {count} environments"
            )
        batch = self._started() if partial_reset else self._batch or _blank(self._pure, count)
        words, number = np.array(batch.words), np.array(batch.number)
        for index, each in enumerate(seeds):
            if chosen[index] and (each is not None or self._batch is None):
                words[index], number[index] = seed_words(each), -1
        self._batch, observation, info = _reset(self._pure, batch._replace(words=words, number=number), chosen)  # type: ignore[arg-type]
        return self._out(observation), self._info(info, chosen)

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        batch, (*shape, choices) = self._started(), self.observation_space["action_mask"].shape  # type: ignore[index]
        actions = check_actions(actions, tuple(shape), choices)
        if self._mode is AutoresetMode.DISABLED and np.asarray(batch.over).any():
            raise ResetNeeded("some environments have ended; call reset(options={'reset_mask': ended}) first")
        self._batch, results, info, final = _step(self._pure, batch, actions, self._limit, self._mode)
        observation, reward, terminated, truncated = self._out(results)
        info = self._info(info, np.ones(self.num_envs, bool))
        if final is not None and (self._on_device or (terminated | truncated).any()):
            info |= self._final(final[0], final[1], terminated | truncated)
        return observation, reward if self._on_device else reward.astype(float), terminated, truncated, info

    def render(self) -> Any:
        if not self.render_mode:
            return None
        states = jax.device_get(self._started().states)
        each = zip(range(self.num_envs), itertools.cycle(self.scenarios), itertools.cycle(self._envs))
        return tuple(
            draw(self.render_mode, scenario, env, jax.tree.map(itemgetter(i), states)) for i, scenario, env in each
        )

    def _started(self) -> _Batch:
        if self._batch is None:
            raise ResetNeeded("call reset() first")
        return self._batch

    def _out(self, arrays: Any) -> Any:
        return arrays if self._on_device else jax.tree.map(np.array, arrays)

    def _info(self, info: dict[str, Array], present: Any) -> dict[str, Any]:
        result = self._out(info)
        if not self._on_device and not present.all():
            for values in result.values():
                values[~present] = 0
        return result | {f"_{name}": present.copy() for name in info}

    def _final(self, observation: Observation, info: dict[str, Array], ended: Any) -> dict[str, Any]:
        last: Any = observation
        if not self._on_device:
            last, rows = np.full(self.num_envs, None), jax.device_get(observation)
            for index in np.flatnonzero(ended):
                last[index] = {name: values[index].copy() for name, values in rows.items()}
        return {"final_obs": last, "_final_obs": ended, "final_info": self._info(info, ended), "_final_info": ended}


def _each(env: PureEnv, method: str) -> Callable[..., Any]:
    """A method mapped over the batch, whose environments either are stacked or share one building."""
    return lambda *rows: jax.vmap(
        lambda env, rows: getattr(env, method)(*rows), (0 if env.world.horizon.ndim else None, 0)
    )(env, rows)


@partial(jax.jit, static_argnums=1)
def _blank(env: PureEnv, count: int) -> _Batch:
    words, zeros = jnp.zeros((count, 2), jnp.uint32), jnp.zeros(count, jnp.int32)
    return _Batch(_each(env, "start")(jax.vmap(episode_key)(words, zeros)), words, zeros, zeros, zeros > 0)


def _restart(env: PureEnv, batch: _Batch, chosen: Bool[Array, " envs"]) -> _Batch:
    def restart() -> _Batch:
        fresh = _each(env, "start")(jax.vmap(episode_key)(batch.words, batch.number + 1))
        states, steps = jax.vmap(select)(chosen, fresh, batch.states), jnp.where(chosen, 0, batch.steps)
        return _Batch(states, batch.words, batch.number + chosen, steps, batch.over & ~chosen)

    return jax.lax.cond(chosen.any(), restart, lambda: batch)


@jax.jit
def _reset(env: PureEnv, batch: _Batch, chosen: Array) -> tuple[_Batch, Observation, dict[str, Array]]:
    batch = _restart(env, batch, chosen)
    return batch, _each(env, "observe")(batch.states), _each(env, "info")(batch.states)


@partial(jax.jit, static_argnums=4)
def _step(env: PureEnv, batch: _Batch, actions: Array, limit: Array, mode: AutoresetMode) -> tuple[Any, ...]:
    states, reward = _each(env, "transition")(batch.states, actions)
    playing, steps, final = ~batch.over, batch.steps + 1, None
    terminated, truncated = playing & _each(env, "terminated")(states), playing & (steps >= limit)
    after = _Batch(states, batch.words, batch.number, steps, terminated | truncated)
    if mode is AutoresetMode.NEXT_STEP:
        after = _restart(env, after, batch.over)
    elif mode is AutoresetMode.SAME_STEP:
        final = _each(env, "observe")(states), _each(env, "info")(states)
        after = _restart(env, after, after.over)
    results = _each(env, "observe")(after.states), jnp.where(playing, reward, 0), terminated, truncated
    return after, results, _each(env, "info")(after.states), final
