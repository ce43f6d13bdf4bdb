"""One environment stepped from Python, which is all that the Gymnasium and PettingZoo adapters have in common."""

from typing import Any

import jax
import numpy as np
from gymnasium.error import ResetNeeded
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.envs.make import make_each
from evacgym.envs.pure import TimeStep
from evacgym.scenario.model import Scenario
from evacgym.sim.episode import Stream, stream
from evacgym.sim.observation import Observation
from evacgym.sim.threat.danger import unpack

METADATA = {"render_modes": ["rgb_array"], "render_fps": 4}


def seed_words(seed: int | None) -> np.ndarray:
    """Episode n after a reset with this seed meets the threat of episode n of `compare` with the same seed."""
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"a seed is a whole number from 0 up, not {seed!r}")
    return np.random.SeedSequence(seed).generate_state(2)


def as_key(words: Any) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def episode_key(words: Any, number: Any) -> Array:
    return jax.random.fold_in(as_key(words), number)


def draw(render_mode: str, scenario: Scenario, picture: tuple[Any, ...]) -> np.ndarray:
    from evacgym.building.drawing.frame import frame

    if render_mode != "rgb_array":
        raise InputError(f"cannot render in mode {render_mode!r}; use render_mode='rgb_array'")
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
        self.render_mode = render_mode
        [self.env], [self.scenario] = make_each(env_id, scenario, options)
        self.words, self.number = seed_words(None), -1
        self._state: Any = None
        self.second = 0

    @property
    def state(self) -> Any:
        if self._state is None:
            raise ResetNeeded("call reset() first")
        return self._state

    def reset(self, seed: int | None) -> TimeStep:
        self.words, self.number = (self.words, self.number + 1) if seed is None else (seed_words(seed), 0)
        self.second = 0
        self._state, timestep = _reset(self.env, self.words, np.uint32(self.number))
        return jax.tree.map(np.array, timestep)

    def step(self, action: np.ndarray) -> TimeStep:
        self._state, timestep = _step(self.env, self.state, action)
        self.second += 1
        return jax.tree.map(np.array, timestep)

    def whole(self) -> Observation:
        return jax.device_get(_whole(self.env, self.state))

    def policy_key(self, second: int) -> Array | None:
        """The key that `compare` gives a policy in this episode, if this is the second that is being played."""
        if self._state is None or second != self.second:
            return None
        return _policy_key(self.words, np.uint32(self.number), np.int32(second))

    def render(self) -> np.ndarray | None:
        return (
            draw(self.render_mode, self.scenario, jax.device_get(_picture(self.env, self.state)))
            if self.render_mode
            else None
        )


_reset = jax.jit(lambda env, words, number: env.reset(episode_key(words, number)))
_step = jax.jit(lambda env, state, action: env.step(state, action))
_policy_key = jax.jit(lambda words, number, second: stream(episode_key(words, number), Stream.POLICY, second))
_whole = jax.jit(lambda env, state: env._whole(state))
_picture = jax.jit(lambda env, state: env.picture(state))
