"""The native vector adapter: one compiled step for all environments, equal to `SyncVectorEnv` step for step."""

from collections.abc import Sequence
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, NamedTuple

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from jaxtyping import Array, Bool, Int
from pydantic import Field

from evacgym.core import forks
from evacgym.core.errors import InputError
from evacgym.core.schema import Schema, Whole
from evacgym.rollout.actions import check_actions, choices
from evacgym.sim.observation import Observation

from .adapters.conventions import Seeded, check_seed, outline, warn_of_options
from .adapters.runner import METADATA, Screen, as_key, draw, seed_words
from .batch.pool import Pool, Slots
from .make import prepare_each
from .observations import spaces
from .pure import PureEnv, shown

_LISTS = (list, tuple, np.ndarray)


class _Settings(Schema):
    num_envs: Whole = Field(ge=1)
    max_episode_steps: Whole | None = Field(ge=1, lt=2**31)
    autoreset_mode: AutoresetMode
    resample: bool


class _Batch(NamedTuple):
    slots: Slots
    steps: Int[Array, " envs"]
    over: Bool[Array, " envs"]


class VectorEnv(Seeded, gymnasium.vector.VectorEnv):
    """What `gymnasium.make_vec` gives. It has one compiled step for all, and equals `SyncVectorEnv` step for step.

    Args:
        env_id: The environment's id, which `gymnasium.make_vec` fills in.
        num_envs: How many environments there are.
        scenario: Anything that `load_scenario` takes, or a list of those. Environment i runs scenario i modulo their
            number.
        autoreset_mode: Gymnasium's `"NextStep"`, `"SameStep"` or `"Disabled"`.
        max_episode_steps: An episode is truncated after so many steps. By default none is.
        device_arrays: Whether results stay JAX arrays. In same-step mode, `final_obs` is then one batch, which is valid
            where `_final_obs` is true.
        render_mode: `"rgb_array"` makes `render` give a picture of each environment, and `"human"` shows each step in a
            window.
        resample: Whether each episode draws its scenario from the list. `info` then holds its index as `scenario`.
        **options: The keyword options of `make_pure`.

    Attributes:
        scenarios: Each `Scenario`, as the environments run it.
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
        *,
        resample: bool = False,
        **options: Any,
    ) -> None:
        given = {"num_envs": num_envs, "max_episode_steps": max_episode_steps, "autoreset_mode": autoreset_mode}
        settings = _Settings.parse(given | {"resample": resample}, env_id)
        self.autoreset_mode = settings.autoreset_mode
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.num_envs, self.render_mode, self._screen = num_envs, render_mode, Screen(render_mode)
        self._limit, self._on_device = np.int32(max_episode_steps or 2**31 - 1), device_arrays
        self._recipes, self._resample = prepare_each(env_id, scenario, options), settings.resample
        self.scenarios = [each.scenario for each in self._recipes]
        if (count := len(self.scenarios)) > num_envs and not settings.resample:
            raise InputError(f"{count} scenarios need as many environments, not {num_envs}, or resample=True")
        later = outline(self._recipes[0]) if count == 1 else None  # only stacking shows whether several go together
        shapes, self._recipes[0] = later or (self._pool.envs, self._recipes[0])
        self.single_observation_space, self.single_action_space = shapes.observation_space, shapes.action_space
        self._own_space = shapes.observation_space  # a wrapper may replace the other
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        # Batching seeds these, and every copy of this environment would then sample the same actions.
        for space in (self.action_space, self.single_action_space):
            vars(space).update(_np_random=None)
        self._batch: _Batch | None = None

    @cached_property
    def _pool(self) -> Pool:
        pool = Pool.of(self._recipes, self._resample)
        pool.require_room(self.num_envs)
        return pool

    @property
    def pure(self) -> PureEnv:
        """The `PureEnv` under these environments. It is stacked if there are several scenarios."""
        return self._pool.envs

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin new episodes, and give their first observations and `info`.

        Args:
            seed: Given a number s, environment i has the seed s + i. A list gives each its own.
            options: Only `reset_mask` is read. It is a Boolean array that says which environments to reset.
        """
        forks.require_usable_jax()
        warn_of_options(options, "reset_mask")
        count, partial_reset = self.num_envs, "reset_mask" in (options or {})
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(count, bool)))
        if chosen.shape != (count,) or chosen.dtype != bool:
            raise InputError(f"a Boolean reset_mask needs an entry for each of {count} environments")
        batch = self._started() if partial_reset else self._batch or _blank(self._pool, count)
        given, listed = self._seeds(seed), isinstance(seed, _LISTS)
        first = self._seed_of_run(None if listed else seed)  # type: ignore[arg-type]
        drawn = self._seeds(first if listed or seed is None else None)
        words, number = np.array(jax.random.key_data(batch.slots.key)), np.array(batch.slots.number)
        for index in range(count):
            if (each := given[index] if chosen[index] and given[index] is not None else drawn[index]) is not None:
                words[index], number[index] = seed_words(each), 2**32 - 1  # the next is 0
        self._batch, observation, info = _reset(self._pool, batch, words, number, chosen)
        self._screen.refresh(self._frames)
        return self._observed(observation), self._info(info, chosen)

    def reseed(self, seed: int | Sequence[int]) -> None:
        """Keep the present, and draw anew the rest of each episode and all the later ones.

        Args:
            seed: A number or a list, as in `reset`.
        """
        batch, words = self._started(), np.stack([seed_words(check_seed(each)) for each in self._seeds(seed)])
        self._batch = batch._replace(slots=_reseed(self._pool, batch.slots, words))
        self._seed_of_run(None if isinstance(seed, _LISTS) else seed)  # type: ignore[arg-type]

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        batch = self._started()
        actions = check_actions(actions, self.action_space.shape or (), choices(self.single_action_space))
        if self.autoreset_mode is AutoresetMode.DISABLED and np.asarray(batch.over).any():
            raise ResetNeeded("some environments have ended; call reset(options={'reset_mask': ended}) first")
        self._batch, results, info, final = _step(self._pool, batch, actions, self._limit, self.autoreset_mode)
        self._screen.refresh(self._frames)
        observation, (reward, terminated, truncated) = self._observed(results[0]), self._out(results[1:])
        info = self._info(info, np.ones(self.num_envs, bool))
        if final is not None and (self._on_device or (terminated | truncated).any()):
            info |= self._final(final[0], final[1], terminated | truncated)
        return observation, reward if self._on_device else reward.astype(float), terminated, truncated, info

    def render(self) -> Any:
        return tuple(frames) if (frames := self._screen.render(self._frames)) else None

    def _frames(self) -> list[np.ndarray]:
        slots = self._started().slots
        pictures = jax.device_get(_pictures(self._pool, slots))
        return [
            draw(self.scenarios[scenario], jax.tree.map(itemgetter(index), pictures))
            for index, scenario in enumerate(slots.scenario.tolist())
        ]

    def _seeds(self, seed: Any) -> list[int | None]:
        if not isinstance(seed, _LISTS):
            return [None if seed is None else check_seed(seed) + index for index in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"a list of seeds needs an entry for each of {self.num_envs} environments")
        return [None if each is None else check_seed(each) for each in seed]

    def _started(self) -> _Batch:
        forks.require_usable_jax()
        if self._batch is None:
            raise ResetNeeded("call reset() first")
        return self._batch

    def _out(self, arrays: Any) -> Any:
        return arrays if self._on_device else jax.tree.map(np.array, arrays)

    def _observed(self, observation: Observation) -> Observation:
        return observation if self._on_device else spaces.as_in_space(self._out(observation), self._own_space)

    def _info(self, info: dict[str, Array], present: Any) -> dict[str, Any]:
        result = self._out(info)
        if not self._on_device and not present.all():
            for values in result.values():
                values[~present] = 0
        return result | {f"_{name}": present.copy() for name in info}

    def _final(self, observation: Observation, info: dict[str, Array], ended: Any) -> dict[str, Any]:
        last: Any = observation
        if not self._on_device:
            last, rows = np.full(self.num_envs, None), self._observed(observation)
            for index in np.flatnonzero(ended):
                last[index] = {name: values[index].copy() for name, values in rows.items()}
        return {"final_obs": last, "_final_obs": ended, "final_info": self._info(info, ended), "_final_info": ended}


