"""A user's agent as an actor: a function of its memory, an observation and a key, written for one episode."""

import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete
from jaxtyping import Array, PyTree

from evacgym.core.errors import InputError
from evacgym.rollout.actions import check_actions, choices
from evacgym.rollout.actor import Act, Actor, Home
from evacgym.sim.observation import Observation
from evacgym.sim.view import View


class _Env(Protocol):
    @property
    def action_space(self) -> Discrete | MultiDiscrete: ...


def agent_actor(label: str, act: Act, memory: PyTree, home: Home, host: bool) -> Actor:
    """Its actions are checked, since JAX would stretch or clamp a wrong one."""

    def start(env: _Env) -> _Agent | _Rows:
        agent = _Agent(memory, _Space(home.env_id, env.action_space.shape or (), choices(env.action_space)))
        return _Rows(agent) if host else agent

    if host:
        return Actor(label, start, _OnHost(act), home, host=True, in_turn=True, reflex=False)
    return Actor(label, start, _OnDevice(act), home)


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Space:
    env_id: str
    shape: tuple[int, ...]
    choices: int


class _Agent(NamedTuple):
    memory: PyTree
    space: _Space


@dataclass(frozen=True, eq=False)  # `act` may read settings that have changed, so each of these counts as new
class _OnDevice:
    act: Act

    def __call__(self, agent: _Agent, observation: Observation, key: Array) -> tuple[_Agent, Array]:
        memory, action = _pair(self.act(agent.memory, dict(observation), key))
        action, space = jnp.asarray(action), agent.space
        if action.shape != space.shape or not jnp.issubdtype(action.dtype, jnp.integer):
            raise InputError(
                f"an action of {space.env_id} must be whole numbers of shape {space.shape}, "
                f"not {action.dtype} of {action.shape}"
            )
        return _Agent(memory, space), action.astype(jnp.int32)


@dataclass(frozen=True)
class _Rows:
    first: _Agent
    memories: dict[int, PyTree] = field(default_factory=dict)  # by place in the batch
    ended: frozenset[int] = frozenset()  # the places at which it is not asked

    def __deepcopy__(self, _: object) -> "_Rows":
        """Each episode copies the first memory as it begins."""
        return replace(self, memories={})


def without_ended(rows: _Rows, view: View) -> _Rows:
    """For a host agent that is shown a batch of episodes, and not one after another."""
    inside = np.sum(view.standing, axis=1) + np.sum(view.walking, axis=(1, 2))
    return replace(rows, ended=frozenset(np.flatnonzero(inside == 0).tolist()))


@dataclass(frozen=True, eq=False)
class _OnHost:
    act: Act

    def __call__(self, rows: _Rows, observations: Observation, keys: Array) -> tuple[_Rows, Array]:
        observations = {name: np.asarray(values) for name, values in observations.items()}
        space, actions = rows.first.space, []
        for place, key in enumerate(np.asarray(jax.random.key_data(keys))):
            if place in rows.ended:
                actions.append(np.zeros(space.shape, np.int32))
                continue
            memory = rows.memories[place] if place in rows.memories else copy.deepcopy(rows.first.memory)
            observation = {name: np.array(values[place]) for name, values in observations.items()}
            rows.memories[place], action = _pair(self.act(memory, observation, key))
            actions.append(check_actions(action, space.shape, space.choices))
        return rows, np.stack(actions)  # type: ignore[return-value]


def _pair(answer: object) -> tuple[PyTree, Array]:
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise InputError(f"act must return (memory, action), not a {type(answer).__name__}; with no memory, give None")
    return answer
