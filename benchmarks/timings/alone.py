"""One evacuee's step under `scan` against gymnax's, on one core, with resets and random actions.

Each observation is written out whole, and the next actions wait on each of its arrays.
"""

import importlib.util
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp

from benchmarks.measure import Row, at_least, in_turn, on_one_core
from evacgym.envs import make_batch

STEPS = 2**19  # in one timed call, over all environments
RIVALS = {"compact": ("CartPole-v1", 0.5), "local": ("Breakout-MinAtar", 1)}

Step = Callable[[Any, Any, jax.Array, jax.Array], tuple[Any, Any, jax.Array]]


def player(step: Step, env: Any, start: tuple[Any, Any], choices: int, envs: int) -> Callable[[], Any]:
    """`step(env, state, actions, keys)` gives the next state, the observations and the rewards."""
    actions = jax.random.randint(jax.random.key(0), (STEPS // envs, envs), 0, choices)

    @jax.jit
    def play(env: Any, carry: Any, actions: jax.Array, key: jax.Array) -> Any:
        def second(carry: Any, given: Any) -> tuple[Any, None]:
            (state, seen, total), (drawn, keys) = carry, given
            for array in jax.tree.leaves(jax.lax.optimization_barrier(seen)):
                total += array[drawn[0]].sum(dtype=jnp.float32)
            state, seen, reward = step(env, state, jnp.where(jnp.isnan(total), 0, drawn), keys)
            return (state, seen, total + reward.sum()), None

        return jax.lax.scan(second, carry, (actions, jax.random.split(key, actions.shape)))[0]

    return lambda: jax.block_until_ready(play(env, (*start, jnp.zeros(())), actions, jax.random.key(1)))


def ours(observation: str, envs: int) -> Callable[[], Any]:
    def step(batch: Any, state: Any, actions: jax.Array, keys: jax.Array) -> tuple[Any, Any, jax.Array]:
        state, timestep = batch.step(state, actions)
        return state, timestep.observation, timestep.reward

    batch = make_batch("Evacuee-v0", envs, observation=observation)
    state, timestep = batch.reset(0)
    return player(step, batch, (state, timestep.observation), int(batch.action_space.n), envs)


def theirs(name: str, envs: int) -> Callable[[], Any]:
    import gymnax

    env, params = gymnax.make(name)

    def step(_: None, state: Any, actions: jax.Array, keys: jax.Array) -> tuple[Any, Any, jax.Array]:
        seen, state, reward, *_ = jax.vmap(env.step, (0, 0, 0, None))(keys, state, actions, params)
        return state, seen, reward

    seen, state = jax.vmap(env.reset, (0, None))(jax.random.split(jax.random.key(0), envs), params)
    return player(step, None, (state, seen), env.num_actions, envs)


def on_its_own() -> Iterator[Row]:
    for envs in (256, 4096):
        for observation, (rival, target) in RIVALS.items():
            own, other = in_turn(ours(observation, envs), theirs(rival, envs))
            yield Row(f"`{observation}`, {envs:,} environments, steps a second", own.rate(STEPS))
            yield Row(f"gymnax's `{rival}`, steps a second", other.rate(STEPS))
            yield at_least("Ours against it", other.median / own.median, target)


def rows() -> Iterator[Row]:
    if importlib.util.find_spec("gymnax") is None:
        yield Row("Against gymnax", "not measured: `make bench` installs it")
    else:
        yield from on_one_core(on_its_own)
