"""What every exact optimum offers: its value, its actions, and the returns of other policies."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from pydantic import Field

from evacgym.core.errors import InputError
from evacgym.core.forks import require_usable_jax
from evacgym.core.progress import progress_bar
from evacgym.core.schema import Whole
from evacgym.envs.bridges.user import Agent
from evacgym.envs.oracles.asking import BATCH, Asker, Unsteady
from evacgym.envs.oracles.returns import Return, is_reflex, is_steady, sample_return
from evacgym.envs.oracles.subclasses import plays_as_ours
from evacgym.rollout.loop import Sample
from evacgym.sim.episode import seed_key
from evacgym.sim.observation import GLOBAL_FEATURES, Observation
from evacgym.sim.people import starting_places
from evacgym.sim.view import Sighting
from evacgym.solvers.markov.forward import Chooser

# Observations in each call. There are always as many, so that one size is compiled.
_FOR_AGENTS, _FOR_ADVISERS = 2048, 48


class _Sample(Sample):
    episodes: Whole = Field(ge=2, le=100_000_000)  # one would have no interval


class Oracle(ABC):
    """Methods take one observation, or a batch of them."""

    value: float  # the best expected return from a reset
    gamma: float  # the discount a step under which it is best
    _env_id: str
    _within: tuple[float, float]  # limits on an episode's return

    def __init__(self, env: Any) -> None:
        require_usable_jax()
        if env.world.horizon.ndim:
            raise InputError("an oracle is for one building; make the environment with one scenario")
        if env._changes.reward is not None:
            raise InputError("the optimum is for the environment's own reward; make it without reward=")
        if not plays_as_ours(env):
            raise InputError(
                f"the optimum is for {self._env_id}'s own rules and reward, and {type(env).__name__} changes them; "
                "take the oracle of the plain environment"
            )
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

    def evaluate(
        self, policy: Any, *, every_node: bool = False, episodes: int = 4096, seed: int = 0, progress: bool = False
    ) -> Return:
        """A policy's expected return from a reset. It says whether it is `exact`, and the `margin` of its 95% interval.

        It is exact for a policy whose choice follows from the observation alone. One that draws its action or
        remembers plays so many `episodes`.

        A policy is from `as_policy` or `as_agent`, or is a function that takes a batch of observations and gives each
        an action, or a chance of each action. With `every_node` it gives them for every node, whichever is its own, and
        is asked far fewer times.
        """
        sample = _Sample.parse({"episodes": episodes, "seed": seed}, "evaluate")
        env, agent = self._env, self._agent(policy, every_node) or Asker(policy, self._arcs, every_node)
        ask: Any = None
        if hasattr(policy, "adviser") and env._changes.features is None and (adviser := policy.adviser(env)):
            ask, size, every_node = partial(_ask_adviser, adviser, env), _FOR_ADVISERS, True
        elif isinstance(agent, Asker):
            if hasattr(policy, "for_oracle"):
                ask, size = lambda *where: agent.chances(_observe(env, *where)), BATCH
            elif is_steady(agent, env):
                ask, size = lambda *where: agent.twice(_observe(env, *where)), BATCH
        elif is_reflex(agent, env):
            compiled = jax.jit(partial(_ask_agent, agent._replace(memory=None)))
            ask, size, every_node = partial(compiled, jax.device_put(agent.memory), env), _FOR_AGENTS, False
        if ask is not None:
            with suppress(Unsteady), progress_bar("exact return", self._horizon, progress) as advance:
                return Return(self._evaluate(self._chooser(ask, size, every_node, advance)))
        with progress_bar("episodes", sample.episodes, progress) as advance:
            return sample_return(agent, env, self.gamma, self._within, sample, advance)

    def _agent(self, policy: Any, every_node: bool) -> Agent | None:
        """None for a function of a batch of observations."""
        if hasattr(policy, "for_oracle"):
            return policy.for_oracle(self._env, self._env_id, every_node)
        if not isinstance(agent := getattr(policy, "agent", None), Agent):
            return None
        if agent.env_id != self._env_id or every_node:
            raise InputError(f"this oracle takes as_policy(act, env={self._env_id!r}), and then no every_node")
        return agent

    def _chooser(self, ask: Callable[..., Any], size: int, every_node: bool, advance: Callable[[int], None]) -> Chooser:
        done = 0

        def choose(second: int, states: np.ndarray, at: np.ndarray) -> np.ndarray:
            nonlocal done
            advance(second + 1 - done)
            done = second + 1
            asked, first, back = np.unique(states if every_node else np.arange(len(at)), True, True)
            parts = np.resize(first, (-(-len(asked) // size), size))
            answers = [ask(np.int32(second), self._sightings, states[part], at[part]) for part in parts]
            return np.concatenate(answers)[(back, at) if every_node else back]

        return choose

    _sightings: Sighting  # of each state of the threat

    @abstractmethod
    def _q(self, second: np.ndarray, sighting: Sighting, node: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _evaluate(self, choose: Chooser) -> float: ...


@jax.jit
def _ask_adviser(advise: Callable[[Observation], Array], env: Any, *where: Any) -> Array:
    return jax.nn.one_hot(
        jax.vmap(lambda *place: advise(_observe_one(env, *place)), (None, None, 0, 0))(*where), env.action_space.n
    )


def _ask_agent(agent: Agent, memory: Any, env: Any, *where: Any) -> Array:
    space, key = env.action_space, seed_key(0)
    actions = jax.vmap(
        lambda *place: agent.on_device(space, memory, _observe_one(env, *place), key)[1], (None, None, 0, 0)
    )(*where)
    # The environment takes an action out of range as JAX takes an index.
    return jnp.eye(space.n, dtype=jnp.float32)[actions]


def _observe_one(env: Any, second: Array, sightings: Sighting, state: Array, node: Array) -> Observation:
    at = jax.tree.map(lambda field: field[state], sightings)
    return env._with_features(env.observe_at(second, at, node.astype(jnp.int32)))


_observe = jax.jit(jax.vmap(_observe_one, (None, None, None, 0, 0)))
