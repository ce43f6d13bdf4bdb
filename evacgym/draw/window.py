"""Frames on the screen, as they come."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import pyplot
from matplotlib.backends import backend_registry

from evacgym.core.notes import warn


def can_show() -> bool:
    if backend_registry.resolve_backend(pyplot.get_backend())[1] is None:
        warn("render_mode='human' shows nothing, as Matplotlib has no window here; use 'rgb_array' to get the frames")
        return False
    return True


def show(frames: Sequence[np.ndarray], seconds: float) -> None:
    """Side by side, for so many seconds."""
    figure, columns = pyplot.figure("evacgym", clear=True), math.ceil(len(frames) ** 0.5)
    for place, frame in enumerate(frames, 1):
        axes = figure.add_subplot(-(-len(frames) // columns), columns, place)
        axes.imshow(frame)
        axes.set_axis_off()
    pyplot.pause(seconds)
