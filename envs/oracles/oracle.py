"""What every exact optimum offers: its value, its actions, and the returns of other policies."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float
from pydantic import Field

from evacgym.core.errors import InputError
from evacgym.core.forks import require_usable_jax
from evacgym.core.progress import progress_bar
from evacgym.core.schema import Whole
from evacgym.envs.bridges.game import EnvGame
from evacgym.envs.changes import COMPACT, LOCAL, as_seen_by, changes_of, kind_for, replaced_keys, require_plain
from evacgym.envs.description import Description
from evacgym.envs.oracles.asking import Question, Unsteady, batch_actor, question_for
from evacgym.envs.oracles.returns import Return, sample_return
from evacgym.envs.oracles.subclasses import fields_in_use, plays_as_ours
from evacgym.envs.timestep import LoneEnv
from evacgym.rollout.actor import Actor
from evacgym.rollout.play import Rollout, Sample
from evacgym.rollout.resolve import resolve
from evacgym.sim.observation import GLOBAL_FEATURES, Observation
from evacgym.sim.people import starting_places
from evacgym.sim.rules import Supported, rules_of
from evacgym.sim.view import Sighting
from evacgym.solvers.markov.forward import Chooser


class _Sample(Sample):
    episodes: Whole = Field(ge=2, le=100_000_000)  # one would have no interval


class Oracle(ABC):
    """The exact optimum of `Evacuee-v0` or `Asters-v0`, from `env.unwrapped.oracle()`.

    Its methods take and give NumPy arrays. Inside a JAX loop, use a `BatchOracle`.

    Attributes:
        value: The best expected return from a reset.
        gamma: The discount a step under which that is best. It is 1 except in `Asters-v0`.
    """

    value: float
    gamma: float
    _description: Description
    _supported: Supported
    _sightings: Sighting  # of each state of the threat
    _within: tuple[float, float]  # limits on an episode's return

    def __init__(self, env: LoneEnv) -> None:
        require_usable_jax()
        if env.world.horizon.ndim:
            raise InputError("an oracle is for one building; make the environment with one scenario")
        self._supported.require(rules_of(env.world) | fields_in_use(env))
        if changes_of(env).reward is not None:
            raise InputError("the optimum is for the environment's own reward; make it without reward=")
        if not plays_as_ours(env):
            raise InputError(
                f"the optimum is for {self._description.id}'s own rules and reward, and {type(env).__name__} changes "
                "them; take the oracle of the plain environment"
            )
        self._env, self._horizon, self._replaced = env, int(env.world.horizon), replaced_keys(env)
        start = np.asarray(starting_places(env.world.layout))
        self._start, self._arcs = start / start.sum(), np.asarray(env.world.layout.arcs)

    def q_values(self, observation: Observation) -> Float[np.ndarray, "*batch actions"]:
        """Give the best expected return after each action, and −∞ for one that is masked. Mid-walk, staying shows 0.

        The oracle of `Evacuee-v0` has none if sightings are rare or late.

        Args:
            observation: A graph or compact observation, or a batch of them.
        """
        return self._q_values(self._as_graph(observation, "own", "action_mask", "globals", "sighting"))

    def _q_values(self, observation: Observation) -> Float[np.ndarray, "*batch actions"]:
        own, mask = np.asarray(observation["own"]), np.asarray(observation["action_mask"])
        second = np.asarray(observation["globals"])[..., GLOBAL_FEATURES.index("second")].astype(int).ravel()
        sighting = Sighting(*np.asarray(observation["sighting"]).reshape(-1, 4).T)
        if (sighting.node < 0).any():
            raise InputError("with remember=False this observation does not show the threat, so it has no Q-values")
        q = self._q(np.minimum(second, self._horizon - 1), sighting, own.argmax(axis=-1).ravel()).reshape(mask.shape)
        deciding = (mask.sum(axis=-1) > 1) & (second < self._horizon).reshape(mask.shape[:-1])
        return np.where(mask, np.where(deciding[..., None], q, 0), -np.inf)

    def act(self, observation: Observation) -> Any:
        """Give a best action.

        With rare or late sightings, and in `Asters-v0` with `remember=False`, the oracle keeps a memory. Show it every
        step in order, from the start of the episode.

        Args:
            observation: A graph or compact observation, or a batch of them.
        """
        return self.q_values(observation).argmax(axis=-1)

    def evaluate(
        self, policy: Any, *, every_node: bool = False, episodes: int = 4096, seed: int = 0, progress: bool = False
    ) -> Return:
        """Work out a policy's expected return from a reset.

        It is exact for a policy whose choice follows from the observation alone. A policy that draws its action or
        remembers is sampled. A JAX agent is traced to find out which it is. A plain function is only tried, which can
        miss a rare draw or memory, so give chances where you can.

        Args:
            policy: An agent from `as_policy`, `as_agent` or `load_agent`. It may also be a function from a batch of
                observations to an action for each, or to the chance of each action.
            every_node: Whether the function gives its answer for every node, whichever is the agent's own. It is then
                asked far fewer times. With `as_agent`, give this to both or to neither.
            episodes: How many episodes are played, if the return must be sampled.
            seed: The seed of those episodes.
            progress: Whether to show a progress bar.

        Returns:
            A `Return`, which is a float that also says whether it is exact.
        """
        sample = _Sample.parse({"episodes": episodes, "seed": seed}, "evaluate")
        as_batches = partial(batch_actor, home=self._description.id, every_node=every_node)
        actor = resolve(policy, from_function=as_batches).anew()
        env = self._as_seen_by(actor, every_node)
        rollout = Rollout.of(EnvGame(env, self.gamma), actor, actor.start(env))
        if question := question_for(rollout, env):
            with suppress(Unsteady), progress_bar("exact return", self._horizon, progress) as advance:
                return Return(self._ask(question, advance))
        with progress_bar("episodes", sample.episodes, progress) as advance:
            return sample_return(rollout, self._within, sample, advance)

    def _as_seen_by(self, actor: Actor, every_node: bool) -> LoneEnv:
        """The environment, as the actor asks to see it. One who cannot play in it is refused."""
        home, env_id = actor.home, self._description.id
        if home is None:
            raise InputError(f"evaluate takes a function, as_agent(policy, env) or as_policy(act), not {actor.label!r}")
        if not home.portable and home.env_id != env_id:
            raise InputError(f"this oracle takes as_policy(act, env={env_id!r}), and not an agent of {home.env_id}")
        if every_node and actor.advise is None and actor.training is None:
            raise InputError("give every_node=True to both as_agent and evaluate, or to neither; as_policy has none")
        if every_node and kind_for(home, self._env) == LOCAL and actor.training is None:
            raise InputError("every_node: a local observation tells of one node only; leave it out")
        return as_seen_by(self._env, home)

    def _as_graph(self, observation: Observation, *keys: str) -> Observation:
        """For one who reads these keys of it."""
        kind = changes_of(self._env).observation
        if kind == LOCAL:
            raise InputError(
                "a local observation does not tell the oracle where the threat is; use observation='compact' or 'graph'"
            )
        if kind == COMPACT:
            return self._env.expand(observation)
        require_plain("the oracle", [key for key in self._replaced if key in keys])
        return observation

    def _ask(self, question: Question, advance: Callable[[int], None]) -> float:
        done = 0

        def choose(second: int, states: np.ndarray, at: np.ndarray) -> np.ndarray:
            nonlocal done
            advance(second + 1 - done)
            done = second + 1
            return question.chances(second, self._sightings, states, at)

        value = self._evaluate(choose, question.reads_clock)
        advance(self._horizon - done)
        return value

    @abstractmethod
    def _q(self, second: np.ndarray, sighting: Sighting, node: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _evaluate(self, choose: Chooser, reads_clock: bool) -> float: ...
