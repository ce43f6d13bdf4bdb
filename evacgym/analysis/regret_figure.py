"""Where and when a policy's moves added risk."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from evacgym.building.drawing.figure import draw_tiles
from evacgym.building.graph import Graph
from evacgym.draw.figures import as_address, new_figure

_ROWS = 12  # nodes in the chart over time
_LEAST = 0.005  # casualties; less would be shown as 0.00


class RegretView(NamedTuple):
    words: str
    picture: str | None


def regret_view(graph: Graph, regret: Float[np.ndarray, "seconds nodes"]) -> RegretView:
    if regret.sum() < _LEAST:
        return RegretView("Its moves added no risk.", None)
    by_node = regret.sum(axis=0)
    worst = [node for node in np.argsort(-by_node, kind="stable")[:_ROWS] if by_node[node] > 0]
    places = ", ".join(f"{by_node[node]:.2f} at node {graph.ids[node]}" for node in worst[:3])
    half = np.searchsorted(regret.sum(axis=1).cumsum(), regret.sum() / 2) + 1
    words = f"Its moves added {regret.sum():.2f} casualties an episode: {places}. Half came in the first {half} s."
    return RegretView(words, as_address(regret_figure(graph, regret, worst), "png"))


def regret_figure(graph: Graph, regret: Float[np.ndarray, "seconds nodes"], worst: list[int]) -> Figure:
    figure = new_figure(12, 6)
    plan, chart = figure.subplots(1, 2, width_ratios=(3, 2))
    tiles = draw_tiles(graph, plan, array=np.ma.masked_less(regret.sum(axis=0), regret.sum() / 1000), cmap="YlOrRd")
    tiles.set_clim(0)
    figure.colorbar(tiles, ax=plan, shrink=0.7, label="Casualties added at a node")

    seconds = np.searchsorted(regret.sum(axis=1).cumsum(), 0.98 * regret.sum()) + 1
    shown = np.ma.masked_equal(regret[:seconds, worst].T, 0)
    image = chart.imshow(shown, "YlOrRd", vmin=0, aspect="auto", extent=(0, seconds, len(worst) - 0.5, -0.5))
    image.set_interpolation("nearest")
    chart.set_yticks(range(len(worst)), [str(graph.ids[node])[:20] for node in worst], parse_math=False)
    chart.set(xlabel="Second, until 98% of the whole has been added", ylabel="The nodes with the most")
    figure.colorbar(image, ax=chart, shrink=0.7, label="Casualties added in a second")
    return figure
