"""C-CASTERS's plan for a whole crowd: who takes their turn when, and what each sighting's turns share."""

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.building.graph import Graph
from evacgym.core.errors import require_memory
from evacgym.sim.layout import make_layout, pad
from evacgym.solvers.casters.reservations import Bookings, Groups, Outlook, book, look_ahead
from evacgym.solvers.nhsmdp import Process, forecast


class Booking(NamedTuple):
    """A route in the timetable of C-CASTERS. It is a named tuple.

    Attributes:
        people: How many take it.
        route: The id of the node at each decision. A repeat is one second's stay.
        seconds: The second at which each is reached.
    """

    people: int
    route: list[int | str]
    seconds: list[int]


class Planner:
    """Plans in one building. A threat is given as the nodes that it was seen to hold: none in a drill."""

    def __init__(self, graph: Graph, process: Process) -> None:
        self.graph, self.process, self.layout = graph, process, make_layout(graph)
        size = 4 * (len(process.clock) + len(process.lags)) * (process.to.size + 4 * graph.nodes)
        require_memory("C-CASTERS's table of risks", 4 * size, "shorten the horizon")
        self._whole = all(device.platform == "cpu" for device in self.layout.kind.devices())
        remember = lru_cache(max(2**28 // size, 2))
        self._harm, self._sighted = remember(self._find_harm), remember(self._look_ahead)

    def advice(self, threat: tuple[int, ...]) -> Int[np.ndarray, "horizon nodes"]:
        """The best actions if doors and nodes had no limits."""
        return np.asarray(self._sighted(threat)[0].actions)

    def plan(
        self,
        threat: tuple[int, ...],
        standing: Int[np.ndarray, " nodes"],
        walking: Int[np.ndarray, "seconds arcs"],
        second: int,
        keep: int = 0,
    ) -> Bookings:
        """Walkers are planned for from the second at which they are due at the far node."""
        outlook, order = self._sighted(threat)
        due = np.zeros((len(walking) + 1, self.graph.nodes), np.int32)
        due[0] = standing
        np.add.at(due[1:].T, self.graph.head, walking.T)
        due = due[: len(self.process.clock)] * ~self.graph.is_exit
        turn, ready = due.T[order].nonzero()
        queue = np.zeros(due.size, np.int32)
        queue[: len(turn)] = ready * self.graph.nodes + order[turn]
        arguments = self.layout, self.process, outlook, Groups(due, queue), np.int32(second), keep
        if self._whole:
            try:
                return book(*arguments, whole=True)
            except jax.errors.JaxRuntimeError:  # at what size XLA refuses is not documented
                self._whole = False
        return book(*arguments)

    def routes(self, threat: tuple[int, ...], standing: Int[np.ndarray, " nodes"]) -> list[Booking]:
        """The plan at second 0, in the order of booking."""
        keep = 1 << int(standing.sum()).bit_length()
        require_memory("this list of routes", 100 * keep * len(self.process.clock), "use fewer people")
        routes = jax.device_get(self.plan(threat, standing, np.zeros((0, len(self.graph.tail)), int), 0, keep).routes)
        return [
            Booking(int(people), [self.graph.ids[node] for node in steps[:length, 1]], steps[:length, 0].tolist())
            for people, length, steps in zip(*routes, strict=True)
            if people
        ]

    def _find_harm(self, node: int) -> Float[np.ndarray, "seconds nodes"]:
        return np.asarray(_harm(self.process, np.int32(node)))

    def _look_ahead(self, threat: tuple[int, ...]) -> tuple[Outlook, Int[np.ndarray, " nodes"]]:
        """With it, the paper's order of nodes: by time to an exit, then by nearness to the threat."""
        graph, harm = self.graph, self._harm(threat[0] if threat else -1)
        for node in threat[1:]:
            harm = np.maximum(harm, self._harm(node))
        from_threat = graph.distances(threat, graph.walk(), nearest=True) if threat else np.zeros(graph.nodes)
        return look_ahead(self.process, pad(harm)), np.lexsort((from_threat, graph.exit_time))


@jax.jit
def _harm(process: Process, node: Array) -> Array:
    return forecast(process, node[None]).harm[..., 0]
