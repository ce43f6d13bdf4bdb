"""Evacuation schedules, weak and strong, after Mazumdar et al., BB_Evac, definitions 2, 3 and 6."""

import itertools
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Int

from evacgym.building.graph import allowance
from evacgym.building.model import Building
from evacgym.core.errors import InputError, unknown
from evacgym.solvers.flows.problem import Flow, Problem

Name = int | str
_WEAK = ("no-edge", "too-fast", "nobody-there", "leaves-exit")
_FEASIBLE = (*_WEAK, "lingers", "edge-capacity", "node-capacity", "closed-node", "stairs")
_RULES = {"weak": _WEAK, "feasible": _FEASIBLE, "strong": (*_FEASIBLE, "left-inside")}


class Move(NamedTuple):
    """Some people who take one edge together. It is a named tuple of the fields below, in this order.

    Attributes:
        second: The second in which they leave.
        source: The id of the node that they leave.
        target: The id of the node that they walk to.
        people: How many they are.
        arrival: They are at `target` after so many seconds from the start.
        limited: Whether they cannot take stairs. The default is False.
    """

    second: int
    source: Name
    target: Name
    people: int
    arrival: int
    limited: bool = False


class Journey(NamedTuple):
    """The route of some people who travel together. It is a named tuple.

    Attributes:
        people: How many they are.
        start: The id of the node at which they start.
        moves: Each `Move` that they make. With none, they stay at `start`.
        limited: Whether they cannot take stairs.
    """

    people: int
    start: Name
    moves: tuple[Move, ...]
    limited: bool = False


