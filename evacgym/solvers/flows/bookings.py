"""Routes booked one group at a time, in what earlier groups have left of the time-expanded network.

A set of seconds is a Python integer, with bit t for second t, so one shift walks an edge in every second at once.
"""

import heapq
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool

from evacgym.core.errors import require_memory
from evacgym.solvers.flows.network import allowances
from evacgym.solvers.flows.problem import Problem

Leg = tuple[int, int]  # the second of departure, and the arc


class Bookings:
    """Those who have no route yet are `waiting`, and fill the node where they started until they get one."""

    def __init__(self, problem: Problem) -> None:
        graph, deadline = problem.graph, problem.deadline
        size = 40 * deadline * (graph.nodes + len(graph.tail))
        require_memory("this table of bookings", size, "shorten the deadline or use a smaller building")
        self.moves = np.zeros((deadline, len(graph.tail)), int)
        self.waiting: list[int] = problem.people.tolist()
        self._tail, self._head, self._walk = graph.tail.tolist(), graph.head.tolist(), problem.walk.tolist()
        self._exit_time, self._always = problem.exit_time.tolist(), (2 << deadline) - 1

        self._passes = allowances(graph, deadline)[:, ::2].T.copy()
        self._places = np.repeat((problem.capacity - problem.people)[:, None], deadline + 1, axis=1)
        self._open, self._roomy = [_bits(row > 0) for row in self._passes], [_bits(row > 0) for row in self._places]

        # From each node: the routes booked, timed from their first step, each with the shortest wait before that.
        self._routes: list[dict[tuple[Leg, ...], int]] = [{} for _ in range(graph.nodes)]
        self._out: list[list[int]] = [[] for _ in range(graph.nodes)]
        self._in: list[list[int]] = [[] for _ in range(graph.nodes)]
        leads_on = (graph.degree > 1) | graph.is_exit
        for arc in np.flatnonzero(np.isfinite(problem.lengths) & leads_on[graph.head]).tolist():
            self._out[self._tail[arc]].append(arc)
            self._in[self._head[arc]].append(arc)

    def send_earliest(self) -> int:
        """Book the route on which anyone who waits gets out soonest, for as many as it takes. Gives how many."""
        found = self._earliest({node: self._always for node, people in enumerate(self.waiting) if people})
        return self._book(found[1], max(self.waiting)) if found else 0

    def send_via(self, start: int, arcs: Sequence[int], people: int, copying: bool = False) -> int:
        """Book up to so many from `start` along `arcs`, and on by the earliest route with room. Gives how many.

        With `copying`, they go on as someone did who began where the arcs end, if anyone there has a route.
        """
        reached, end = [self._always], self._head[arcs[-1]] if arcs else start
        for arc in arcs:
            reached.append(self._cross(arc, reached[-1]))
        found = self._copy(end, reached[-1]) if copying and self._routes[end] else self._earliest({end: reached[-1]})
        if not found:
            return 0
        second, legs = found
        for arc, before in zip(reversed(arcs), reversed(reached[:-1]), strict=True):
            # The latest departure that is in time, so that they wait as far back as they can.
            second = (before & self._open[arc >> 1] & (2 << second - self._walk[arc]) - 1).bit_length() - 1
            legs.insert(0, (second, arc))
        return self._book(legs, people)

    def _cross(self, arc: int, seconds: int) -> int:
        """When someone can be at the arc's head, who can be at its tail in these seconds."""
        roomy = self._roomy[self._head[arc]]
        arrivals = (seconds & self._open[arc >> 1]) << self._walk[arc] & roomy
        return arrivals | (roomy + arrivals ^ roomy) & roomy  # the carry runs on for as long as there is room to wait

    def _copy(self, node: int, present: int) -> tuple[int, list[Leg]] | None:
        """As `_earliest`, for someone who can be at `node` in the seconds `present`, and repeats a route from there.

        They make its every walk and wait, its first wait included, after the least delay that leaves room.
        """
        best: tuple[float, int, tuple[Leg, ...]] = math.inf, 0, ()
        for legs, wait in self._routes[node].items() if present else ():
            fits = present & -1 << _first(present) + wait  # the seconds in which they could set off
            for (second, arc), (onward, _) in itertools.zip_longest(legs, legs[1:], fillvalue=(0, 0)):
                fits &= self._open[arc >> 1] >> second
                for there in range(second + self._walk[arc], max(onward, second + self._walk[arc]) + 1):
                    fits &= self._roomy[self._head[arc]] >> there
            if fits:
                best = min(best, (_first(fits) + legs[-1][0] + self._walk[legs[-1][1]], _first(fits), legs))
        _, start, legs = best
        return (start, [(start + second, arc) for second, arc in legs]) if legs else None

    def _earliest(self, starts: Mapping[int, int]) -> tuple[int, list[Leg]] | None:
        """An A* search for the soonest arrival at an exit: the second at which its route begins, and the route."""
        reached, parent = dict(starts), {}
        heap = [(_first(seconds) + self._exit_time[node], node) for node, seconds in starts.items() if seconds]
        heapq.heapify(heap)
        while heap:
            _, node = heapq.heappop(heap)
            if self._exit_time[node] == 0:
                break
            for arc in self._out[node]:
                head = self._head[arc]
                known = reached.get(head, 0)
                if known != self._always and (new := self._cross(arc, reached[node]) & ~known):
                    reached[head] = known | new
                    if head not in parent or _first(new) < _first(known):
                        parent[head] = arc
                    heapq.heappush(heap, (_first(new) + self._exit_time[head], head))
        else:
            return None

        def comes_by(arc: int, second: int) -> bool:
            left = second - self._walk[arc]
            return left >= 0 and (reached.get(self._tail[arc], 0) & self._open[arc >> 1]) >> left & 1 == 1

        second, legs = _first(reached[node]), []
        while not starts.get(node, 0) >> second & 1:
            if comes_by(arc := parent[node], second) or not reached[node] << 1 >> second & 1:
                arc = next(each for each in (arc, *self._in[node]) if comes_by(each, second))
                node, second = self._tail[arc], second - self._walk[arc]
                legs.append((second, arc))
            else:
                second -= 1
        return second, legs[::-1]

    def _book(self, legs: Sequence[Leg], people: int) -> int:
        start = self._tail[legs[0][1]]
        stays = [
            (self._head[arc], slice(second + self._walk[arc], onward + 1))
            for (second, arc), (onward, _) in itertools.pairwise(legs)
        ]
        limits = [self._passes[arc >> 1, second] for second, arc in legs] + [self._places[at].min() for at in stays]
        people = int(min(people, self.waiting[start], *limits))
        self.waiting[start] -= people
        route, wait = tuple((second - legs[0][0], arc) for second, arc in legs), legs[0][0]
        self._routes[start][route] = min(wait, self._routes[start].get(route, wait))
        self._places[start, legs[0][0] + 1 :] += people
        self._roomy[start] = _bits(self._places[start] > 0)
        for second, arc in legs:
            self.moves[second, arc] += people
            self._passes[arc >> 1, second] -= people
            if not self._passes[arc >> 1, second]:
                self._open[arc >> 1] ^= 1 << second
        for (node, seconds), limit in zip(stays, limits[len(legs) :], strict=True):
            self._places[node, seconds] -= people
            if limit == people:
                self._roomy[node] = _bits(self._places[node] > 0)
        return people


def _bits(seconds: Bool[np.ndarray, " seconds"]) -> int:
    return int.from_bytes(np.packbits(seconds, bitorder="little").tobytes(), "little")


def _first(seconds: int) -> int:
    return (seconds & -seconds).bit_length() - 1
