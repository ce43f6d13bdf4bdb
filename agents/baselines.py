"""Policies that need no solver."""

import heapq
from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int
from pydantic import Field

from evacgym.building.graph import Graph, is_large
from evacgym.core.errors import require_memory
from evacgym.core.schema import Schema, Whole
from evacgym.scenario import by_threat
from evacgym.scenario.model import Scenario
from evacgym.sim.layout import Layout, pad
from evacgym.sim.on_demand import Threat
from evacgym.sim.view import View, follow

from .advice import Advice, advice_rows, take_advice

Signs = tuple[Layout, Int[Array, " nodes"]]


class Shelter(Schema):
    """The policy `shelter`, in which everyone stays where they are. It has no settings."""

    is_local: ClassVar[bool] = True

    def start(self, scenario: Scenario) -> None:
        return None

    @staticmethod
    def act(memory: None, view: View, key: Array) -> tuple[None, Array]:
        return None, jnp.zeros_like(view.walking[0])


class NearestExit(Schema):
    """The policy `nearest-exit`, in which everyone takes the quickest route out. It has no settings."""

    is_local: ClassVar[bool] = True

    def start(self, scenario: Scenario) -> Signs:
        graph = scenario.building.graph
        return scenario.layout, pad(graph.way_out(graph.walk(scenario.crowd.speed)).action)

    @staticmethod
    def act(memory: Signs, view: View, key: Array) -> tuple[Signs, Array]:
        layout, actions = memory
        return memory, follow(layout, view, actions)


class Natural(Schema):
    """The policy `natural`, in which people hide in the nearest room if the threat is near, and otherwise run.

    Attributes:
        threshold: People hide within so many edges of the last sighting.
        rule: Under `asters`, from section 4.4 of Lavalle-Rivera et al. (2023), people run for the nearest exit. Under
            `c-casters`, from section IV-G of that planner's paper, the exit must lead away from the threat. We take
            that to be one no nearer to the threat than to them. With no such exit they hide, and nobody hides in the
            threat's own room.
    """

    is_local: ClassVar[bool] = True

    threshold: Whole = Field(default=5, ge=0)
    rule: Literal["c-casters", "asters"] = "c-casters"

    def start(self, scenario: Scenario) -> Advice:
        graph, threat = scenario.building.graph, scenario.threat
        rule = _RunOrHide(graph, graph.walk(scenario.crowd.speed), self.threshold, self.rule == "asters")
        if not is_large(graph.nodes):
            return Advice(scenario.layout, by_threat.whole(rule.rows, graph.nodes, graph.nodes))
        if threat.kind in ("static", "none"):
            return Advice(scenario.layout, by_threat.one_row(rule.row(tuple(threat.held(graph))), graph.nodes))
        return Advice(scenario.layout, by_threat.on_demand(rule.row, graph.nodes, 2))

    act = staticmethod(take_advice)


class _RunOrHide:
    def __init__(self, graph: Graph, walk: np.ndarray, threshold: int, literal: bool) -> None:
        require_memory("the table of routes to the exits", 40 * len(graph.exits) * graph.nodes, "use fewer exits")
        self.graph, self.threshold, self.literal = graph, threshold, literal
        self.seconds = graph.distances(graph.exits, walk)  # [exit, node]
        self.ways = graph.towards(self.seconds, walk)
        self.rooms, self.hiding = _two_nearest_rooms(graph, walk)

    def rows(self, threats: Int[np.ndarray, " threats"]) -> np.ndarray:
        return self._advise(threats[:, None], by_threat.distances(self.graph, threats, np.ones_like(self.graph.tail)))

    def row(self, threat: Threat) -> np.ndarray:
        if isinstance(threat, int):
            return self.rows(np.array([threat]))[0]
        return self._advise(*self.graph.nearest(np.array(threat, int), np.ones_like(self.graph.tail)))

    def _advise(self, threat: Int[np.ndarray, "*threats #nodes"], hops: np.ndarray) -> np.ndarray:
        """For the threat that each node heeds. −1 stands for none: a threat that is far from everything."""
        run, nearest = np.zeros(hops.shape, np.int32), np.full(hops.shape, np.inf)
        for seconds, way in zip(self.seconds, self.ways, strict=True):
            better = ((seconds <= seconds[threat]) | (threat < 0) | self.literal) & (seconds < nearest)
            run, nearest = np.where(better, way, run), np.where(better, seconds, nearest)
        hide = np.where((self.rooms[0] == threat) & (not self.literal), self.hiding[1], self.hiding[0])
        return advice_rows(hops, np.where((hops > self.threshold) & np.isfinite(nearest), run, hide)[..., None])


def _two_nearest_rooms(graph: Graph, walk: np.ndarray) -> Int[np.ndarray, "2 2 nodes"]:
    """Those rooms, or −1, and the first action towards each. Ties go to the earlier room, and then the earlier edge."""
    found: list[dict[int, int]] = [{} for _ in range(graph.nodes)]
    arcs, head, seconds, actions = (each.tolist() for each in (graph.arcs, graph.head, walk, graph.action))
    queue = [(0, room, 0, room) for room in graph.rooms.tolist()]
    while queue:
        time, room, action, node = heapq.heappop(queue)
        if len(found[node]) < 2 and room not in found[node]:
            found[node][room] = action
            for arc in () if graph.is_exit[node] else arcs[node][1 : graph.degree[node] + 1]:
                heapq.heappush(queue, (time + seconds[arc], room, actions[arc ^ 1], head[arc]))
    return np.array([[*rooms.items(), (-1, 0), (-1, 0)][:2] for rooms in found]).T
