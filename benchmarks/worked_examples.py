"""`python -m benchmarks.worked_examples` looks for a reading of ASTERS that gives the paper's two worked examples.

It prints the routes under each reading, and then searches readings that the library does not offer.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

import evacgym
from tests.value_iteration import harm_table, neighbours, rewards

HORIZON = 80  # of the wider search, which is past the paper's wait of 60 s
# The risk of a move, from the harm at its two ends in each second from the one in which it begins.
RISKS: dict[str, Callable[[list[tuple[float, float]]], float]] = {
    "largest": lambda harm: max(map(max, harm[1:])),
    "largest, from the start": lambda harm: max(map(max, harm)),
    "compound": lambda harm: 1 - math.prod(1 - max(each) for each in harm[1:]),
    "compound, from the start": lambda harm: 1 - math.prod(1 - max(each) for each in harm),
    "at the start": lambda harm: max(harm[0]),
    "at the end": lambda harm: max(harm[-1]),
    "at the far node": lambda harm: harm[-1][1],
    "at each node in turn": lambda harm: 1 - (1 - harm[0][0]) * (1 - harm[-1][1]),
}


def offered() -> Iterator[str]:
    yield "| `risk` | `stay` | `values` | From N5, threat at N4 | From N4, threat at N1 |\n|---|--:|---|---|---|"
    for risk, stay, values in itertools.product(("largest", "compound"), (1, 10), ("exact", "rising")):
        reading = {"policies.asters": {"risk": risk, "stay": stay, "values": values}}
        routes = [_words(evacgym.route("toy", start, seen_at, reading).route) for start, seen_at in ((5, 4), (4, 1))]
        yield f"| `{risk}` | {stay} | `{values}` | {' | '.join(routes)} |"


def wider() -> Counter[str]:
    """How often each route comes from N5, over more readings and the two values that the paper's figure has lost."""
    toy, found = evacgym.load_building("toy").to_dict(), Counter[str]()
    for far, hardness in itertools.product((4, 6, 8), (1, 3, 5, 7)):
        toy["edges"][0]["time"], toy["nodes"][4]["hardness"] = far, hardness
        building = evacgym.Building(**toy)
        tables = neighbours(building), rewards(building), harm_table(building, 4, HORIZON + 11)
        for reading in itertools.product(RISKS.values(), (1, 10), (-math.inf, 0), (10, 0), (False, True)):
            found[_words(_route(*tables, *reading))] += 1
    return found


def _route(
    moves: dict, reward: dict, harm: dict, risk: Callable, stay: int, least: float, loss: int, by_second: bool
) -> list[int]:
    value, best = defaultdict(float), {}
    for t, v in itertools.product(reversed(range(HORIZON)), (2, 3, 4, 5)):
        q = {}
        for u, d in [(v, stay), *moves[v]]:
            p = risk([(harm[v, s], harm[u, s]) for s in range(t, t + d + 1)])
            q[u, t + d] = (1 - p) * (reward[v, u] + 0.75 ** (d if by_second else 1) * value[u, t + d]) - loss * p
        best[v, t], value[v, t] = max(q, key=q.__getitem__), max(*q.values(), least)
    route = [(5, 0)]
    while route[-1] in best:
        route.append(best[route[-1]])
    return [node for node, _ in route]


def _words(route: list) -> str:
    stops = [(node, len(list(visits))) for node, visits in itertools.groupby(route)]
    words = [f"N{node}" + f" × {count}" * (count > 1) for node, count in stops]
    return ", ".join(words if stops[-1][0] in (1, 6) else [*words[:-1], f"N{stops[-1][0]} for good"])


if __name__ == "__main__":
    print("\n".join(offered()), end="\n\n")
    for route, count in wider().most_common():
        print(count, route)
