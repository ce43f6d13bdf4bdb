"""Who sees whom, where the file does not say."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

from evacgym.building.parts import Edge, Node

Groups = Sequence[Sequence[int | str]]

_STRAIGHT = math.radians(10)


def straight_runs(nodes: Sequence[Node], edges: Sequence[Edge]) -> Groups:
    """The halls that lie in one line.

    Neighbouring halls always see each other, which is all that is left where positions are missing.
    """
    halls = {str(node.id): node for node in nodes if node.kind == "hall"}
    neighbours: dict[str, list[str]] = defaultdict(list)
    for edge in edges:
        if (source := str(edge.source)) in halls and (target := str(edge.target)) in halls:
            neighbours[source].append(target)
            neighbours[target].append(source)

    def extend(run: list[str]) -> None:
        heading = _heading(halls[run[-2]], halls[run[-1]])
        while True:
            turns = {name: _turn(heading, _heading(halls[run[-1]], halls[name])) for name in neighbours[run[-1]]}
            ahead = [name for name, turn in turns.items() if turn <= _STRAIGHT]
            if not ahead:
                return
            run.append(min(ahead, key=turns.__getitem__))

    runs = []
    covered: set[frozenset[str]] = set()
    for source, targets in neighbours.items():
        for target in targets:
            if frozenset((source, target)) not in covered:
                run = [source, target]
                extend(run)
                run.reverse()
                extend(run)
                covered.update(map(frozenset, itertools.pairwise(run)))
                runs.append([halls[name].id for name in run])
    return runs


def _heading(start: Node, end: Node) -> float | None:
    if start.x is None or start.y is None or end.x is None or end.y is None:
        return None
    if start.floor != end.floor or (start.x, start.y) == (end.x, end.y):
        return None
    return math.atan2(end.y - start.y, end.x - start.x)


def _turn(before: float | None, after: float | None) -> float:
    return math.inf if before is None or after is None else abs(math.remainder(after - before, math.tau))
