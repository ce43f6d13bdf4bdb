"""The C-CASTERS paper's method in plain Python: dictionaries, and a fresh solve for every route.

Each solve is one backward sweep, which is kinder than the paper's sweeps until nothing changes.
"""

import itertools
import math
from collections import Counter
from fractions import Fraction

from tests.reference import distance
from tests.value_iteration import chance_of_meeting, harm_table, neighbours, rewards


class Ledger:
    def __init__(self, building, people, threats, horizon, reward="steps", gamma=0.75, risk="largest"):
        self.horizon, self.gamma, self.waiting = horizon, gamma, {node: n for node, n in people.items() if n}
        self.reward, moves = rewards(building, reward), neighbours(building)
        seconds = horizon + max(math.ceil(edge.time) for edge in building.edges) + 1
        tables = [harm_table(building, node, seconds) for node in threats]
        harm = {place: max(table[place] for table in tables) for place in tables[0]}
        exits = [node.id for node in building.nodes if node.kind == "exit"]
        self.options = {
            (v, t): {(u, t + d): chance_of_meeting(harm, v, u, t, d, risk) for u, d in [(v, 1), *moves[v]]}
            for t in reversed(range(horizon))
            for v in moves
            if v not in exits
        }
        self.needs = {
            here: [(there, self._places(here, there)) for there in options] for here, options in self.options.items()
        }
        self.free = Counter()
        for t in range(horizon):
            for node in building.nodes:
                self.free[node.id, t] = (node.capacity or 10**9) - people.get(node.id, 0)
            for edge in building.edges:
                flow = Fraction(str(edge.flow))
                door = math.floor((t + 1) * flow) - math.floor(t * flow)
                self.free[frozenset((edge.source, edge.target)), t] = door

        def priority(node):
            return [min(distance(building, end, node, "time") for end in ends) for ends in (exits, threats)]

        self.order = sorted(self.waiting, key=priority)

    def turns(self):
        """Nodes in rounds, each with its own people's places given back, until everyone has a route."""
        while any(self.waiting.values()):
            for node in self.order:
                if self.waiting[node]:
                    self._hold(node, -1)
                    yield node
                    self._hold(node, 1)

    def _hold(self, node, sign):
        for t in range(self.horizon):
            self.free[node, t] -= sign * self.waiting[node]

    def _places(self, here, there):
        door = [(frozenset((here[0], there[0])), here[1])] if here[0] != there[0] else []
        return door + [there] * (there[1] < self.horizon)

    def _q(self, here, there, ahead):
        p = self.options[here][there]
        return (1 - p) * (self.reward[here[0], there[0]] + self.gamma * ahead) - 10 * p

    def best_route(self, node):
        value, choice, full = {}, {}, {place for place, free in self.free.items() if free <= 0}
        for here, needs in self.needs.items():
            best = -math.inf
            for there, places in needs:
                if full.isdisjoint(places) and (q := self._q(here, there, value.get(there, 0))) > best:
                    best, choice[here] = q, there
            value[here] = best
        route = [(node, 0)]
        while route[-1] in choice:
            route.append(choice[route[-1]])
        return route

    def value(self, route):
        value = 0
        for here, there in reversed(list(itertools.pairwise(route))):
            value = self._q(here, there, value)
        return value

    def book(self, route):
        """As many as fit; says how many."""
        places = [route[0], *(place for pair in itertools.pairwise(route) for place in self._places(*pair))]
        going = min(self.waiting[route[0][0]], *(self.free[place] for place in places))
        self.free.subtract(dict.fromkeys(places, going))
        self.waiting[route[0][0]] -= going
        return going

    def plan(self):
        return [(self.book(route := self.best_route(node)), route) for node in self.turns()]
