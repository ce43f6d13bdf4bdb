"""A study's figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from evacgym.core.errors import InputError
from evacgym.core.statistics import estimate, too_few
from evacgym.draw.colours import SERIES
from evacgym.draw.figures import new_figure
from evacgym.studies.file import Plot, Row, Value, listed
from evacgym.studies.table import groups, numbers

_MOST_PANELS = 36


def draw(rows: list[Row], plot: Plot, axes: Sequence[str]) -> Figure:
    """`axes` are the grid's, and tell a scatter which rows make one point."""
    for column, wanted in plot.where.items():
        rows = [row for row in rows if row.get(column) in listed(wanted)]
    rows = [row for row in rows if numbers([row], plot.y) and (plot.kind != "scatter" or numbers([row], plot.x))]
    panels, series = _split(rows, plot.panel), list(_split(rows, plot.colour))
    if len(panels) > _MOST_PANELS:
        raise InputError(f"figure {plot.name!r}: {len(panels)} panels is over {_MOST_PANELS}; narrow it with 'where'")

    across = 2 if len(panels) == 4 else min(len(panels), 3) or 1
    down = -(-len(panels) // across) or 1
    figure = new_figure(1.8 + 4.2 * across, 0.4 + 3.2 * down)
    colours = {label: SERIES[number % len(SERIES)] for number, label in enumerate(series)}
    for number, (title, panel) in enumerate(panels.items()):
        chart = figure.add_subplot(down, across, number + 1)
        _draw_panel(chart, panel, plot, colours, axes)
        chart.set_title(_text(title if isinstance(title, str) else f"{plot.panel} {title}" * bool(plot.panel)), size=10)
    if not rows:
        figure.text(0.5, 0.5, _text(f"No row of this run has numbers for {plot.y} against {plot.x}"), ha="center")
    elif plot.colour:
        patches, labels = [Patch(color=colour) for colour in colours.values()], [_text(label) for label in series]
        figure.legend(patches, labels, title=_text(plot.colour), loc="outside right center", frameon=False)
    figure.suptitle(_text(plot.title))
    return figure


def _draw_panel(chart: Axes, rows: list[Row], plot: Plot, colours: dict[Value, str], axes: Sequence[str]) -> None:
    labels = list(_split(rows, plot.x))
    to_scale = plot.kind in ("line", "scatter") and all(isinstance(label, int | float) for label in labels)
    width = 0.8 / len(colours)
    for label, series in _split(rows, plot.colour).items():
        colour = colours[label]
        if plot.kind == "scatter":
            points = list(groups(series, axes).values())
            (x, wide), (y, tall) = _means(points, plot.x), _means(points, plot.y)
            chart.errorbar(x, y, tall, wide, fmt="o", color=colour, elinewidth=0.6, markersize=4)
            continue
        at_x = _split(series, plot.x)
        x = np.array([each if to_scale else labels.index(each) for each in at_x], float)
        y, margin = _means(list(at_x.values()), plot.y)
        if plot.kind == "line":
            x, y, margin = np.array([x, y, margin])[:, x.argsort()]
            chart.plot(x, y, color=colour, marker="o" if len(x) <= 20 else "", markersize=4)
            chart.fill_between(x, y - margin, y + margin, color=colour, alpha=0.2, linewidth=0)
            continue
        x += (list(colours).index(label) + 0.5) * width - 0.4
        if plot.kind == "bar":
            chart.bar(x, y, width, yerr=margin, color=colour, error_kw={"linewidth": 0.8})
        else:
            samples = [numbers(group, plot.y) for group in at_x.values()]
            chart.violinplot(samples, x, widths=width, showextrema=False, facecolor=(colour, 0.5))
            chart.errorbar(x, y, margin, fmt="o", color=colour, markersize=3)
    if not to_scale:
        angle, anchor = (30, "right") if sum(len(str(label)) + 2 for label in labels) > 48 else (0, "center")
        chart.set_xticks(range(len(labels)), [_text(label) for label in labels], rotation=angle, ha=anchor)
    elif all(isinstance(label, int) for label in labels):
        chart.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    chart.set(xlabel=_text(plot.x), ylabel=_text(plot.y))
    chart.spines[["top", "right"]].set_visible(False)


def _split(rows: list[Row], column: str | None) -> dict[Value, list[Row]]:
    return {label: group for (label,), group in groups(rows, [column or ""]).items()}


def _means(samples: list[list[Row]], column: str) -> np.ndarray:
    """Each sample's mean, and under those their margins. None is drawn where events are too few for it to hold."""
    values = [numbers(rows, column) for rows in samples]
    return np.array([(np.mean(each), np.nan if too_few(each) else estimate(each).margin or 0) for each in values]).T


def _text(label: Value) -> str:
    """Keep a user's text from being read as mathematics."""
    return str(label).replace("$", r"\$")
