"""What every exact optimum offers: its value, its actions, and the exact returns of other policies."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from evacgym.core.errors import InputError
from evacgym.rollout.controller import check_actions
from evacgym.sim.episode import World
from evacgym.sim.observation import GLOBAL_FEATURES, Observation
from evacgym.sim.people import starting_places
from evacgym.sim.view import Sighting
from evacgym.solvers.markov import joint

_BATCH = 512


class Solvable(Protocol):
    """An environment of one evacuee."""

    @property
    def world(self) -> World: ...

    def observe_at(self, second: Array, sighting: Sighting, node: Array, /) -> Observation: ...


class Oracle(ABC):
    """Methods take one observation, or a batch of them."""

    value: float  # the best expected return from a reset
    gamma: float  # the discount a step under which it is best

    def __init__(self, env: Solvable) -> None:
        if env.world.horizon.ndim:
            raise InputError("an oracle is for one building; make the environment with one scenario")
        self._env, self._horizon = env, int(env.world.horizon)
        start = np.asarray(starting_places(env.world.layout))
        self._start, self._arcs = start / start.sum(), np.asarray(env.world.layout.arcs)

    def q_values(self, observation: Observation) -> Float[np.ndarray, "*batch actions"]:
        """The best expected return after each action, and −∞ for one that is masked. Mid-walk, staying shows 0."""
        own, mask = np.asarray(observation["own"]), np.asarray(observation["action_mask"])
        second = np.asarray(observation["globals"])[..., GLOBAL_FEATURES.index("second")].astype(int).ravel()
        sighting = Sighting(*np.asarray(observation["sighting"]).reshape(-1, 4).T)
        q = self._q(np.minimum(second, self._horizon - 1), sighting, own.argmax(axis=-1).ravel()).reshape(mask.shape)
        deciding = (mask.sum(axis=-1) > 1) & (second < self._horizon).reshape(mask.shape[:-1])
        return np.where(mask, np.where(deciding[..., None], q, 0), -np.inf)

    def act(self, observation: Observation) -> Any:
        """A best action."""
        return self.q_values(observation).argmax(axis=-1)

    def evaluate(self, policy: Callable[[Observation], Any], *, every_node: bool = False) -> float:
        """A memoryless policy's expected return from a reset, with no sampling.

        `policy` takes a batch of observations and gives each an action, or a chance of each action. With
        `every_node` it gives them for every node, whichever is its own, and is asked far fewer times.
        """
        nodes, choices = self._arcs.shape

        def ask(second: int, states: np.ndarray, at: np.ndarray) -> np.ndarray:
            seen = _observe(self._env, np.int32(second), self._sightings, *(np.resize(a, _BATCH) for a in (states, at)))
            answer = np.asarray(
                policy({name: np.array(rows[: len(at)]) for name, rows in jax.device_get(seen).items()})
            )
            shape = (len(at), nodes) if every_node else (len(at),)
            if answer.shape != (*shape, choices):
                return np.eye(choices)[check_actions(answer, shape, choices)]
            if not ((answer >= 0).all() and np.allclose(answer.sum(axis=-1), 1, atol=1e-4)):
                raise InputError("a policy's chances must be at least 0, and add up to 1 over the actions")
            return answer / answer.sum(axis=-1, keepdims=True, dtype=float)

        def choose(second: int, states: np.ndarray, at: np.ndarray) -> np.ndarray:
            asked, first, back = np.unique(states if every_node else np.arange(len(at)), True, True)
            parts = np.array_split(first, range(_BATCH, len(asked), _BATCH))
            answers = np.concatenate([ask(second, states[part], at[part]) for part in parts])
            return answers[back, at] if every_node else answers

        return self._evaluate(choose)

    _sightings: Sighting  # of each state of the threat

    @abstractmethod
    def _q(self, second: np.ndarray, sighting: Sighting, node: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _evaluate(self, choose: joint.Chooser) -> float: ...


@jax.jit
def _observe(env: Solvable, second: Array, sightings: Sighting, states: Array, nodes: Array) -> Observation:
    at = jax.tree.map(lambda field: field[states], sightings)
    return jax.vmap(env.observe_at, (None, 0, 0))(second, at, nodes.astype(jnp.int32))
