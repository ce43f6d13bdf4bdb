"""The Gymnasium adapter."""

from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from evacgym.envs.oracles.oracle import Oracle
from evacgym.rollout.actions import check_actions
from evacgym.sim.observation import Observation

from . import spaces
from .pure import TimeStep
from .runner import METADATA, Runner


class SingleEnv(gymnasium.Env[Observation, Any]):
    metadata = METADATA

    def __init__(
        self, env_id: str, scenario: Any = "acyclic-school", render_mode: str | None = None, **options: Any
    ) -> None:
        self._runner = Runner(env_id, scenario, render_mode, options)
        self.pure, self.scenario, self.render_mode = self._runner.env, self._runner.scenario, render_mode
        self.observation_space, self.action_space = self.pure.observation_space, self.pure.action_space
        self._mask: np.ndarray | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observation, dict]:
        timestep = self._runner.reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return self._hand_over(timestep)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        timestep = self._runner.step(
            check_actions(action, self.action_space.shape or (), spaces.choices(self.action_space))
        )
        observation, info = self._hand_over(timestep)
        return observation, float(timestep.reward), bool(timestep.terminated), False, info

    def render(self) -> Any:
        return self._runner.render()

    def action_masks(self) -> np.ndarray:
        """The mask as sb3-contrib takes it: flat, and Boolean."""
        return self._last_mask().astype(bool).ravel()

    def oracle(self) -> Oracle:
        """The exact optimum, solved on first use. Raises InputError, saying why, where there is none."""
        return self._oracle

    @cached_property
    def _oracle(self) -> Oracle:
        return self.pure.oracle()

    def _last_mask(self) -> np.ndarray:
        if self._mask is None:
            raise ResetNeeded("call reset() first")
        return self._mask

    def _hand_over(self, timestep: TimeStep) -> tuple[Observation, dict[str, Any]]:
        self._mask = timestep.observation["action_mask"].copy()
        return timestep.observation, {name: value[()] for name, value in timestep.info.items()}
