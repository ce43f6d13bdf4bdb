"""The gymnax adapter."""

from functools import partial

import gymnasium
import jax
import jax.numpy as jnp
from flax import struct
from gymnax.environments import environment, spaces
from jaxtyping import Array, Bool, Float, Int, PyTree

from evacgym.envs.adapters.flat import flat, flat_space
from evacgym.envs.adapters.foreign_spaces import converted
from evacgym.envs.batch.pool import Pool
from evacgym.envs.changes import LOCAL, changes_of
from evacgym.envs.pure import choices_open, shown
from evacgym.rollout.actions import choices, require_integers
from evacgym.sim.batching import select
from evacgym.sim.draws import with_keys_like
from evacgym.sim.observation import Observation

_TELLS_TRUNCATION = hasattr(environment.Environment, "is_truncated")  # from gymnax 1.0, in a sixth value of `step`

Shown = Array | Observation
Info = dict[str, Shown]
Flag = Bool[Array, ""]
Reward = Float[Array, ""]


@struct.dataclass
class State(environment.EnvState):
    scenario: Int[Array, ""]  # its place in the list
    episode: PyTree  # the pure environment's state


@struct.dataclass
class Params(environment.EnvParams):
    pool: Pool = struct.field(kw_only=True)  # under `jit`, the buildings' tables are then arguments and not constants


class GymnaxEnv(environment.Environment):
    def __init__(self, env_id: str, pool: Pool) -> None:
        self._id = env_id
        self._params = Params(max_steps_in_episode=int(pool.envs.world.horizon.max()), pool=pool)
        self._is_flat = changes_of(pool.envs).observation == LOCAL
        observations = pool.envs.observation_space
        self._observations = _space(flat_space(observations) if self._is_flat else observations)
        self._actions = _space(pool.envs.action_space)
        self._choices = choices(pool.envs.action_space)

    @property
    def name(self) -> str:
        return self._id

    @property
    def default_params(self) -> Params:
        return self._params

    @property
    def num_actions(self) -> int:
        """Of each part of an action."""
        return self._choices

    def observation_space(self, params: Params | None = None) -> spaces.Space:
        return self._observations

    def action_space(self, params: Params | None = None) -> spaces.Space:
        return self._actions

    def reset_env(self, key: Array, params: Params) -> tuple[Shown, State]:
        state = _start(key, params)
        return self.get_obs(state, params), state

    def step_env(
        self, key: Array, state: State, action: Array, params: Params
    ) -> tuple[Shown, State, Reward, Flag, Info]:
        """The key is not used, since an episode draws all that happens in it from the key of its reset."""
        require_integers(action)
        episode, timestep = params.pool.env(state.scenario).step(state.episode, action)
        state = state.replace(time=state.time + 1, episode=episode)
        info = timestep.info | {"scenario": state.scenario, "discount": self.discount(state, params)}
        return self.get_obs(state, params), state, timestep.reward, self.is_terminal(state, params), info

    @partial(jax.jit, static_argnames="self")
    def step(
        self, key: Array, state: State, action: Array, params: Params | None = None
    ) -> tuple[Shown, State, Reward, Flag, Info] | tuple[Shown, State, Reward, Flag, Flag, Info]:
        """As gymnax's own, but it observes once and not twice, and takes a dictionary under gymnax 0.0.9 too."""
        params = params or self._params
        step_key, reset_key = jax.random.split(key)
        final, state, reward, _, info = self.step_env(step_key, state, action, params)
        terminated, truncated = self.is_terminated(state, params), self.is_truncated(state, params)
        done = terminated | truncated
        state = select(done, with_keys_like(_start(reset_key, params), state), state)
        observation = self.get_obs(state, params)
        info |= {"terminated": terminated, "truncated": truncated, "final_observation": final}
        if _TELLS_TRUNCATION:
            return observation, state, reward, terminated, truncated, info
        return observation, state, reward, done, info

    def get_obs(self, state: State, params: Params | None = None, key: Array | None = None) -> Shown:
        env = (params or self._params).pool.env(state.scenario)
        observation = shown(env, state.episode)
        return flat(observation) if self._is_flat else observation

    def get_avail_actions(self, state: State, params: Params | None = None) -> Bool[Array, "... choices"]:
        """The mask, under the name that JaxMARL gives it."""
        env = (params or self._params).pool.env(state.scenario)
        return choices_open(env, state.episode).astype(bool)

    def is_terminated(self, state: State, params: Params) -> Flag:
        return params.pool.env(state.scenario).terminated(state.episode)

    def is_truncated(self, state: State, params: Params) -> Flag:
        """The horizon terminates an episode, so only a limit that the user has lowered truncates one."""
        return (state.time >= params.max_steps_in_episode) & ~self.is_terminated(state, params)

    def is_terminal(self, state: State, params: Params) -> Flag:
        terminated = self.is_terminated(state, params)
        return terminated if _TELLS_TRUNCATION else terminated | self.is_truncated(state, params)


def _start(key: Array, params: Params) -> State:
    scenario, episode = params.pool.start_one(key)
    return State(time=jnp.zeros((), jnp.int32), scenario=scenario, episode=episode)


class _WholeNumbers(spaces.Box):
    def sample(self, key: Array) -> Int[Array, "..."]:
        """gymnax's own would never draw the upper limit."""
        return jax.random.randint(key, self.shape, self.low, self.high + 1, self.dtype)


def _space(space: gymnasium.Space) -> spaces.Space:
    return converted(space, spaces, lambda many: _WholeNumbers(0, int(many.nvec.max()) - 1, many.shape, jnp.int32))
