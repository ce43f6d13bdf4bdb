"""Gymnasium's spaces as those of gymnax or JaxMARL, which have the same `Dict`, `Discrete` and `Box`."""

from collections.abc import Callable
from types import ModuleType
from typing import TypeVar, cast

from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete, Space

Foreign = TypeVar("Foreign")


def converted(space: Space, library: ModuleType, multi_discrete: Callable[[MultiDiscrete], Foreign]) -> Foreign:
    """`library` is the other's module of spaces, and `multi_discrete` makes the one kind in which they differ."""
    match space:
        case Dict():
            return library.Dict({name: converted(part, library, multi_discrete) for name, part in space.items()})
        case Discrete():
            return library.Discrete(int(space.n))
        case MultiDiscrete():
            return multi_discrete(space)
    box = cast(Box, space)
    return library.Box(box.low.min().item(), box.high.max().item(), box.shape, box.dtype)
