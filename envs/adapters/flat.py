"""A local observation as one vector, for the libraries that take no dictionary."""

from typing import cast

from gymnasium.spaces import Box, Dict
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.sim.observation import Observation


def flat(observation: Observation) -> Array:
    return observation["features"].ravel()


def flat_space(space: Dict) -> Box:
    if added := space.keys() - {"features", "action_mask"}:
        raise InputError(
            f"features: a flat observation is the key 'features' alone, so {min(added)!r} would be lost; have the "
            "function give one longer array under 'features'"
        )
    features = cast(Box, space["features"])
    return Box(features.low.ravel(), features.high.ravel(), dtype=features.dtype.type)
