"""Gymnasium spaces, read off a pure environment's own output."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from evacgym.envs.changes import COMPACT, LOCAL, Changes
from evacgym.envs.observations.compact import index_sizes
from evacgym.sim.episode import World
from evacgym.sim.observation import Observation

_COUNTS = ("second", "age", "stayed", "standing", "walking", "action_limit", "speed")  # of a compact observation
LARGEST = 1e9  # finite, as the checkers ask, and above any count or time within the limits on input


class Actions(spaces.MultiDiscrete):
    """Its `sample` also takes a mask as the observation has it: as one array, and not a tuple of them."""

    def sample(self, mask: Any = None, probability: Any = None) -> np.ndarray:
        if mask is not None and not isinstance(mask, tuple):
            mask = _nested(np.asarray(mask, np.int8).reshape(*self.shape, -1))
        return super().sample(mask, probability)


def _nested(mask: np.ndarray) -> Any:
    return mask if mask.ndim == 1 else tuple(map(_nested, mask))


def observation_space(observation: Observation, world: World, changes: Changes, replaced: list[str]) -> spaces.Dict:
    """From an observation's shapes. Nothing is known of the values of a user's features, or of the keys `replaced`."""
    limits: dict[str, tuple[float, float]] = {"action_mask": (0, 1)}
    indices: dict[str, int] = {}
    if changes.observation == COMPACT:
        limits |= {name: (0, LARGEST) for name in _COUNTS if name not in replaced} | {"threat_nodes": (0, 1)}
        indices = {name: size for name, size in index_sizes(world, changes.buildings).items() if name not in replaced}
    elif changes.observation == LOCAL:
        limits |= {} if "features" in replaced else {"features": (-1, 1)}
    else:
        limits |= {"own": (0, 1), "edge_index": (0, world.layout.kind.shape[-1] - 1)}

    def space(name: str) -> spaces.Space:
        shape, dtype = observation[name].shape, _numpy_type(observation[name].dtype)
        if name in indices:
            return spaces.MultiDiscrete(np.full(shape, indices[name])) if shape else spaces.Discrete(indices[name])
        return _box(shape, dtype, *limits.get(name, (-LARGEST, LARGEST)))

    return spaces.Dict({name: space(name) for name in observation})


def as_in_space(observation: Observation, space: spaces.Dict) -> Observation:
    """Gymnasium holds an index in 64 bits, and a lone one as a scalar."""
    indices = [name for name, part in space.items() if not isinstance(part, spaces.Box)]
    return observation | {name: observation[name].astype(np.int64)[()] for name in indices}


def in_numpy_types(observation: Mapping[str, Any]) -> dict[str, Any]:
    return {name: array.astype(_numpy_type(array.dtype)) for name, array in observation.items()}


def _numpy_type(dtype: Any) -> np.dtype:
    """A user's feature may have a type that only JAX knows, such as bfloat16, and that no `Box` takes."""
    if np.issubdtype(dtype, np.number) or dtype == np.bool_:
        return dtype
    return np.dtype(np.int8 if jnp.issubdtype(dtype, jnp.integer) else np.float32)


def _box(shape: tuple[int, ...], dtype: Any, low: float, high: float) -> spaces.Box:
    """A user's feature may have a type that is too narrow for the usual limits."""
    if dtype.kind == "b":
        low, high = 0, 1
    else:
        limits: Any = np.iinfo(dtype) if dtype.kind in "iu" else np.finfo(dtype)
        low, high = max(low, float(limits.min)), min(high, float(limits.max))
    return spaces.Box(low, high, shape, dtype)


def action_space(mask: tuple[int, ...]) -> spaces.Discrete | spaces.MultiDiscrete:
    """From the shape of the mask."""
    *parts, choices = mask
    return Actions(np.full(parts, choices)) if parts else spaces.Discrete(choices)
