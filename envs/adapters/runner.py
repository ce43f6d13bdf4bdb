"""One environment stepped from Python, which is all that the Gymnasium and PettingZoo adapters have in common."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np
from gymnasium.error import ResetNeeded
from jaxtyping import Array

from evacgym.core import forks
from evacgym.core.errors import InputError, unknown
from evacgym.envs.adapters.conventions import check_seed, outline
from evacgym.envs.description import describe
from evacgym.envs.make import build_each, prepare_each
from evacgym.envs.observations.spaces import in_numpy_types
from evacgym.envs.pure import PureEnv, redrawn, seen_by_all
from evacgym.envs.timestep import TimeStep
from evacgym.scenario.model import Scenario
from evacgym.sim.episode import Stream, stream
from evacgym.sim.observation import Observation
from evacgym.sim.threat.danger import unpack

_FPS = 4
METADATA = {"render_modes": ["rgb_array"], "render_fps": _FPS}


def seed_words(seed: int | None) -> np.ndarray:
    """Episode n after a reset with this seed meets the threat of episode n of `compare` with the same seed."""
    return np.random.SeedSequence(None if seed is None else check_seed(seed)).generate_state(2)


def as_key(words: Any) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def episode_key(words: Any, number: Any) -> Array:
    return jax.random.fold_in(as_key(words), number)


class Screen:
    """Where an adapter's frames go: to the caller, or in the mode `human` to a window, after each reset and step."""

    def __init__(self, mode: str | None) -> None:
        if mode and mode not in ("rgb_array", "human"):
            raise InputError(f"render_mode: {unknown('mode', mode, ['rgb_array', 'human'])}")
        self.mode = mode

    @cached_property
    def _has_window(self) -> bool:
        from evacgym.draw import window

        return window.can_show()

    def render(self, frames: Callable[[], list[np.ndarray]]) -> list[np.ndarray] | None:
        self.refresh(frames)
        return frames() if self.mode == "rgb_array" else None

    def refresh(self, frames: Callable[[], list[np.ndarray]]) -> None:
        if self.mode == "human" and self._has_window:
            from evacgym.draw import window

            window.show(frames(), 1 / _FPS)


def draw(scenario: Scenario, picture: tuple[Any, ...]) -> np.ndarray:
    from evacgym.building.drawing.frame import frame

    nodes = scenario.building.graph.nodes
    people, at, seen = picture
    threat = np.arange(nodes) == at.node if at.nodes is None else at.nodes[:nodes]
    return frame(scenario.building.graph, people[:nodes], threat, unpack(seen, nodes))


class Runner:
    def __init__(self, env_id: str, scenario: Any, render_mode: str | None, options: dict[str, Any]) -> None:
        if isinstance(scenario, list | tuple):
            raise InputError(
                "a list of scenarios is for gymnasium.make_vec, make_batch and make_pure; give this environment one"
            )
        self._screen = Screen(render_mode)
        [self._recipe] = prepare_each(env_id, scenario, options)
        self.description, self.scenario = describe(env_id), self._recipe.scenario
        self.words, self.number, self.second = np.zeros(2, np.uint32), 0, 0
        self._state: Any = None

    def outline(self) -> PureEnv:
        """The environment, or only its shapes."""
        if (later := outline(self._recipe)) is None:
            return self.env
        shapes, self._recipe = later
        return shapes

    @cached_property
    def env(self) -> PureEnv:
        return build_each([self._recipe])[0]

    @property
    def state(self) -> Any:
        forks.require_usable_jax()
        if self._state is None:
            raise ResetNeeded("call reset() first")
        return self._state

    def reset(self, seed: int | None) -> TimeStep:
        """With no seed, the next episode of the run."""
        forks.require_usable_jax()
        self.words, self.number = (self.words, self.number + 1) if seed is None else (seed_words(seed), 0)
        self.second = 0
        self._state, timestep = _reset(self.env, self.words, np.uint32(self.number))
        self._screen.refresh(self._frames)
        return jax.tree.map(np.array, timestep)

    def step(self, action: np.ndarray) -> TimeStep:
        self._state, timestep = _step(self.env, self.state, action)
        self.second += 1
        self._screen.refresh(self._frames)
        return jax.tree.map(np.array, timestep)

    def reseed(self, seed: int) -> None:
        self._state, self.words = _reseed(self.env, self.state, seed_words(check_seed(seed)), np.uint32(self.number))

    def whole(self) -> Observation:
        return jax.device_get(_whole(self.env, self.state))

    def policy_key(self, second: int) -> Array | None:
        """The key that `compare` gives a policy in this episode, if this is the second that is being played."""
        if self._state is None or second != self.second:
            return None
        return _policy_key(self.words, np.uint32(self.number), np.int32(second))

    def render(self) -> np.ndarray | None:
        return frames[0] if (frames := self._screen.render(self._frames)) else None

    def _frames(self) -> list[np.ndarray]:
        return [draw(self.scenario, jax.device_get(_picture(self.env, self.state)))]


def _for_numpy(state: Any, timestep: TimeStep) -> tuple[Any, TimeStep]:
    return state, timestep._replace(observation=in_numpy_types(timestep.observation))


@jax.jit
def _reseed(env: PureEnv, state: Any, words: Array, number: Array) -> tuple[Any, Array]:
    """As `Pool.reseed` does for each slot."""
    words = jax.random.key_data(stream(as_key(words), Stream.RESEED))
    return redrawn(env, state, episode_key(words, number)), words


_reset = jax.jit(lambda env, words, number: _for_numpy(*env.reset(episode_key(words, number))))
_step = jax.jit(lambda env, state, action: _for_numpy(*env.step(state, action)))
_policy_key = jax.jit(lambda words, number, second: stream(episode_key(words, number), Stream.POLICY, second))
_whole = jax.jit(seen_by_all)
_picture = jax.jit(lambda env, state: env.picture(state))