class Fault(NamedTuple):
    """A rule that a schedule breaks. It is a named tuple.

    Attributes:
        rule: A weak schedule breaks none of `no-edge`, `too-fast`, `nobody-there` and `leaves-exit`. A feasible one
            also breaks none of `lingers`, `edge-capacity`, `node-capacity`, `closed-node` and `stairs`. A strong one
            does not break `left-inside` either.
        second: The second in which it is broken.
        message: What happens then, in words.
    """

    rule: str
    second: int
    message: str


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """Who moves when. Nodes go by their ids. `plan` makes one, and `OnSchedule` carries it out.

    Attributes:
        problem: What was planned for. It has the building's `graph`, the `people` at each node, the `deadline` and the
            crowd's `speed`.
        moves: Each `Move`.
    """

    problem: Problem
    moves: tuple[Move, ...]

    @classmethod
    def from_flow(cls, problem: Problem, flow: Flow) -> Self:
        """Make a schedule from a solver's answer. The bundled planners use this.

        Args:
            problem: What was planned for.
            flow: The solver's answer, which says how many take each arc in each second.
        """
        graph, limited = problem.graph, 0 * flow.moves if flow.limited is None else flow.limited
        classes = np.stack([flow.moves - limited, limited], axis=-1)
        moves = []
        for second, arc, kind in np.argwhere(classes).tolist():
            ends, people = (graph.ids[graph.tail[arc]], graph.ids[graph.head[arc]]), int(classes[second, arc, kind])
            moves.append(Move(second, *ends, people, second + int(problem.walk[arc]), bool(kind)))
        return cls(problem, tuple(moves))

    @classmethod
    def from_table(cls, building: Building, rows: Iterable[Sequence[Name | None]], speed: float = 1.0) -> Self:
        """Read a schedule in the form of the tables of Mazumdar et al. Its deadline is the last column's second.

        Args:
            building: The `Building`.
            rows: A row for each person. It has the id of their node after 0, 1, ... seconds, or None while they are on
                an edge. All rows are as long, and start and end at a node.
            speed: The speed at which people walk.
        """
        graph, table, moves = building.graph, [list(row) for row in rows], []
        for number, row in enumerate(table):
            if not row or len(row) != len(table[0]) or None in (row[0], row[-1]):
                raise InputError(f"rows[{number}]: a row starts and ends at a node, and is as long as the others")
            stops = [(second, graph.ids[graph.index(node)]) for second, node in enumerate(row) if node is not None]
            for (left, here), (reached, there) in itertools.pairwise(stops):
                if here != there or reached > left + 1:
                    moves.append(Move(left, here, there, 1, reached))
        starts = np.array([graph.index(str(row[0])) for row in table], int)
        problem = Problem(graph, np.bincount(starts, minlength=graph.nodes), len(table[0]) - 1 if table else 0, speed)
        return cls(problem, tuple(moves))

    def __repr__(self) -> str:
        return f"Schedule({len(self.moves)} moves, {self.curve()[-1]} of {self.problem.people.sum()} people out)"

    def with_moves(self, moves: Iterable[Move]) -> Self:
        """Give a schedule in which the same people in the same building move otherwise.

        Args:
            moves: Each `Move` of the new schedule.
        """
        return replace(self, moves=tuple(moves))

    def delayed(self, seconds: int) -> Self:
        """Give the same schedule, with every move made later and the deadline as it was.

        Args:
            seconds: How much later.
        """
        return self.with_moves(
            move._replace(second=move.second + seconds, arrival=move.arrival + seconds) for move in self.moves
        )

    def curve(self) -> Int[np.ndarray, " deadline+1"]:
        """Give how many are out after 0, 1, ... seconds, up to the deadline."""
        graph, out = self.problem.graph, np.zeros(self.problem.deadline + 1, int)
        out[0] = self.problem.people[graph.exits].sum()
        for move in self.moves:
            if move.arrival < len(out) and graph.is_exit[graph.index(move.target)]:
                out[move.arrival] += move.people
        return out.cumsum()

    def check(self, rules: str = "strong") -> Fault | None:
        """Give the earliest `Fault`, or None if no rule is broken.

        Args:
            rules: A `"weak"` schedule can be walked. A `"feasible"` one also keeps every capacity, and is carried out
                to the second. A `"strong"` one also has everyone out by the deadline.
        """
        if rules not in _RULES:
            raise InputError(unknown("set of rules", rules, _RULES))
        return next((fault for fault in self._faults() if fault.rule in _RULES[rules]), None)

    def routes(self) -> list[Journey]:
        """Give a `Journey` for each group that travels together. Whoever came to a node first leaves it first."""
        if fault := self.check("weak"):
            raise InputError(f"this schedule has no routes: {fault.message}")
        queues: defaultdict[tuple[str, bool], deque[Journey]] = defaultdict(deque)
        for (node, limited), people in self._starts().items():
            queues[str(self.problem.graph.ids[node]), limited].append(
                Journey(people, self.problem.graph.ids[node], (), limited)
            )
        walking: defaultdict[int, list[Journey]] = defaultdict(list)
        for second, _, leaving in self._seconds():
            for group in walking.pop(second, ()):
                queues[str(group.moves[-1].target), group.limited].append(group)
            for move in leaving:
                queue, wanted = queues[str(move.source), move.limited], move.people
                while wanted:
                    group = queue.popleft()
                    if group.people > wanted:
                        queue.appendleft(group._replace(people=group.people - wanted))
                    going = min(group.people, wanted)
                    walking[move.arrival].append(group._replace(people=going, moves=(*group.moves, move)))
                    wanted -= going
        return [
            group._replace(moves=tuple(move._replace(people=group.people) for move in group.moves))
            for group in itertools.chain(*queues.values())
        ]

    def _starts(self) -> Counter[tuple[int, bool]]:
        """How many start at each node, without and with limited mobility."""
        return Counter(
            {
                (int(node), limited): int(people[node])
                for limited, people in self.problem.classes.items()
                for node in np.flatnonzero(people)
            }
        )

    def _seconds(self) -> Iterator[tuple[int, list[Move], list[Move]]]:
        """Each second in which something happens, the moves that have just ended, and those that begin."""
        ending, beginning = defaultdict(list), defaultdict(list)
        for move in self.moves:
            if move.second < 0 or move.people < 0:
                raise InputError(f"{move}: a move's second and people cannot be negative")
            ending[move.arrival].append(move)
            beginning[move.second].append(move)
        for second in sorted({*ending, *beginning}):
            yield second, ending[second], beginning[second]

    def _faults(self) -> Iterator[Fault]:
        problem, graph, standing = self.problem, self.problem.graph, self._starts()
        for second, arriving, leaving in self._seconds():
            for move in arriving:
                standing[graph.index(move.target), move.limited] += move.people
            for name in dict.fromkeys(move.target for move in arriving):
                node = graph.index(name)
                if (there := standing[node, False] + standing[node, True]) > problem.capacity[node]:
                    text = f"after {second} s, {there} stand in node {name!r}, which holds {problem.capacity[node]}"
                    yield Fault("node-capacity", second, text)
            passing: Counter[int] = Counter()
            for move in leaving:
                for rule, text in self._broken_by(move, standing, passing):
                    yield Fault(rule, second, f"in second {second}, from {move.source!r} to {move.target!r}: {text}")
        if inside := problem.people.sum() - self.curve()[-1]:
            yield Fault("left-inside", problem.deadline, f"after {problem.deadline} s, {inside} are still inside")

    def _broken_by(
        self, move: Move, standing: Counter[tuple[int, bool]], passing: Counter[int]
    ) -> Iterator[tuple[str, str]]:
        """The rules that a move breaks. It is taken from those `standing`, and added to those `passing` its edge."""
        problem, graph = self.problem, self.problem.graph
        here, there = graph.index(move.source), graph.index(move.target)
        if (arc := graph.arc_between(here, there)) < 0:
            yield "no-edge", "no edge joins them"
            return
        if graph.is_exit[here]:
            yield "leaves-exit", "nobody comes back in from an exit"
        if move.people > standing[here, move.limited]:
            yield "nobody-there", f"{move.people} set off, and only {standing[here, move.limited]} stand there"
        if (taken := move.arrival - move.second) != problem.walk[arc]:
            rule = "too-fast" if taken < problem.walk[arc] else "lingers"
            yield rule, f"the walk takes {problem.walk[arc]} s, not {taken}"
        standing[here, move.limited] -= move.people
        passing[arc >> 1] += move.people
        if passing[arc >> 1] > (allowed := allowance(graph.flow[arc], move.second)):
            yield "edge-capacity", f"{passing[arc >> 1]} take the edge, which lets {allowed} through"
        if np.isinf(problem.lengths[arc]):
            yield "closed-node", "one of the two is closed"
        if move.limited and problem.barred(True)[arc]:
            yield "stairs", "people of limited mobility cannot take stairs"
