"""The tables of distances from which observations are made. None depends on how the nodes are numbered."""

from functools import partial

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from evacgym.building.graph import KINDS, Graph, is_large
from evacgym.core.errors import require_memory
from evacgym.scenario import by_threat
from evacgym.scenario.model import Scenario
from evacgym.scenario.settings import ThreatSettings
from evacgym.sim.batching import Table
from evacgym.sim.layout import Size, pad
from evacgym.sim.observation import FAR, Geometry
from evacgym.sim.on_demand import OnDemand, Threat

_TIES = 4
_COLUMNS = 4  # of each table by the threat's node

Threats = Int[np.ndarray, " threats"]


def make_geometry(scenario: Scenario, size: Size) -> Geometry:
    graph, threat = scenario.building.graph, scenario.threat
    if dict(threat)["kind"] == "fire":
        mend = "use a smaller building, or a threat that is no fire"
        require_memory("the table behind the observations of a fire", 160 * size.nodes**2, mend)
    features = _Features(graph, scenario.crowd.speed, threat.reach_in_force)
    to_exit, exit_time = features.to_exit, features.exit_time
    fixed = [*(graph.kind == np.arange(len(KINDS))[:, None]), graph.hardness, graph.capacity, exit_time]
    nearest = np.argsort(to_exit, axis=0, kind="stable")[:_TIES]
    tied = np.take_along_axis(to_exit, nearest, axis=0) == exit_time
    return Geometry(
        fixed=pad(np.minimum(np.stack(fixed, axis=1), FAR), size.nodes),
        from_sighting=_table(features.from_sighting, graph, threat, size),
        from_next_node=_table(features.from_next_node, graph, threat, size),
        exits=pad(graph.exits[nearest].T, size.nodes, _TIES),
        shares=pad((tied / tied.sum(axis=0)).T, size.nodes, _TIES),
        outflow=pad(np.maximum(np.bincount(graph.head, graph.flow, graph.nodes), 1) / 1000, size.nodes, fill=1),
    )


def _table(rows: by_threat.Rows, graph: Graph, threat: ThreatSettings, size: Size) -> Table | OnDemand:
    """A fire may burn at thousands of nodes, and an observation reads the row of each. So its table is always whole."""
    if not is_large(size.nodes) or threat.kind == "fire":
        return by_threat.whole(rows, graph.nodes, size.nodes)
    if threat.kind in ("static", "none"):
        nearest, seconds = graph.nearest(threat.held(graph), graph.walk())
        return by_threat.one_row(by_threat.heeding(rows, np.where(seconds < FAR, nearest, -1)), size.nodes)
    return by_threat.on_demand(partial(_row, rows), size.nodes, _COLUMNS)


def _row(rows: by_threat.Rows, threat: Threat) -> np.ndarray:
    return rows(np.array([threat]))[0]


class _Features:
    """The columns that depend on where the threat is, in the order of `evacgym.sim.observation`."""

    def __init__(self, graph: Graph, speed: float, reach: int) -> None:
        require_memory("the table of times to the exits", 40 * len(graph.exits) * graph.nodes, "use fewer exits")
        self.graph, self.walk = graph, graph.walk(speed)
        self.to_exit = graph.distances(graph.exits, self.walk)  # [exit, node]
        self.exit_time = self.to_exit.min(axis=0)
        blocks = np.array_split(np.arange(graph.nodes), graph.nodes // 256 + 1)
        self.deadly = sparse.vstack([sparse.csr_array(graph.deadly(block, reach)) for block in blocks], format="csr")
        # The arcs of the quickest routes out, in groups whose tails are as far from an exit, the nearest first.
        quickest = np.flatnonzero(self.exit_time[graph.tail] == self.exit_time[graph.head] + self.walk)
        quickest = quickest[np.argsort(self.exit_time[graph.tail[quickest]])]
        self.levels = np.split(quickest, np.flatnonzero(np.diff(self.exit_time[graph.tail[quickest]])) + 1)

    def from_sighting(self, threats: Threats) -> np.ndarray:
        here = threats[:, None] == np.arange(self.graph.nodes)
        seen, deadly = (sets[threats].toarray() & (threats >= 0)[:, None] for sets in (self.graph.sight, self.deadly))
        return _capped([here, seen, deadly, self._seconds(threats)])

    def from_next_node(self, threats: Threats) -> np.ndarray:
        seconds = self._seconds(threats)
        # Sight and reach go both ways, so a row of `deadly` also has the places from which its node is in reach.
        places, starts = self.deadly.indices, self.deadly.indptr[:-1]
        deadly_time = np.stack([np.minimum.reduceat(row[places], starts) for row in seconds])
        clear = np.full_like(seconds, np.inf)
        for door, time in zip(self.graph.exits, self.to_exit, strict=True):
            clear = np.minimum(clear, np.where(time <= seconds[:, door, None], time, np.inf))
        return _capped([clear, seconds, deadly_time, self._margin(deadly_time)])

    def _seconds(self, threats: Threats) -> Float[np.ndarray, "threats nodes"]:
        return by_threat.distances(self.graph, threats, self.graph.walk())

    def _margin(self, deadly_time: Float[np.ndarray, "threats nodes"]) -> Float[np.ndarray, "threats nodes"]:
        """Seconds to spare on a quickest route out, against a threat that makes straight for each node on it."""
        graph, deadly_time = self.graph, deadly_time.T
        margin = np.where(graph.is_exit[:, None], np.inf, np.full(deadly_time.shape, -np.inf))
        for arcs in self.levels:
            tail, head = graph.tail[arcs], graph.head[arcs]
            np.maximum.at(margin, tail, np.minimum(deadly_time[tail], margin[head]) - self.walk[arcs, None])
        return margin.T


def _capped(columns: list[np.ndarray]) -> np.ndarray:
    return by_threat.narrowed(np.minimum(np.stack(columns, axis=-1), FAR))
