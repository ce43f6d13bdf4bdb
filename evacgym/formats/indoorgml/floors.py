"""Floors, from the heights of states."""

from collections.abc import Sequence
from statistics import median_low

from evacgym.core.notes import assumed, some

LEVEL_SPREAD = 1.5  # metres; heights that differ by more are on different levels
_LOWEST_STOREY = 2.4  # metres


def floors_of(heights: Sequence[float]) -> dict[float, int]:
    """The floor of each height in metres, counted from the lowest. A landing belongs to the floor below it."""
    levels = _levels(heights)
    floors: dict[float, int] = {}
    storeys: list[float] = []
    for level in levels:
        height = median_low(level)
        is_landing = bool(storeys) and level is not levels[-1] and height - storeys[-1] < _LOWEST_STOREY
        if not is_landing:
            storeys.append(height)
        floors |= dict.fromkeys(level, len(storeys) - 1)
    if len(floors) > 1:
        assumed(
            f"the floors are at heights of {some([round(each, 2) for each in storeys], 12)} m, and count from 0: "
            f"heights within {LEVEL_SPREAD} m are one level, and a level between two others is a landing "
            f"if it is under {_LOWEST_STOREY} m above a floor"
        )
    return floors


def _levels(heights: Sequence[float]) -> list[list[float]]:
    levels: list[list[float]] = []
    for height in sorted(heights):
        if not levels or height - levels[-1][0] > LEVEL_SPREAD:
            levels.append([])
        levels[-1].append(height)
    return levels
