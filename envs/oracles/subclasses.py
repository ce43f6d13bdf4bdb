"""Whether a user's subclass of an environment is still the game that the oracle solves."""

from dataclasses import fields
from operator import attrgetter
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from evacgym.sim.episode import seed_key


def fields_in_use(env: Any) -> set[str]:
    """Of our own class. Each counts as a rule, so that an oracle is refused for an option that it has not listed."""
    return {field.name for field in fields(_ours(env)) if getattr(env, field.name) is not None} - {"world", "geometry"}


def _ours(env: object) -> type:
    return next(kind for kind in type(env).__mro__ if kind.__module__.partition(".")[0] == "evacgym")


def plays_as_ours(env: Any) -> bool:
    """True if its rewards and endings compile to the very same program, and it shows just what `observe` gives."""
    ours = _ours(env)
    if type(env) is ours:
        return True
    plain = ours(**{field.name: getattr(env, field.name) for field in fields(ours)})
    same_rules = _program(type(env), env, "reward", "terminated") == _program(ours, plain, "reward", "terminated")
    return same_rules and _program(type(env), env, "observation") == _program(ours, env, "observation")


def _program(kind: Any, env: Any, *parts: str) -> str:
    """Of these parts of the timesteps that `kind`'s own `reset` and `step` give."""
    read = attrgetter(*parts)

    def step(state: Any, action: Array) -> tuple[Any, Any]:
        state, timestep = kind.step(env, state, action)
        return state, read(timestep)

    def episode(key: Array, actions: Array) -> Any:
        state, timestep = kind.reset(env, key)
        return read(timestep), jax.lax.scan(step, state, actions)[1]

    return jax.jit(episode).lower(seed_key(0), jnp.zeros(2, jnp.int32)).as_text()
