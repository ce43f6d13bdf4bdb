"""Where and when a policy's moves added risk."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evacgym.building.drawing.figure import draw_tiles
from evacgym.building.graph import Graph
from evacgym.draw.figures import as_address, new_figure
from evacgym.rollout.regret import Mistakes

_ROWS = 12  # nodes in the chart over time
_LEAST = 0.005  # casualties; less would be shown as 0.00


class _Kind(NamedTuple):
    label: str
    words: str
    colour: str


_KINDS = {
    "stayed": _Kind("should have gone", "staying or queueing where people should have gone", "#D55E00"),
    "went": _Kind("should have stayed", "going where they should have stayed", "#0072B2"),
    "wrong_door": _Kind("wrong door", "taking the wrong door", "#009E73"),
    "held_up": _Kind("arriving", "arriving at the wrong moment", "#999999"),
}


class RegretView(NamedTuple):
    words: str
    picture: str | None


def regret_view(graph: Graph, regret: Float[np.ndarray, "seconds nodes"], mistakes: Mistakes | None) -> RegretView:
    if regret.sum() < _LEAST:
        return RegretView("Its moves added no risk.", None)
    by_node = regret.sum(axis=0)
    worst = [node for node in np.argsort(-by_node, kind="stable")[:_ROWS] if by_node[node] > 0]
    places = ", ".join(f"{by_node[node]:.2f} at node {graph.ids[node]}" for node in worst[:3])
    half = np.searchsorted(regret.sum(axis=1).cumsum(), regret.sum() / 2) + 1
    words = f"Its moves added {regret.sum():.2f} casualties an episode: {places}. Half came in the first {half} s."
    if mistakes is not None:
        words += _in_words(mistakes)
    return RegretView(words, as_address(regret_figure(graph, regret, worst, mistakes), "png"))


def _in_words(mistakes: Mistakes) -> str:
    totals = sorted(((each.sum(), _KINDS[name].words) for name, each in mistakes._asdict().items()), reverse=True)
    parts = [f"{words} added {total:.2f}" for total, words in totals if total >= _LEAST]
    return f" Of the whole, {'; '.join(parts)}." if parts else ""


def regret_figure(
    graph: Graph, regret: Float[np.ndarray, "seconds nodes"], worst: list[int], mistakes: Mistakes | None
) -> Figure:
    figure, widths = new_figure(13, 6), (3, 2) if mistakes is None else (3, 2, 1)
    plan, chart, *beside = figure.subplots(1, len(widths), width_ratios=widths)
    tiles = draw_tiles(graph, plan, array=np.ma.masked_less(regret.sum(axis=0), regret.sum() / 1000), cmap="YlOrRd")
    tiles.set_clim(0)
    figure.colorbar(tiles, ax=plan, shrink=0.7, label="Casualties added at a node")

    seconds = np.searchsorted(regret.sum(axis=1).cumsum(), 0.98 * regret.sum()) + 1
    shown = np.ma.masked_equal(regret[:seconds, worst].T, 0)
    image = chart.imshow(shown, "YlOrRd", vmin=0, aspect="auto", extent=(0, seconds, len(worst) - 0.5, -0.5))
    image.set_interpolation("nearest")
    names = [str(graph.ids[node])[:20] for node in worst]
    chart.set_yticks(range(len(worst)), names, parse_math=False)
    chart.set(xlabel="Second, until 98% of the whole has been added", ylabel="The nodes with the most")
    figure.colorbar(image, ax=chart, shrink=0.7, label="Casualties added in a second")
    if mistakes is not None:
        [bars] = beside
        bars.set_yticks(range(len(worst)), names, parse_math=False)
        _draw_mistakes(bars, mistakes, worst)
    return figure


def _draw_mistakes(axes: Axes, mistakes: Mistakes, worst: list[int]) -> None:
    so_far = np.zeros(len(worst))
    for name, by_node in mistakes._asdict().items():
        axes.barh(range(len(worst)), by_node[worst], left=so_far, color=_KINDS[name].colour, label=_KINDS[name].label)
        so_far += by_node[worst]
    axes.set(xlabel="Casualties added", ylim=(len(worst) - 0.5, -0.5))
    axes.figure.legend(loc="outside upper right", ncols=len(_KINDS), frameon=False)
