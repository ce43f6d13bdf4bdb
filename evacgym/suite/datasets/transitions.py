"""The steps of an agent's episodes, as a data set holds them."""

from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PyTree

from evacgym.core.errors import InputError
from evacgym.envs.bridges.game import EnvGame, Episodes, observe_each
from evacgym.envs.bridges.seat import seated
from evacgym.envs.changes import as_seen_by, changes_of, kind_for, plain_graph, require_plain
from evacgym.envs.description import Action
from evacgym.envs.observations.spaces import as_in_space, in_numpy_types
from evacgym.envs.oracles.oracle import Oracle
from evacgym.envs.pure import keys_replaced
from evacgym.envs.single import FlatEnv, SingleEnv
from evacgym.rollout.actions import check_actions, choices
from evacgym.rollout.actor import Actor
from evacgym.rollout.play import Rollout, play
from evacgym.rollout.resolve import function_actor, resolve
from evacgym.sim.episode import seed_key
from evacgym.sim.observation import Observation
from evacgym.suite.entrants import try_out


class Transitions:
    def __init__(self, env: SingleEnv, actor: Actor | None, given: object) -> None:
        """With no actor, the oracle plays. A planner is resolved again, since its settings are the environment's."""
        description, self.graph_env = env.runner.description, plain_graph(env.pure)
        if actor is None:
            actor, actors_env = function_actor(self.oracle.act, description.id), self.graph_env
        elif actor.home is None:
            require_plain("a planner", keys_replaced(self.graph_env))
            planner, actors_env = resolve(given, env.scenario), self.graph_env
            actor = seated(planner, env.scenario, description, remember=changes_of(env.pure).remember)
        else:
            is_same_kind = kind_for(actor.home, env.pure) == changes_of(env.pure).observation
            actors_env = (
                env.pure if is_same_kind and "remember" not in actor.home.options else as_seen_by(env.pure, actor.home)
            )
            try_out(actor, actors_env, description)
        self.description, self.is_flat = description, isinstance(env, FlatEnv)
        self.observation_space, self.space = env.pure.observation_space, env.pure.action_space
        self.action_type = env.action_space.dtype
        self.has_q_values = self._has_q_values(env)
        game = EnvGame(env.pure, actors_env=None if actors_env is env.pure else actors_env)
        self.rollout = Rollout.of(game, actor, actor.start(actors_env))

    @cached_property
    def oracle(self) -> Oracle:
        return self.graph_env.oracle()

    def _has_q_values(self, env: SingleEnv) -> bool:
        """Only one evacuee has them, and only where an observation tells all that bears on the future."""
        sightings = env.scenario.sightings
        if env.runner.description.in_seconds and (sightings.interval != 1 or sightings.delay):
            return False
        try:
            _, first = jax.jit(type(self.graph_env).reset)(self.graph_env, seed_key(0))
            self.oracle.q_values(first.observation)
        except InputError:
            return False
        return True

    def episode(self, seed: int) -> dict[str, Any]:
        """The first of this seed. As Minari has them, there is one more observation and info than there are steps."""
        played, actions = [], []

        def record(episodes: Episodes, taken: Array) -> None:
            played.append(episodes)
            actions.append(check_actions(np.asarray(taken)[0], self.space.shape or (), choices(self.space)))

        played.append(play(self.rollout, seed_key(seed), np.zeros(1, np.int32), record))
        whole = _joined([episodes.timesteps for episodes in played])
        observations, infos = as_in_space(in_numpy_types(whole.observation), self.observation_space), whole.info
        if self.has_q_values:
            graphs = _joined([observe_each(self.graph_env, episodes.states) for episodes in played])
            infos["q_values"] = self.oracle.q_values(graphs).astype(np.float32)
            infos["q_values"][-1] = np.where(graphs["action_mask"][-1], 0, -np.inf)  # nothing follows the end
        if self.is_flat:
            infos["action_mask"] = observations["action_mask"]
        return {
            "seed": seed,
            "observations": observations["features"].reshape(len(played), -1) if self.is_flat else observations,
            "actions": self._as_played(np.stack(actions), observations).astype(self.action_type),
            "rewards": whole.reward[1:].tolist(),
            "terminations": whole.terminated[1:],
            "truncations": np.zeros(len(actions), bool),
            "infos": infos,
        }

    def _as_played(self, actions: np.ndarray, observations: Observation) -> np.ndarray:
        """A move that is masked is a stay, and is written as one. A count over its limit is not."""
        if self.description.action is Action.COUNT_BY_ARC:
            return actions
        return actions * np.take_along_axis(observations["action_mask"][:-1], actions[..., None], -1)[..., 0]


def _joined(steps: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *rows: np.concatenate(rows), *jax.device_get(steps))
