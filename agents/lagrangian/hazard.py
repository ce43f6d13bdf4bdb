"""What the Lagrangian guide makes of a sighting: where fire is likely, and which signs it may show."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from evacgym.scenario.model import Scenario
from evacgym.sim.threat.fire import forecast
from evacgym.sim.view import View

_forecast = jax.jit(forecast, static_argnums=4)


class Ways(NamedTuple):
    options: Bool[np.ndarray, "nodes actions"]
    nearest: Int[np.ndarray, " nodes"]  # the first arc of the quickest open route out, or −1
    seconds: Float[np.ndarray, " nodes"]  # that route's length; infinite where there is none


class Hazard:
    """A threat that is no fire is taken for one that covers what it reaches, and stays where it was last seen."""

    def __init__(self, scenario: Scenario, unsensed: list[int], unsigned: list[int], seconds: int) -> None:
        self.graph, self.threat, self.layout = scenario.building.graph, scenario.threat, scenario.layout
        graph, self.seconds = self.graph, seconds
        self.walk = graph.walk(scenario.crowd.speed)
        self.spread = np.zeros(len(graph.tail), np.float32)
        if self.threat.kind == "fire":
            self.spread[:] = self.threat.spread_by_arc(graph)
        self.unsensed, self.unsigned = (np.isin(np.arange(graph.nodes), nodes) for nodes in (unsensed, unsigned))
        # Where guidance has failed, people take the quickest way out and know nothing of the fire.
        self.unguided = graph.way_out(self.walk).arc[graph.tail] == np.arange(len(graph.tail))

    def sighted(self, view: View) -> tuple[int, ...]:
        """The threat's nodes, less those whose sensor has failed."""
        at = view.sighting
        held = np.arange(self.graph.nodes) == at.node if at.nodes is None else at.nodes
        return tuple(np.flatnonzero(held & ~self.unsensed).tolist())

    def chances(self, sighted: tuple[int, ...], age: int) -> Float[np.ndarray, "seconds nodes"]:
        burning = np.isin(np.arange(self.graph.nodes), sighted)
        if sighted and self.threat.kind != "fire":
            burning = self.graph.deadly(sighted, self.threat.reach).sum(axis=0) > 0
        return np.asarray(_forecast(self.layout, self.spread, burning, np.int32(age), self.seconds))

    def barred(self, chances: np.ndarray, later: int, risk: float) -> Bool[np.ndarray, " arcs"]:
        """Equation 21: the arcs whose far node is too likely to burn `later` seconds after a walker reaches it."""
        graph = self.graph
        return np.where(self.unsigned[graph.tail], ~self.unguided, chances[self.walk + later, graph.head] > risk)

    def ways(self, barred: Bool[np.ndarray, " arcs"]) -> Ways:
        graph, detour = self.graph, self.walk.sum() + 1  # any route is better than one through an unsensed node
        length, _, nearest = graph.way_out(np.where(barred, np.inf, self.walk + detour * self.unsensed[graph.head]))
        options = (graph.arcs >= 0) & ~barred[graph.arcs] & ~graph.is_exit[:, None]
        options[:, 0] = ~((self.unsensed | self.unsigned) & options.any(axis=1))
        nearest = np.where(
            (nearest < 0) & ~options[:, 0], graph.arcs[np.arange(graph.nodes), options.argmax(1)], nearest
        )
        seconds = np.remainder(length, detour, out=length, where=np.isfinite(length))
        return Ways(options, nearest, seconds.astype(np.float32))
