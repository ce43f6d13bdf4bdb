"""What every exact optimum offers: its value, its actions, and the exact returns of other policies."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from pydantic import Field

from evacgym.core.errors import InputError
from evacgym.core.schema import Whole
from evacgym.envs.bridges.user import Agent
from evacgym.envs.oracles.returns import Return, is_reflex, sample_return
from evacgym.rollout.controller import check_actions
from evacgym.rollout.loop import Sample
from evacgym.sim.episode import seed_key
from evacgym.sim.observation import GLOBAL_FEATURES, Observation
from evacgym.sim.people import starting_places
from evacgym.sim.view import Sighting
from evacgym.solvers.markov import joint

_BATCH = 512


class _Sample(Sample):
    episodes: Whole = Field(ge=2, le=100_000_000)  # one would have no interval


class Oracle(ABC):
    """Methods take one observation, or a batch of them."""

    value: float  # the best expected return from a reset
    gamma: float  # the discount a step under which it is best
    _env_id: str

    def __init__(self, env: Any) -> None:
        if env.world.horizon.ndim:
            raise InputError("an oracle is for one building; make the environment with one scenario")
        if env._changes.reward is not None:
            raise InputError("the optimum is for the environment's own reward; make it without reward=")
        self._env, self._horizon = env, int(env.world.horizon)
        start = np.asarray(starting_places(env.world.layout))
        self._start, self._arcs = start / start.sum(), np.asarray(env.world.layout.arcs)

    def q_values(self, observation: Observation) -> Float[np.ndarray, "*batch actions"]:
        """The best expected return after each action, and −∞ for one that is masked. Mid-walk, staying shows 0."""
        self._env._require_plain("the oracle", "own", "action_mask", "globals", "sighting")
        own, mask = np.asarray(observation["own"]), np.asarray(observation["action_mask"])
        second = np.asarray(observation["globals"])[..., GLOBAL_FEATURES.index("second")].astype(int).ravel()
        sighting = Sighting(*np.asarray(observation["sighting"]).reshape(-1, 4).T)
        q = self._q(np.minimum(second, self._horizon - 1), sighting, own.argmax(axis=-1).ravel()).reshape(mask.shape)
        deciding = (mask.sum(axis=-1) > 1) & (second < self._horizon).reshape(mask.shape[:-1])
        return np.where(mask, np.where(deciding[..., None], q, 0), -np.inf)

    def act(self, observation: Observation) -> Any:
        """A best action."""
        return self.q_values(observation).argmax(axis=-1)

    def evaluate(self, policy: Any, *, every_node: bool = False, episodes: int = 4096, seed: int = 0) -> float:
        """A policy's expected return from a reset.

        A function takes a batch of observations and gives each an action, or a chance of each action. With
        `every_node` it gives them for every node, whichever is its own, and is asked far fewer times. It must have no
        memory, and its return is exact.

        So is the return of an `as_policy` agent that uses neither its key nor its memory. Any other plays so many
        `episodes`. The result then says which it is, as `exact`, and gives the `margin` of its 95% interval.
        """
        if not isinstance(agent := getattr(policy, "agent", None), Agent):
            return self._evaluate_function(policy, every_node)
        if agent.env_id != self._env_id or every_node:
            raise InputError(f"this oracle takes as_policy(act, env={self._env_id!r}), and then no every_node")
        sample = _Sample.parse({"episodes": episodes, "seed": seed}, "evaluate")
        if not is_reflex(agent, self._env):
            return sample_return(agent, self._env, self.gamma, sample.episodes, sample.seed)
        space, key = self._env.action_space, seed_key(0)
        act = jax.vmap(lambda memory, seen: agent.on_device(space, memory, seen, key)[1], (None, 0))
        ask = jax.jit(lambda memory, *where: act(memory, _observe(*where)))
        return Return(self._evaluate_function(lambda actions: actions, False, partial(ask, agent.memory)))

    def _evaluate_function(self, policy: Callable[[Any], Any], every_node: bool, observe: Any = None) -> float:
        """`policy` is given what `observe` makes of a batch of places, which by default is their observations."""
        nodes, choices = self._arcs.shape

        def ask(second: int, states: np.ndarray, at: np.ndarray) -> np.ndarray:
            places = (np.resize(each, _BATCH) for each in (states, at))
            seen = (observe or _observe)(self._env, np.int32(second), self._sightings, *places)
            answer = np.asarray(policy(jax.tree.map(lambda rows: np.array(rows[: len(at)]), jax.device_get(seen))))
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
def _observe(env: Any, second: Array, sightings: Sighting, states: Array, nodes: Array) -> Observation:
    at = jax.tree.map(lambda field: field[states], sightings)
    return jax.vmap(lambda *where: env._with_features(env.observe_at(second, *where)))(at, nodes.astype(jnp.int32))
