"""The steps of an agent's episodes, as a data set holds them."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.envs.bridges.game import EnvGame, Episodes
from evacgym.envs.bridges.seat import seated
from evacgym.envs.changes import require_plain
from evacgym.envs.pure import keys_replaced
from evacgym.envs.single import SingleEnv
from evacgym.envs.spaces import in_numpy_types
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
        description = env.runner.description
        if actor is None:
            actor = function_actor(env.oracle().act, description.id)
        elif actor.home is None:
            require_plain("a planner", keys_replaced(env.pure))
            actor = seated(resolve(given, env.scenario), env.scenario, description)
        else:
            try_out(actor, env.pure, description)
        self.space, self.q_values = env.action_space, _q_values(env)
        self.rollout = Rollout.of(EnvGame(env.pure), actor, actor.start(env.pure))

    def episode(self, seed: int) -> dict[str, Any]:
        """The first of this seed. As Minari has them, there is one more observation and info than there are steps."""
        timesteps, actions = [], []

        def record(episodes: Episodes, taken: Array) -> None:
            timesteps.append(jax.tree.map(np.asarray, episodes.timesteps))
            actions.append(check_actions(np.asarray(taken)[0], self.space.shape or (), choices(self.space)))

        last = play(self.rollout, seed_key(seed), np.zeros(1, np.int32), record)
        whole = jax.tree.map(lambda *rows: np.concatenate(rows), *timesteps, jax.device_get(last.timesteps))
        observations, infos = in_numpy_types(whole.observation), whole.info
        if self.q_values:
            infos["q_values"] = self.q_values(observations).astype(np.float32)
            infos["q_values"][-1] = np.where(observations["action_mask"][-1], 0, -np.inf)  # nothing follows the end
        return {
            "seed": seed,
            "observations": observations,
            "actions": _as_played(np.stack(actions), observations).astype(self.space.dtype),
            "rewards": whole.reward[1:].tolist(),
            "terminations": whole.terminated[1:],
            "truncations": np.zeros(len(actions), bool),
            "infos": infos,
        }


def _q_values(env: SingleEnv) -> Callable[[Observation], np.ndarray] | None:
    """Only one evacuee has them, and only where an observation tells all that bears on the future."""
    if env.runner.description.in_seconds and env.scenario.sightings.interval != 1:
        return None
    try:
        oracle = env.oracle()
        first, _ = env.reset(seed=0)
        oracle.q_values(first)
    except InputError:
        return None
    return oracle.q_values


def _as_played(actions: np.ndarray, observations: Observation) -> np.ndarray:
    """A move that is masked is a stay, and is written as one. A count over its limit is not."""
    if "action_limit" in observations:
        return actions
    return actions * np.take_along_axis(observations["action_mask"][:-1], actions[..., None], -1)[..., 0]
