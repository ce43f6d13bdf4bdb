"""Whether a user's subclass of an environment is still the game that the oracle solves."""

from dataclasses import fields
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from evacgym.sim.episode import seed_key


def plays_as_ours(env: Any) -> bool:
    """True if its rewards and endings compile to the very same program, whatever else it observes or tells."""
    ours = next(kind for kind in type(env).__mro__ if kind.__module__.partition(".")[0] == "evacgym")
    if type(env) is ours:
        return True
    return _program(env) == _program(ours(**{field.name: getattr(env, field.name) for field in fields(ours)}))


def _program(env: Any) -> str:
    def step(state: Any, action: Array) -> tuple[Any, tuple[Array, Array]]:
        state, timestep = env.step(state, action)
        return state, (timestep.reward, timestep.terminated)

    def episode(key: Array, actions: Array) -> tuple[Array, Array]:
        return jax.lax.scan(step, env.reset(key)[0], actions)[1]

    return jax.jit(episode).lower(seed_key(0), jnp.zeros(2, jnp.int32)).as_text()
