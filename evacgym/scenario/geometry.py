"""The tables of distances from which observations are made. None depends on how the nodes are numbered."""

import numpy as np
from jaxtyping import Float

from evacgym.building.graph import KINDS, Graph
from evacgym.core.errors import require_memory
from evacgym.scenario.model import Scenario
from evacgym.sim.batching import Table
from evacgym.sim.layout import Size, pad
from evacgym.sim.observation import FAR, Geometry

_TIES = 4


def make_geometry(scenario: Scenario, size: Size) -> Geometry:
    graph = scenario.building.graph
    require_memory("the table behind the observations", 160 * size.nodes**2, "use a smaller building")
    nodes, walk = np.arange(graph.nodes), graph.walk(scenario.crowd.speed)
    to_exit = graph.distances(graph.exits, walk)  # [exit, node]
    seconds, deadly = graph.all_distances(graph.walk()), graph.deadly(nodes, scenario.threat.reach_in_force)
    deadly_time = np.stack([seconds[:, where].min(axis=1) for where in deadly.T], axis=1)

    clear = np.full_like(seconds, np.inf)
    for door, time in zip(graph.exits, to_exit, strict=True):
        clear = np.minimum(clear, np.where(time <= seconds[:, door, None], time, np.inf))

    def by_threat(tables: list[np.ndarray], no_threat: list[np.ndarray | float]) -> Table:
        table = np.zeros((size.nodes + 1, size.nodes, len(tables)), np.float32)
        table[: graph.nodes, : graph.nodes] = np.stack(tables, axis=-1)
        table[-1, : graph.nodes] = np.stack(np.broadcast_arrays(nodes, *no_threat)[1:], axis=-1)
        table = np.minimum(table, FAR)
        return Table(pad(table.astype(np.int16) if table.min() >= -(2**15) else table))  # these are whole seconds

    exit_time = to_exit.min(axis=0)
    fixed = [*(graph.kind == np.arange(len(KINDS))[:, None]), graph.hardness, graph.capacity, exit_time]
    nearest = np.argsort(to_exit, axis=0, kind="stable")[:_TIES]
    tied = np.take_along_axis(to_exit, nearest, axis=0) == exit_time
    margin = _margin(graph, walk, exit_time, deadly_time)
    return Geometry(
        fixed=pad(np.minimum(np.stack(fixed, axis=1), FAR), size.nodes),
        from_sighting=by_threat([np.eye(graph.nodes), graph.sight.toarray(), deadly, seconds], [0, 0, 0, FAR]),
        from_next_node=by_threat([clear, seconds, deadly_time, margin], [exit_time, FAR, FAR, FAR]),
        exits=pad(graph.exits[nearest].T, size.nodes, _TIES),
        shares=pad((tied / tied.sum(axis=0)).T, size.nodes, _TIES),
        outflow=pad(np.maximum(np.bincount(graph.head, graph.flow, graph.nodes), 1) / 1000, size.nodes, fill=1),
    )


def _margin(
    graph: Graph, walk: np.ndarray, exit_time: np.ndarray, deadly_time: np.ndarray
) -> Float[np.ndarray, "threats nodes"]:
    """Seconds to spare on a quickest route out, against a threat that makes straight for each node on it."""
    margin = np.where(graph.is_exit, np.inf, np.full_like(deadly_time, -np.inf))
    quickest = np.flatnonzero(exit_time[graph.tail] == exit_time[graph.head] + walk)
    for arc in quickest[np.argsort(exit_time[graph.tail[quickest]])]:
        tail, head = graph.tail[arc], graph.head[arc]
        margin[:, tail] = np.maximum(margin[:, tail], np.minimum(deadly_time[:, tail], margin[:, head]) - walk[arc])
    return margin
