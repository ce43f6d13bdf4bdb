"""The return of an agent that samples its actions or remembers, which only playing can tell."""

from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.core.statistics import estimate
from evacgym.envs.bridges.user import Agent
from evacgym.envs.oracles.asking import BATCH, Asker
from evacgym.rollout.devices import Progress, in_chunks
from evacgym.rollout.loop import Sample, own_leaves, with_own
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.observation import Observation

_AT_ONCE = 512  # episodes
_PROBES = 64  # batches of observations, which a function is asked twice


class Return(float):
    """An expected return, and half the width of its 95% interval, which is 0 where it is exact."""

    exact: bool
    margin: float

    def __new__(cls, value: float, margin: float | None = None) -> Self:
        self = super().__new__(cls, value)
        self.exact, self.margin = margin is None, margin or 0.0
        return self

    def __repr__(self) -> str:
        """An exact one prints as any float does, since programs write it into their tables."""
        return float.__repr__(self) if self.exact else f"{self:.5f} ± {self.margin:.5f} (sampled)"


def is_reflex(agent: Agent, env: Any) -> bool:
    """Whether tracing shows that the action depends on the observation alone."""
    if agent.host:
        return False
    changed = []

    def act(key: Array, memory: Any, observation: Observation) -> Array:
        before = jax.tree.leaves(memory)
        after, action = agent.on_device(env.action_space, memory, observation, key)
        changed.append([id(leaf) for leaf in jax.tree.leaves(after)] != [id(leaf) for leaf in before])
        return action

    program = jax.make_jaxpr(act)(seed_key(0), agent.memory, env._shapes(type(env)._shown)).jaxpr
    draws = any(given is program.invars[0] for step in program.eqns for given in step.invars)
    return not (draws or changed[0])


def is_steady(asker: Asker, env: Any) -> bool:
    """Whether a function seems neither to draw nor to remember.

    It plays some episodes, and must then give the same answers to the same observations, shown last first and in other
    rows.
    """
    asked: list[tuple[Observation, np.ndarray]] = []
    while len(asked) < _PROBES:
        _from_host(asker, env, 1, seed_key(len(asked)), np.arange(BATCH, dtype=np.int32), asked)
    try:
        return all(
            np.allclose(asker.chances(jax.tree.map(np.flipud, seen))[::-1], chances, atol=1e-4)
            for seen, chances in asked[::-1]
        )
    except InputError:  # it insists on their order
        return False


def sample_return(
    agent: Agent | Asker, env: Any, gamma: float, within: tuple[float, float], sample: Sample, progress: Progress
) -> Return:
    """Episode n is the n-th after `reset(seed=seed)`. A function in Python may remember, so it plays them in turn."""
    episodes, seed = sample.episodes, sample.seed
    play: Any = partial(_from_host, agent)
    if isinstance(agent, Agent) and not agent.host:
        play = partial(jax.jit(partial(_on_device, agent)), agent.memory)
    chunk = min(episodes, BATCH if isinstance(agent, Asker) else 1 if agent.host else _AT_ONCE)
    returns = in_chunks(partial(play, env, gamma, seed_key(seed)), episodes, chunk, progress)
    mean, margin = estimate(returns, within)
    if isinstance(agent, Asker):  # it may make one draw for a whole batch, whose episodes are then not independent
        batches = returns[: episodes // chunk * chunk].reshape(-1, chunk).mean(axis=1)
        margin = max(margin or 0, estimate(batches).margin or 0)
    return Return(mean, margin)


def _on_device(agent: Agent, memory: Any, env: Any, gamma: float, key: Array, numbers: Array) -> Array:
    act = partial(agent.on_device, env.action_space)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        step, own, states, timesteps, returns = carry
        own, actions = jax.vmap(partial(with_own, act, memory))(own, timesteps.observation, _keys(key, numbers, step))
        states, timesteps = _step(env, states, actions)
        return step + 1, own, states, timesteps, returns + gamma**step * timesteps.reward

    states, timesteps = _reset(env, key, numbers)
    own = own_leaves(lambda given: act(given, env.reset(key)[1].observation, key)[0], memory, len(numbers))
    start: tuple[Any, ...] = jnp.zeros((), jnp.int32), own, states, timesteps, timesteps.reward
    return jax.lax.while_loop(lambda carry: ~carry[3].terminated.all(), advance, start)[-1]


def _from_host(
    agent: Agent | Asker, env: Any, gamma: float, key: Array, numbers: np.ndarray, asked: list[Any] | None = None
) -> np.ndarray:
    """With `asked`, it notes a function's questions and answers there, until there are enough."""
    (states, timesteps), returns, step = _reset(env, key, numbers), np.zeros(len(numbers)), 0
    memories: dict[int, Any] = {}
    while (playing := ~np.asarray(timesteps.terminated)).any():
        keys = _keys(key, numbers, np.int32(step))
        if isinstance(agent, Agent):
            actions = agent.on_host(env.action_space, memories, timesteps.observation, keys, playing)
        else:
            chances = agent.chances(timesteps.observation)
            if asked is not None:
                asked.append((jax.device_get(timesteps.observation), chances))
                if len(asked) == _PROBES:
                    break
            if agent.every_node:
                chances = chances[np.arange(len(chances)), np.argmax(timesteps.observation["own"], axis=1)]
            actions = np.asarray(_draw(keys, np.where(chances > 0, np.log(chances.clip(1e-30)), -np.inf)), np.int32)
        states, timesteps = _step(env, states, actions)
        returns += gamma**step * np.asarray(timesteps.reward)
        step += 1
    return returns


@jax.jit
def _keys(key: Array, numbers: Array, step: Array) -> Array:
    return jax.vmap(lambda number: stream(jax.random.fold_in(key, number), Stream.POLICY, step))(numbers)


_draw = jax.jit(jax.vmap(jax.random.categorical))
_reset = jax.jit(jax.vmap(lambda env, key, number: env.reset(jax.random.fold_in(key, number)), (None, None, 0)))
_step = jax.jit(jax.vmap(lambda env, state, action: env.step(state, action), (None, 0, 0)))
