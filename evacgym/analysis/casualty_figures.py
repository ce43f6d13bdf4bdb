"""Figures of each policy's casualties. No name that a user chose is read as mathematics."""

import itertools

import numpy as np
from jaxtyping import Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evacgym.core.statistics import Estimate
from evacgym.draw.colours import INK, PEOPLE, SAFE, THREAT
from evacgym.draw.figures import new_figure

Counts = Int[np.ndarray, " episodes"]

_COLOURS = (PEOPLE, THREAT, SAFE, "#cc79a7", "#e69f00", "#56b4e9", "#777777")
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))


def means_figure(casualties: dict[str, Estimate], bound: Counts | None, causal: np.ndarray | None) -> Figure:
    """Each policy's mean casualties and their interval, against the bounds."""
    figure = new_figure(5.4, max(3.2, 1 + 0.35 * len(casualties)))
    axes, rows = figure.add_subplot(), range(len(casualties))
    lows, means, highs = np.array([(each.low, each.mean, each.high) for each in casualties.values()]).T
    axes.barh(rows, means, 0.6, xerr=[means - lows, highs - means], color="#8fc1e0", ecolor=INK, capsize=3)
    axes.set_yticks(rows, [_short(name) for name in casualties], parse_math=False)
    axes.invert_yaxis()
    if bound is not None:
        axes.axvline(bound.mean(), color=INK, linestyle=":", label="hindsight bound")
        if causal is not None:
            axes.axvline(causal.mean(), color=THREAT, linestyle="--", linewidth=1, label="causal bound")
        figure.legend(loc="outside upper right", frameon=False, ncols=2)
    _finish(axes, "Mean casualties an episode, with 95% interval")
    return figure


def tails_figure(casualties: dict[str, Counts], bound: Counts | None) -> Figure:
    """How often each policy has more than so many casualties, which a mean hides."""
    figure = new_figure(5.4, 3.2)
    axes = figure.add_subplot()
    styles = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES))
    curves = [(name, each, *style) for (name, each), style in zip(casualties.items(), styles, strict=False)]
    if bound is not None:
        curves.append(("hindsight bound", bound, INK, ":"))
    for _, counts, colour, dashes in curves:
        steps = np.union1d(counts, [0])
        above = 1 - np.searchsorted(np.sort(counts), steps, side="right") / len(counts)
        axes.step(steps, 100 * above, where="post", color=colour, linestyle=dashes)
    legend = axes.legend(axes.lines, [_short(curve[0]) for curve in curves], frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)
    axes.set(ylabel="Episodes with more (%)", ylim=(0, 102))
    _finish(axes, "Casualties")
    return figure


def _finish(axes: Axes, label: str) -> None:
    axes.set_xlabel(label)
    axes.set_xlim(left=0)
    axes.spines[["top", "right"]].set_visible(False)


def _short(name: str) -> str:
    return name if len(name) <= 28 else f"…{name[-27:]}"
