"""Scales for plots."""

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator


def by_ratios(axes: Axes) -> None:
    """A logarithmic scale, on which the last few percent of a gap still show."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    ticks = LogLocator(subs=(1, 2, 3, 5, 7)) if high > 3 * low else MaxNLocator()
    axes.yaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_locator=NullLocator())
