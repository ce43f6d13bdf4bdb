"""The JaxMARL adapter."""

from collections.abc import Mapping
from functools import partial

import gymnasium
import jax
import jax.numpy as jnp
from flax import struct
from jaxmarl.environments import multi_agent_env, spaces
from jaxtyping import Array, Bool, Int, PyTree

from evacgym.envs.adapters.agents import actions_of_one, observed_by_one, require_agents
from evacgym.envs.adapters.flat import flat, flat_space
from evacgym.envs.adapters.foreign_spaces import converted
from evacgym.envs.batch.pool import Pool
from evacgym.envs.changes import LOCAL, changes_of
from evacgym.envs.pure import choices_open, keys_per_agent, shown, space_of
from evacgym.rollout.actions import require_integers, require_shape
from evacgym.sim.batching import select
from evacgym.sim.draws import with_keys_like
from evacgym.sim.observation import Observation

ByAgent = dict[str, Array]
Observations = dict[str, Array | Observation]


@struct.dataclass
class State(multi_agent_env.State):
    scenario: Int[Array, ""]  # its place in the list
    episode: PyTree  # the pure environment's state


Step = tuple[Observations, State, ByAgent, ByAgent, dict[str, Array]]  # with the rewards, the dones and the info


class JaxMarlEnv(multi_agent_env.MultiAgentEnv):
    def __init__(self, env_id: str, pool: Pool, rows: dict[str, int]) -> None:
        super().__init__(num_agents=len(rows))
        self._id, self._pool, self._rows = env_id, pool, rows
        self._per_agent = keys_per_agent(pool.envs)
        self._is_flat = changes_of(pool.envs).observation == LOCAL
        observations = space_of(pool.envs, observed_by_one(pool.envs))
        self.agents = list(rows)
        self.observation_spaces = dict.fromkeys(
            rows, _space(flat_space(observations) if self._is_flat else observations)
        )
        self.action_spaces = dict.fromkeys(rows, _space(actions_of_one(pool.envs)))

    @property
    def name(self) -> str:
        return self._id

    @property
    def agent_classes(self) -> dict[str, list[str]]:
        kind, _, _ = self.agents[0].partition("_")
        return {kind: list(self.agents)}

    @partial(jax.jit, static_argnames="self")
    def reset(self, key: Array) -> tuple[Observations, State]:
        state = self._start(key)
        return self.get_obs(state), state

    def step_env(self, key: Array, state: State, actions: Mapping[str, Array]) -> Step:
        """The key is not used, since an episode draws all that happens in it from the key of its reset."""
        episode, timestep = self._pool.env(state.scenario).step(state.episode, self._joined(actions))
        state = state.replace(done=timestep.terminated.all(), step=state.step + 1, episode=episode)
        dones = self._by_agent(timestep.terminated) | {"__all__": state.done}
        # JaxMARL's learners take every entry of the info to have an axis of agents.
        shared = timestep.info | {"scenario": state.scenario}
        info = {name: jnp.broadcast_to(value, (self.num_agents, *value.shape)) for name, value in shared.items()}
        return self.get_obs(state), state, self._by_agent(timestep.reward), dones, info

    @partial(jax.jit, static_argnames="self")
    def step(self, key: Array, state: State, actions: Mapping[str, Array], reset_state: State | None = None) -> Step:
        """As JaxMARL's own, but it observes once and not twice."""
        step_key, reset_key = jax.random.split(key)
        _, state, rewards, dones, info = self.step_env(step_key, state, actions)
        first = self._start(reset_key) if reset_state is None else reset_state
        state = select(state.done, with_keys_like(first, state), state)
        return self.get_obs(state), state, rewards, dones, info

    def get_obs(self, state: State) -> Observations:
        of_all = shown(self._pool.env(state.scenario), state.episode)

        def of_one(row: int) -> Array | Observation:
            own = of_all | {name: of_all[name][row] for name in self._per_agent}
            return flat(own) if self._is_flat else own

        return {agent: of_one(row) for agent, row in self._rows.items()}

    @partial(jax.jit, static_argnames="self")
    def get_avail_actions(self, state: State) -> dict[str, Bool[Array, "... choices"]]:
        return self._by_agent(choices_open(self._pool.env(state.scenario), state.episode).astype(bool))

    def _start(self, key: Array) -> State:
        scenario, episode = self._pool.start_one(key)
        return State(done=jnp.zeros((), bool), step=jnp.zeros((), jnp.int32), scenario=scenario, episode=episode)

    def _by_agent(self, values: Array) -> ByAgent:
        return {agent: values[row] for agent, row in self._rows.items()}

    def _joined(self, actions: Mapping[str, Array]) -> Array:
        """As the pure environment takes them. An agent that is left out stays."""
        require_agents(actions, self._rows)
        count, *shape = self._pool.envs.action_space.shape
        joint = [jnp.zeros(shape, jnp.int32)] * count
        for agent, action in actions.items():
            require_shape(action, tuple(shape), (*shape, 1))  # JaxMARL's learners leave a move in an axis of 1
            require_integers(action)
            joint[self._rows[agent]] = jnp.asarray(action, jnp.int32).reshape(shape)
        return jnp.stack(joint)


class _Counts(spaces.MultiDiscrete):
    @property
    def n(self) -> int:
        """JaxMARL's `CTRolloutManager` reads this of every space, and takes it for the length of an action."""
        return len(self.num_categories)


def _space(space: gymnasium.Space) -> spaces.Space:
    return converted(space, spaces, lambda many: _Counts(many.nvec.tolist()))
