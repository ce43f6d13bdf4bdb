"""What a planner of flows is asked, and what it answers."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from evacgym.building.graph import STAIR, UNLIMITED, Graph, thousandths

Worth = Float[np.ndarray, "deadline+1 nodes"]  # of a person who is sent to reach that exit after so many seconds


@dataclass(frozen=True, eq=False)
class Problem:
    """Bring `people` to the exits by the `deadline`. Nobody enters a `closed` node, and whoever starts in one stays."""

    graph: Graph
    people: Int[np.ndarray, " nodes"]
    deadline: int
    speed: float = 1.0
    closed: Bool[np.ndarray, " nodes"] | None = None
    limited: Int[np.ndarray, " nodes"] | None = None  # how many of `people` cannot take stairs

    @cached_property
    def walk(self) -> Int[np.ndarray, " arcs"]:
        return self.graph.walk(self.speed)

    @cached_property
    def is_closed(self) -> Bool[np.ndarray, " nodes"]:
        return np.zeros(self.graph.nodes, bool) if self.closed is None else self.closed

    @cached_property
    def lengths(self) -> Float[np.ndarray, " arcs"]:
        """Seconds to walk each arc; infinite where it leaves or enters a closed node."""
        return np.where(self.is_closed[self.graph.tail] | self.is_closed[self.graph.head], np.inf, self.walk)

    @cached_property
    def classes(self) -> dict[bool, Int[np.ndarray, " nodes"]]:
        """The people without limited mobility, and those with it if there are any."""
        if self.limited is None or not self.limited.any():
            return {False: self.people}
        return {False: self.people - self.limited, True: self.limited}

    def barred(self, limited: bool) -> Bool[np.ndarray, " arcs"]:
        """The arcs that a class cannot take."""
        return (self.graph.kind[self.graph.head] == STAIR) & limited

    @cached_property
    def exit_time(self) -> Float[np.ndarray, " nodes"]:
        """Seconds to the nearest exit through open nodes, with nobody in the way."""
        return self.graph.seconds_out(self.lengths)

    @cached_property
    def entry_time(self) -> Float[np.ndarray, " nodes"]:
        """Seconds until anybody can be at each node."""
        return self.graph.distances(np.flatnonzero(self.people), self.lengths, nearest=True)

    @cached_property
    def could_leave(self) -> int:
        """How many have a way out, however long."""
        graph, total = self.graph, 0
        for limited, people in self.classes.items():
            lengths = np.where(self.barred(limited) | (self.capacity[graph.head] == 0), np.inf, self.lengths)
            total += people[np.isfinite(graph.seconds_out(lengths))].sum()
        return int(total)

    @cached_property
    def capacity(self) -> Int[np.ndarray, " nodes"]:
        """A node that starts overfull, as a count of a finer simulation may, can hold what it has."""
        return np.maximum(self.graph.capacity, self.people)

    def horizons(self, worth: Worth) -> Iterator[int]:
        """Growing horizons, up to the deadline. One that lets everyone out will do, unless later can be better."""
        at_exits, times = worth[:, self.graph.exits], self.exit_time[self.people > 0]
        horizon = int(times[np.isfinite(times)].max(initial=1))
        while horizon < self.deadline:
            if at_exits[: horizon + 1].min() >= at_exits[horizon + 1 :].max():
                yield horizon
            horizon += 1 + horizon // 3
        yield self.deadline

    def value(self, moves: Int[np.ndarray, "deadline arcs"], worth: Worth) -> float:
        arrivals = np.diff(self.occupancy(moves), axis=0) * self.graph.is_exit
        return float((arrivals * worth[1:]).sum())

    def curve(self, moves: Int[np.ndarray, "deadline arcs"]) -> Int[np.ndarray, " deadline+1"]:
        """How many these moves have brought out after each second."""
        return self.occupancy(moves)[:, self.graph.exits].sum(axis=1)

    def occupancy(self, moves: Int[np.ndarray, "deadline arcs"]) -> Int[np.ndarray, "deadline+1 nodes"]:
        """How many stand at each node at the start of each second. An exit keeps those who reach it."""
        second, arc = np.nonzero(moves)
        change = np.zeros((self.deadline + 1, self.graph.nodes), int)
        np.subtract.at(change, (second + 1, self.graph.tail[arc]), moves[second, arc])
        np.add.at(change, (second + self.walk[arc], self.graph.head[arc]), moves[second, arc])
        return self.people + change.cumsum(axis=0)


class Flow(NamedTuple):
    moves: Int[np.ndarray, "deadline arcs"]  # how many set off along each arc in each second
    optimal: bool = False  # proved to be
    timed_out: bool = False
    limited: Int[np.ndarray, "deadline arcs"] | None = None  # how many of `moves` are of limited mobility


def oncoming(values: Shaped[np.ndarray, "*seconds arcs"]) -> Shaped[np.ndarray, "*seconds arcs"]:
    """For each arc, the value of the opposite one."""
    return values[..., np.arange(values.shape[-1]) ^ 1]


def staffed(graph: Graph, personnel: ArrayLike, boost: float = 1.5) -> Graph:
    """The graph with personnel at these nodes, who multiply by `boost` their edges' flow and both ends' capacity."""
    edges = np.isin(graph.tail, personnel) | np.isin(graph.head, personnel)
    nodes, factor = np.isin(np.arange(graph.nodes), graph.tail[edges]), thousandths(boost)
    raised = copy.copy(graph)
    raised.flow = np.where(edges, graph.flow * factor // 1000, graph.flow)
    raised.capacity = np.where(nodes, np.minimum(graph.capacity * factor // 1000, UNLIMITED), graph.capacity)
    return raised