@partial(jax.jit, static_argnums=1)
def _blank(pool: Pool, count: int) -> _Batch:
    zeros = jnp.zeros(count, jnp.int32)
    return _Batch(pool.start(as_key(jnp.zeros((count, 2), jnp.uint32)), zeros.astype(jnp.uint32)), zeros, zeros > 0)


def _restart(pool: Pool, batch: _Batch, chosen: Bool[Array, " envs"]) -> _Batch:
    return _Batch(pool.restart(batch.slots, chosen), jnp.where(chosen, 0, batch.steps), batch.over & ~chosen)


def _show(pool: Pool, slots: Slots) -> tuple[Observation, dict[str, Array]]:
    observation, info = pool.each(lambda env, state: (shown(env, state), env.info(state)), slots)
    return spaces.in_numpy_types(observation), info | ({"scenario": slots.scenario} if pool.resample else {})


@jax.jit
def _reset(pool: Pool, batch: _Batch, words: Array, number: Array, chosen: Array) -> tuple[Any, ...]:
    slots = batch.slots.with_key(as_key(words))._replace(number=number)
    batch = _restart(pool, batch._replace(slots=slots), chosen)
    return batch, *_show(pool, batch.slots)


@partial(jax.jit, static_argnums=4)
def _step(pool: Pool, batch: _Batch, actions: Array, limit: Array, mode: AutoresetMode) -> tuple[Any, ...]:
    def play(env: PureEnv, state: Any, action: Array) -> tuple[Any, ...]:
        state, reward = env.transition(state, action)
        return state, reward, env.terminated(state)

    state, reward, ended = pool.each(play, batch.slots, actions, out_axes=(-1, 0, 0))
    playing, steps, final = ~batch.over, batch.steps + 1, None
    terminated, truncated = playing & ended, playing & (steps >= limit)
    after = _Batch(batch.slots._replace(state=state), steps, terminated | truncated)
    if mode is AutoresetMode.NEXT_STEP:
        after = _restart(pool, after, batch.over)
    elif mode is AutoresetMode.SAME_STEP:
        final, after = _show(pool, after.slots), _restart(pool, after, after.over)
    observation, info = _show(pool, after.slots)
    return after, (observation, jnp.where(playing, reward, 0), terminated, truncated), info, final


_reseed = jax.jit(lambda pool, slots, words: pool.reseed(slots, as_key(words)))
_pictures = jax.jit(lambda pool, slots: pool.each(lambda env, state: env.picture(state), slots))
