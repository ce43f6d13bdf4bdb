"""Actions from users' code, on their way into JAX."""

from typing import Any

import numpy as np

from evacgym.core.errors import InputError


def check_actions(actions: Any, shape: tuple[int, ...], choices: int) -> np.ndarray:
    """JAX would clamp an action that is out of range, so each is checked on its way in."""
    try:
        actions = np.asarray(actions.cpu() if hasattr(actions, "cpu") else actions)
    except (ValueError, TypeError) as error:
        raise InputError(f"an action must be whole numbers of shape {shape}: {error}") from None
    if actions.shape != shape or actions.dtype.kind not in "iu":
        raise InputError(f"an action must be whole numbers of shape {shape}, not {actions.dtype} of {actions.shape}")
    if actions.size and (actions.min() < 0 or actions.max() >= choices):
        stray = actions[(actions < 0) | (actions >= choices)][0]
        raise InputError(f"action {stray} is out of range; use 0, which is to stay, up to {choices - 1}")
    return actions.astype(np.int32)
