"""Telling the inside of a plan from the margin around it, though its outer wall has doors in it."""

import numpy as np
from jaxtyping import Bool
from scipy import ndimage

Cells = Bool[np.ndarray, "rows columns"]

_SIDES = (1, 3, 5, 9, 17, 33, 65)  # of the squares that are tried, in cells
_WALLED = 3  # a room has over so many times as much wall round it as door; a square court has just that


def margin_of(free: Cells) -> Cells:
    """The free cells that are outside.

    A square that comes from beyond the image passes no door narrower than itself. What it cannot reach is inside, if
    that is mostly walled in, as the nooks of a slanted or L-shaped outer wall are not. Larger squares try wider doors.
    """
    sides = [side for side in _SIDES if side <= max(min(free.shape), 3)]
    margin = np.pad(free, sides[-1], constant_values=True)
    wall = ~margin
    for side in sides:
        centres = ndimage.label(ndimage.minimum_filter(margin, side, mode="nearest"))[0]
        reached = ndimage.maximum_filter(centres == centres[0, 0], side)
        parts, count = ndimage.label(margin & ~reached)
        walls, doors = (np.bincount(parts.ravel(), beside(each).ravel(), count + 1) for each in (wall, reached))
        margin &= ~((parts > 0) & (walls > _WALLED * doors)[parts])
        wall = ~margin
    # A square's corner reaches into a slanted door. The cells that it takes there have the building on two sides.
    inside = np.pad(free, sides[-1]) & ~margin
    margin &= ~((beside(inside) > 1) & (beside(margin) > 0))
    return margin[sides[-1] : -sides[-1], sides[-1] : -sides[-1]]


def beside(cells: Cells, beyond: bool = False) -> np.ndarray:
    """How many of the four beside each cell are among these. `beyond` says whether those past the rim are."""
    around = np.pad(cells, 1, constant_values=beyond).astype(np.int8)
    return around[:-2, 1:-1] + around[2:, 1:-1] + around[1:-1, :-2] + around[1:-1, 2:]
