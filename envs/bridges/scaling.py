"""Observations at the scale that a network learns from."""

import numpy as np

from evacgym.core.errors import InputError
from evacgym.sim.observation import EDGE_FEATURES, GLOBAL_FEATURES, NODE_FEATURES, Observation

_FLAGS = {"room", "hall", "stair", "exit", "threat", "in_sight", "in_reach", "came_from", "moving"}
_LARGE = {"second", "time_left", "inside"}
_COLUMNS = {"nodes": NODE_FEATURES, "edges": EDGE_FEATURES, "globals": GLOBAL_FEATURES}


def scale_observation(observation: Observation) -> Observation:
    """Squash a graph observation's features into −1 to 1, as `x / (|x| + 10)`.

    The clock and the head count take 100 in place of 10. Flags stay 0 or 1, and indices and masks are kept.

    Args:
        observation: A graph observation of NumPy, JAX or torch arrays, with any leading axes.

    Returns:
        A new dictionary with the same keys.
    """
    scaled = dict(observation)
    for key in ("nodes", "edges", "globals", "walking", "own_arc"):
        if key in observation:
            values, names = observation[key], _COLUMNS.get(key, [key])
            flags, middle = [name in _FLAGS for name in names], [100 if name in _LARGE else 10 for name in names]
            slope, offset = np.where(flags, 0, 1).astype(np.float32), np.where(flags, 1, middle).astype(np.float32)
            if hasattr(values, "new_tensor"):  # torch
                values = values.float()
                slope, offset = values.new_tensor(slope), values.new_tensor(offset)
            else:
                values = values.astype(np.float32)
            if key in _COLUMNS and values.shape[-1] != len(names):
                raise InputError(f"{key} has {values.shape[-1]} columns, not {len(names)}; scale it before adding any")
            scaled[key] = values / (abs(values) * slope + offset)
    return scaled
