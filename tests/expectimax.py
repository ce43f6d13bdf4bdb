"""The best that people can do against a patrol or a random walk, by trying everything, from the rules alone.

It is for a threat whose reach is 0. A threat is (node, the node it came from, its arc, seconds there), and a person is
(node, arc, seconds left on it).
"""

import itertools
from collections import Counter
from functools import cache

import numpy as np

import evacgym
from tests.reference import Reference, sees


class Expectimax:
    def __init__(self, scenario, kind, dwell):
        self.scenario, self.kind, self.dwell, self.nodes = scenario, kind, dwell, scenario.building.nodes
        self.rules = Reference(evacgym.load_scenario(scenario, ["crowd.start=rooms", "crowd.per_node=1"]))
        arcs = range(2 * len(scenario.building.edges))
        self.ends, self.walk = [self.rules.ends(arc) for arc in arcs], [self.rules.walk(arc, 1) for arc in arcs]
        self.arcs = [[arc for arc in arcs if self.ends[arc][0] == node.id] for node in self.nodes]
        self.allowance = cache(self.rules.allowance)

    def choices(self, node, previous, stayed):
        if self.kind == "random-walk":
            return [(node, None, None, 0)] + [(node, None, arc, 0) for arc in self.arcs[node]]
        inside = [arc for arc in self.arcs[node] if self.nodes[self.ends[arc][1]].kind != "exit"]
        if self.nodes[node].kind == "room" and previous is not None and stayed < self.dwell:
            return [(node, previous, None, stayed)]
        return [(node, None, arc, 0) for arc in [a for a in inside if self.ends[a][1] != previous] or inside]

    def after(self, node, previous, arc, elapsed):
        if arc is None:
            return self.choices(node, previous, elapsed + 1)
        arrived = elapsed + 1 == self.walk[arc]
        return self.choices(self.ends[arc][1], node, 0) if arrived else [(node, None, arc, elapsed + 1)]

    def from_a_reset(self, value):
        return np.mean([np.mean([value(each) for each in self.choices(node.id, None, 0)]) for node in self.nodes])

    def hits(self, threat, node, arc):
        return threat[0] == node or (arc is not None and threat[2] is not None and arc // 2 == threat[2] // 2)

    def moves(self, t, node, arc, left):
        if arc is not None:
            return [(node, arc, left)]
        return [(node, None, 0)] + [(node, a, self.walk[a]) for a in self.arcs[node] if self.allowance(a, t)]

    def alone(self, every, exposure=0, escape=0):
        """The best return. Between sightings every path is tried, against all that the threat may have done."""

        @cache
        def sighted(t, threat, me):
            return best(t, {threat: 1.0}, me)

        def best(t, chances, me):
            return max(spend(t, chances, *move) for move in self.moves(t, *me))

        def spend(t, chances, node, arc, left):
            total, later = 0.0, Counter()
            for threat, chance in chances.items():
                hit = self.hits(threat, node, arc)
                total -= chance * (hit + exposure * sees(self.scenario.building, threat[0], node))
                for each in () if hit else (following := self.after(*threat)):
                    later[each] += chance / len(following)
            me = (self.ends[arc][1], None, 0) if left == 1 else (node, arc, max(left - 1, 0))
            if self.nodes[me[0]].kind == "exit":
                return total + escape * later.total()
            if t + 1 == self.scenario.horizon:
                return total
            if (t + 1) % every:
                return total + best(t + 1, later, me)
            return total + sum(chance * sighted(t + 1, threat, me) for threat, chance in later.items())

        rooms = [node.id for node in self.nodes if node.kind == "room"]
        return np.mean([self.from_a_reset(lambda threat: sighted(0, threat, (room, None, 0))) for room in rooms])  # noqa: B023

    def late(self, every, delay, exposure=0, escape=0):
        """The best return, by trying every move after all that the person can have been told.

        `chances` has those of the threat's whole pasts, less the cases in which the person was hit.
        """

        def best(t, chances, me):
            taken = max(t - delay, 0) // every * every
            told = {}
            for past, chance in chances.items():
                told.setdefault(past[taken], Counter())[past] = chance
            return sum(max(spend(t, each, *move) for move in self.moves(t, *me)) for each in told.values())

        def spend(t, chances, node, arc, left):
            total, later = 0.0, Counter()
            for past, chance in chances.items():
                hit = self.hits(past[-1], node, arc)
                total -= chance * (hit + exposure * sees(self.scenario.building, past[-1][0], node))
                for each in () if hit else (following := self.after(*past[-1])):
                    later[*past, each] += chance / len(following)
            me = (self.ends[arc][1], None, 0) if left == 1 else (node, arc, max(left - 1, 0))
            if self.nodes[me[0]].kind == "exit":
                return total + escape * later.total()
            return total if t + 1 == self.scenario.horizon else total + best(t + 1, later, me)

        rooms = [node.id for node in self.nodes if node.kind == "room"]
        return np.mean([self.from_a_reset(lambda threat: best(0, {(threat,): 1}, (room, None, 0))) for room in rooms])  # noqa: B023

    def crowd(self):
        """The fewest expected casualties of the whole crowd, with the threat in view every second."""

        @cache
        def value(t, threat, people):
            if t == self.scenario.horizon or not people:
                return 0
            plans = {tuple(sorted(each, key=str)) for each in itertools.product(*(self.moves(t, *me) for me in people))}
            return min(spend(t, threat, plan) for plan in plans if self.fits(t, people, plan))

        def spend(t, threat, people):
            alive = [me for me in people if not self.hits(threat, *me[:2])]
            after = self.arrive(t, alive)
            return len(people) - len(alive) + np.mean([value(t + 1, each, after) for each in self.after(*threat)])

        people = tuple((node, None, 0) for node, count in enumerate(self.scenario.people) for _ in range(count))
        return self.from_a_reset(lambda threat: value(0, threat, people))

    def fits(self, t, before, after):
        setting_off = Counter(me[1] // 2 for me in after if me[1] is not None)
        setting_off.subtract(me[1] // 2 for me in before if me[1] is not None)
        return all(count <= self.allowance(2 * edge, t) for edge, count in setting_off.items())

    def arrive(self, t, people):
        standing, left_by = Counter(me[0] for me in people if me[1] is None), Counter()
        after = [(node, arc, max(left - 1, 0)) for node, arc, left in people if left != 1]
        for node, arc, _ in sorted(me for me in people if me[2] == 1):
            far = self.nodes[self.ends[arc][1]]
            if left_by[arc] == self.allowance(arc, t - self.walk[arc] + 1) or standing[far.id] == far.capacity:
                after.append((node, arc, 1))
                continue
            left_by[arc] += 1
            if far.kind != "exit":
                standing[far.id] += 1
                after.append((far.id, None, 0))
        return tuple(sorted(after, key=str))
