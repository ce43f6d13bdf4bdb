"""Actions from users' code, on their way into JAX."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete, Space
from jaxtyping import Array

from evacgym.building.graph import UNLIMITED
from evacgym.core.errors import InputError


def choices(space: Space) -> int:
    """How many values each part of an action can take."""
    return int(space.n if isinstance(space, Discrete) else cast(MultiDiscrete, space).nvec.flat[0])


def check_actions(actions: Any, shape: tuple[int, ...], choices: int) -> np.ndarray:
    """JAX would clamp an action that is out of range, so each is checked on its way in."""
    actions = as_numbers(actions, f"whole numbers of shape {shape}")
    if actions.shape != shape or actions.dtype.kind not in "iu":
        raise InputError(f"an action must be whole numbers of shape {shape}, not {actions.dtype} of {actions.shape}")
    if actions.size and (actions.min() < 0 or actions.max() >= choices):
        stray = actions[(actions < 0) | (actions >= choices)][0]
        raise InputError(f"action {stray} is out of range; use 0, which is to stay, up to {choices - 1}")
    return actions.astype(np.int32)


def as_numbers(answer: Any, wanted: str = "whole numbers") -> np.ndarray:
    """A policy's answer as an array."""
    if getattr(answer, "requires_grad", False):
        problem = "this tensor requires grad; choose the action under torch.no_grad(), or call .detach() on it"
    else:
        try:
            if (array := np.asarray(answer.cpu() if hasattr(answer, "cpu") else answer)).dtype != object:
                return array
            problem = f"this is {answer!r:.60}"
        except (ValueError, TypeError, RuntimeError) as error:
            problem = str(error)
        if isinstance(answer, tuple) and len(answer) == 2:
            problem = "this is a pair; if it is (action, state), as from Stable-Baselines3's predict, give only [0]"
    raise InputError(f"an action must be {wanted}: {problem}")


def whole_numbers(action: Any) -> Array:
    """An action for a pure step. Fractions show only where its values are known, which is not under `jit`."""
    if not any(isinstance(part, jax.core.Tracer) for part in jax.tree.leaves(action)):
        action = action if isinstance(action, jax.Array) else as_numbers(action)
        if jnp.issubdtype(action.dtype, jnp.floating) and (np.asarray(action) % 1 != 0).any():
            raise InputError("an action must be whole numbers, and this one has fractions; round it, or take an argmax")
    return jnp.asarray(action, jnp.int32)


def require_integers(action: Array) -> None:
    """Other libraries' learners take a `Box` to be continuous, and JAX would cut their fractions off."""
    if not jnp.issubdtype(jnp.result_type(action), jnp.integer):
        raise InputError(
            f"an action must be whole numbers, not {jnp.result_type(action)}; give a continuous policy a wrapper that "
            "rounds its actions to integers, and round them alike where it is scored"
        )


def narrow(requests: Any) -> Array:
    """To 32 bits, with a request for "everyone", however large, kept positive."""
    if requests.itemsize > 4 or requests.dtype == "uint32":
        requests = requests.clip(0, UNLIMITED)
    return requests.astype("int32")


def require_shape(action: Any, shape: tuple[int, ...], *others: tuple[int, ...]) -> None:
    """JAX would stretch or clamp an action of another shape. The `others` mean the same as one of `shape`."""
    if jnp.shape(action) not in (shape, *others):
        raise InputError(
            f"an action must be whole numbers of shape {shape}, not of shape {jnp.shape(action)}; for many episodes, "
            "use jax.vmap or make_batch"
        )
