"""The Gymnasium adapter."""

from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from evacgym.core.spec import Spec
from evacgym.envs.oracles.oracle import Oracle
from evacgym.rollout.actions import check_actions, choices
from evacgym.sim.observation import Observation

from .adapters.conventions import Seeded, warn_of_options
from .adapters.runner import METADATA, Runner
from .observations.spaces import as_in_space
from .pure import PureEnv
from .timestep import TimeStep

_CHOICES = ("action_mask", "action_limit")


class SingleEnv(Seeded, gymnasium.Env[Observation, Any]):
    metadata = METADATA
    _spec: EnvSpec | None = None

    def __init__(
        self, env_id: str, scenario: Any = "acyclic-school", render_mode: str | None = None, **options: Any
    ) -> None:
        self.runner = Runner(env_id, scenario, render_mode, options)
        self.scenario, self.render_mode, shapes = self.runner.scenario, render_mode, self.runner.outline()
        self.observation_space, self.action_space = shapes.observation_space, shapes.action_space
        self._own_space = shapes.observation_space  # a wrapper may replace the other
        self._choices: Observation | None = None  # of the latest observation

    @cached_property
    def pure(self) -> PureEnv:
        return self.runner.env

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """`make_vec` copies the registered spec, but `make` writes one of Gymnasium's own kind."""
        self._spec = Spec.of(spec) if type(spec) is EnvSpec else spec

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observation, dict]:
        warn_of_options(options)
        return self._hand_over(self.runner.reset(self._seed_of_run(seed)))

    def reseed(self, seed: int) -> None:
        """Keep the present, and draw anew from `seed` the rest of this episode and all the later ones."""
        self.runner.reseed(seed)
        self._seed_of_run(seed)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        timestep = self.runner.step(check_actions(action, self.action_space.shape or (), choices(self.action_space)))
        observation, info = self._hand_over(timestep)
        return observation, float(timestep.reward), bool(timestep.terminated), False, info

    def render(self) -> Any:
        return self.runner.render()

    def action_masks(self) -> np.ndarray:
        """The mask as sb3-contrib takes it: flat, and Boolean."""
        if self._choices is None:
            raise ResetNeeded("call reset() first")
        if "action_mask" in self._choices:
            return self._choices["action_mask"].astype(bool).ravel()
        return (np.arange(choices(self.action_space)) <= self._choices["action_limit"][:, None]).ravel()

    def oracle(self) -> Oracle:
        """The exact optimum, solved on first use. Raises InputError, saying why, where there is none."""
        return self._oracle

    @cached_property
    def _oracle(self) -> Oracle:
        return self.pure.oracle()

    def _hand_over(self, timestep: TimeStep) -> tuple[Observation, dict[str, Any]]:
        observation = as_in_space(timestep.observation, self._own_space)
        self._choices = {name: observation[name].copy() for name in _CHOICES if name in observation}
        return observation, {name: value[()] for name, value in timestep.info.items()}
