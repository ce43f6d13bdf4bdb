"""The PettingZoo adapters."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
import pettingzoo
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete
from pettingzoo.utils.conversions import parallel_to_aec

from evacgym.building.graph import is_large
from evacgym.core.errors import require_memory
from evacgym.core.notes import only_a_warning
from evacgym.envs.oracles.oracle import Oracle
from evacgym.rollout.actions import check_actions, choices
from evacgym.sim.observation import Observation

from .adapters.agents import actions_of_one, agent_rows, observed_by_one, require_agents
from .adapters.conventions import Seeded, warn_of_options
from .adapters.runner import METADATA, Runner
from .observations import spaces
from .pure import PureEnv, keys_per_agent, seen_by_all, shapes, space_of
from .timestep import TimeStep

_STATE = ("globals", "nodes", "edges")


class ParallelEnv(Seeded, pettingzoo.ParallelEnv):
    """The PettingZoo environment that `pettingzoo.make` gives in its parallel form, and wraps in its AEC form.

    An agent is `warden_N` for node number N, or `person_N`. One that is left out of the actions stays where it is.

    Args:
        env_id: The environment's id, which `pettingzoo.make` fills in.
        scenario: Anything that `load_scenario` takes.
        render_mode: `"rgb_array"` makes `render` give a picture, and `"human"` shows each step in a window.
        **options: The keyword options of `make_pure`.

    Attributes:
        scenario: The `Scenario` as the environment runs it.
        state_space: The space of what `state` gives.
        np_random: As in Gymnasium. A first reset with no seed takes one from this generator.
        np_random_seed: That generator's seed.
    """

    # PettingZoo leaves randomness to each environment. These follow Gymnasium.
    np_random: Any = gymnasium.Env.np_random
    np_random_seed: Any = gymnasium.Env.np_random_seed

    def __init__(
        self, env_id: str, scenario: Any = "acyclic-school", render_mode: str | None = None, **options: Any
    ) -> None:
        self.runner = Runner(env_id, scenario, render_mode, options)
        self.scenario, self.render_mode, env = self.runner.scenario, render_mode, self.runner.outline()
        self.metadata = METADATA | {"name": env_id, "is_parallelizable": True}
        self._rows = agent_rows(self.runner.description, [self.scenario])
        self.possible_agents = list(self._rows)
        self.agents: list[str] = []
        self._per_agent, observed = keys_per_agent(env), observed_by_one(env)
        nodes = len(env.world.layout.kind)
        each = sum(shape.size * shape.dtype.itemsize for shape in observed.values())
        with only_a_warning(unless=is_large(nodes)):
            require_memory("a copy of the observation for each agent", len(self._rows) * each, "use make_batch")
        self._observations = space_of(env, observed)
        self._joint = env.action_space
        self._actions = {agent: actions_of_one(env) for agent in self.possible_agents}
        size = sum(shapes(env, seen_by_all)[name].size for name in _STATE)
        self.state_space = Box(-spaces.LARGEST, spaces.LARGEST, (size,), np.float32)

    @cached_property
    def pure(self) -> PureEnv:
        """The `PureEnv` under this environment."""
        return self.runner.env

    def observation_space(self, agent: str) -> Dict:
        return self._observations

    def action_space(self, agent: str) -> Discrete | MultiDiscrete:
        return self._actions[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict[str, Observation], dict]:
        """Begin an episode, and give each agent's first observation and `info`.

        Args:
            seed: As in `SingleEnv.reset`.
            options: None is read.
        """
        warn_of_options(options, "options")  # the key with which PettingZoo's own tests try the argument
        timestep, self.agents = self.runner.reset(self._seed_of_run(seed)), list(self.possible_agents)
        return self._hand_over(timestep)

    def reseed(self, seed: int) -> None:
        """Keep the present, and draw anew the rest of this episode and all the later ones, as `PureEnv.reseed` does.

        Args:
            seed: The seed from which the new future follows.
        """
        self.runner.reseed(seed)
        self._seed_of_run(seed)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        joint = np.zeros(self._joint.shape, np.int32)
        require_agents(actions, self._rows)
        if acting := [agent for agent in self.agents if agent in actions]:
            chosen = check_actions(
                [actions[agent] for agent in acting],
                (len(acting), *joint.shape[1:]),
                choices(self._joint),
            )
            joint[[self._rows[agent] for agent in acting]] = chosen
        timestep = self.runner.step(joint)
        observations, infos = self._hand_over(timestep)
        rewards = {agent: float(timestep.reward[self._rows[agent]]) for agent in self.agents}
        terminations = {agent: bool(timestep.terminated[self._rows[agent]]) for agent in self.agents}
        self.agents = [agent for agent in self.agents if not terminations[agent]]
        return observations, rewards, terminations, dict.fromkeys(rewards, False), infos

    def state(self) -> np.ndarray:
        """Give the global, node and edge features, flattened in that order. They show the threat only as sighted."""
        whole = self.runner.whole()
        return np.concatenate([whole[name].ravel() for name in _STATE])

    def render(self) -> np.ndarray | None:
        return self.runner.render()

    def oracle(self) -> Oracle:
        """Raise an `InputError`, since a crowd has no exact optimum. `Batch.oracle` gives a bound."""
        return self.pure.oracle()

    def _hand_over(self, timestep: TimeStep) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        rows = [self._rows[agent] for agent in self.agents]
        copies = {
            name: values[rows] if name in self._per_agent else values[None].repeat(len(rows), axis=0)
            for name, values in timestep.observation.items()
        }
        copies = spaces.as_in_space(copies, self._observations)
        info = {name: value[()] for name, value in timestep.info.items()}
        observations = {agent: {name: copies[name][i] for name in copies} for i, agent in enumerate(self.agents)}
        return observations, {agent: dict(info) for agent in self.agents}


def aec_env(env_id: str, **arguments: Any) -> pettingzoo.AECEnv:
    """Agents choose in turn, and the second is played when the last has chosen."""
    return parallel_to_aec(ParallelEnv(env_id, **arguments))
