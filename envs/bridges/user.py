"""A user's agent: a function of its memory, an observation and a key, written for one episode."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.envs.spaces import choices
from evacgym.rollout.actions import check_actions
from evacgym.sim.observation import Observation


class Agent(NamedTuple):
    act: Callable[[Any, Observation, Array], tuple[Any, Any]]
    memory: Any  # with which each episode starts
    env_id: str
    host: bool

    def on_device(self, space: Any, memory: Any, observation: Observation, key: Array) -> tuple[Any, Array]:
        """`act`, in JAX. An action's shape and type are checked as it is traced."""
        memory, action = _pair(self.act(memory, dict(observation), key))
        action = jnp.asarray(action)
        if action.shape != space.shape or not jnp.issubdtype(action.dtype, jnp.integer):
            raise InputError(
                f"an action of {self.env_id} must be whole numbers of shape {space.shape}, "
                f"not {action.dtype} of {action.shape}"
            )
        return memory, action.astype(jnp.int32)

    def in_space(self, space: Any) -> Callable[[Any, Observation, Array], tuple[Any, Array]]:
        """`on_device`, holding no memory, so that JAX's caches do not keep one alive."""
        return partial(self._replace(memory=None).on_device, space)

    def on_host(
        self, space: Any, memories: dict[int, Any], observations: Observation, keys: Array, playing: Any
    ) -> np.ndarray:
        """`act` for each episode of a batch that is still `playing`. `memories` are theirs, by place in the batch."""
        observations, words = jax.device_get((observations, jax.random.key_data(keys)))
        actions = np.zeros((len(words), *space.shape), np.int32)
        for place in np.flatnonzero(playing).tolist():
            memory = memories[place] if place in memories else copy.deepcopy(self.memory)
            observation = {name: np.array(rows[place]) for name, rows in observations.items()}
            memories[place], action = _pair(self.act(memory, observation, words[place]))
            actions[place] = check_actions(action, space.shape, choices(space))
        return actions


def _pair(answer: Any) -> tuple[Any, Any]:
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise InputError(f"act must return (memory, action), not a {type(answer).__name__}; with no memory, give None")
    return answer
