"""The Gymnasium adapter."""

from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from evacgym.core.spec import Spec
from evacgym.envs.oracles.oracle import Oracle
from evacgym.rollout.actions import check_actions, choices
from evacgym.sim.observation import Observation

from .adapters.conventions import Seeded, warn_of_options
from .adapters.flat import flat, flat_space
from .adapters.runner import METADATA, Runner
from .observations.spaces import as_in_space
from .pure import PureEnv
from .timestep import TimeStep

_CHOICES = ("action_mask", "action_limit")


class SingleEnv(Seeded, gymnasium.Env[Observation, Any]):
    """The Gymnasium environment that `gymnasium.make` gives. Reach the members below through `env.unwrapped`.

    Args:
        env_id: The environment's id, which `gymnasium.make` fills in.
        scenario: Anything that `load_scenario` takes.
        render_mode: `"rgb_array"` makes `render` give a picture, and `"human"` shows each step in a window.
        **options: The keyword options of `make_pure`.

    Attributes:
        scenario: The `Scenario` as the environment runs it.
    """

    metadata = METADATA
    _spec: EnvSpec | None = None

    def __init__(
        self, env_id: str, scenario: Any = "acyclic-school", render_mode: str | None = None, **options: Any
    ) -> None:
        self.runner = Runner(env_id, scenario, render_mode, options)
        self.scenario, self.render_mode, shapes = self.runner.scenario, render_mode, self.runner.outline()
        self.observation_space, self.action_space = shapes.observation_space, shapes.action_space
        self._own_space, self._own_actions = self.observation_space, self.action_space  # which a wrapper may replace
        self._choices: Observation | None = None  # of the latest observation

    @cached_property
    def pure(self) -> PureEnv:
        """The `PureEnv` under this environment."""
        return self.runner.env

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """`make_vec` copies the registered spec, but `make` writes one of Gymnasium's own kind."""
        self._spec = Spec.of(spec) if type(spec) is EnvSpec else spec

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observation, dict]:
        """Begin an episode, and give its first observation and `info`.

        Args:
            seed: After a reset with a seed, the n-th episode meets the threat of episode n of `compare` with that seed.
                Without one, the next episode of the run begins.
            options: None is read, and any that is given gets a warning.
        """
        warn_of_options(options)
        return self._hand_over(self.runner.reset(self._seed_of_run(seed)))

    def reseed(self, seed: int) -> None:
        """Keep the present, and draw anew the rest of this episode and all the later ones, as `PureEnv.reseed` does.

        Args:
            seed: The seed from which the new future follows.
        """
        self.runner.reseed(seed)
        self._seed_of_run(seed)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        timestep = self.runner.step(check_actions(action, self._own_actions.shape or (), choices(self._own_actions)))
        observation, info = self._hand_over(timestep)
        return observation, float(timestep.reward), bool(timestep.terminated), False, info

    def render(self) -> Any:
        return self.runner.render()

    def action_masks(self) -> np.ndarray:
        """Give the latest mask of actions as sb3-contrib takes it, which is flat and Boolean."""
        if self._choices is None:
            raise ResetNeeded("call reset() first")
        if "action_mask" in self._choices:
            return self._choices["action_mask"].astype(bool).ravel()
        return (np.arange(choices(self._own_actions)) <= self._choices["action_limit"][:, None]).ravel()

    def oracle(self) -> Oracle:
        """Give the `Oracle`, solved on first use. Where there is none, an `InputError` says why."""
        return self._oracle

    @cached_property
    def _oracle(self) -> Oracle:
        return self.pure.oracle()

    def _hand_over(self, timestep: TimeStep) -> tuple[Observation, dict[str, Any]]:
        observation = as_in_space(timestep.observation, self._own_space)
        self._choices = {name: observation[name].copy() for name in _CHOICES if name in observation}
        return observation, {name: value[()] for name, value in timestep.info.items()}


class FlatEnv(SingleEnv):
    """Its observation is one vector, and it has no space that TorchRL refuses. Data sets hold this class's address."""

    def __init__(self, env_id: str, **arguments: Any) -> None:
        super().__init__(env_id, **arguments)
        self.observation_space = flat_space(self._own_space)  # type: ignore[assignment]
        if self._own_actions.shape:
            self.action_space = Box(0, choices(self._own_actions) - 1, self._own_actions.shape, np.int64)

    def _hand_over(self, timestep: TimeStep) -> tuple[Any, dict[str, Any]]:
        observation, info = super()._hand_over(timestep)
        return flat(observation), info | {"action_mask": observation["action_mask"]}
