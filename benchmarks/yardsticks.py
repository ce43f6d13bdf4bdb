"""Other engines, as baselines: SimPy on persons and on counts, a compiled scalar loop, and a plain automaton.

The first three play `nearest-exit` against `sweep`. They get their routes and sight as ready-made tables, and return
(casualties, exposure, seconds) for each episode.
"""

import math
import random
from collections import defaultdict
from collections.abc import Generator
from typing import Any, NamedTuple

import numba
import numpy as np
import simpy

from evacgym.automaton.rules import INSIDE, SAVED
from evacgym.automaton.world import CellWorld
from evacgym.scenario.model import Scenario


def require_same_mean(engine: str, sample: np.ndarray, mean: float, count: int) -> None:
    """A baseline must simulate the same world. One side gives a sample, and the other its mean of `count` episodes."""
    error = sample.std() * math.sqrt(1 / len(sample) + 1 / count)
    if abs(sample.mean() - mean) > max(4 * error, 1):
        raise AssertionError(f"{engine} simulates another world: the means are {sample.mean()} and {mean}")


class Tables(NamedTuple):
    people: Any
    capacity: Any
    is_exit: Any
    rooms: Any
    spawns: Any
    tail: Any
    head: Any
    walk: Any
    flow: Any  # whole people a second, by edge
    way_out: Any  # the arc from each node
    way_to: Any  # [goal, node]
    seconds: Any
    seen: Any
    deadly: Any
    horizon: int
    dwell: int


def make_tables(scenario: Scenario) -> Tables:
    graph, threat = scenario.building.graph, scenario.threat
    walk, nodes = graph.walk(), np.arange(graph.nodes)
    seconds = graph.all_distances(walk)
    return Tables(
        scenario.people,
        graph.capacity,
        graph.is_exit,
        graph.rooms,
        np.array([graph.index(name) for name in threat.spawn or graph.ids]),
        graph.tail,
        graph.head,
        walk,
        graph.flow[::2] // 1000,
        graph.arcs[nodes, graph.towards(graph.exit_time, walk)],
        graph.arcs[nodes, graph.towards(seconds, walk)],
        seconds,
        graph.sight.toarray(),
        graph.deadly(nodes, threat.reach),
        scenario.horizon,
        threat.dwell,
    )


def simpy_episodes(tables: Tables, episodes: int, *, counts: bool = False) -> np.ndarray:
    lists = Tables(*(each.tolist() if isinstance(each, np.ndarray) else each for each in tables))
    kind = _SimpyCounts if counts else _SimpyEpisode
    return np.array([kind(lists, random.Random(number)).run() for number in range(episodes)])


class _SimpyEpisode:
    """A process a person, woken once a second, with plain counters for doors and rooms, which beat SimPy's resources.

    Arrivals are settled in the order in which people wake, not by edge, which matters only at a full node.
    """

    def __init__(self, tables: Tables, rng: random.Random) -> None:
        self.tables, self.rng, self.env = tables, rng, simpy.Environment()
        self.standing, self.inside = list(tables.people), sum(tables.people)
        self.casualties = self.exposure = self.seconds = 0

    def run(self) -> tuple[int, int, int]:
        threat = self.env.process(self.threat())
        for process in self.crowd():
            self.env.process(process)
        self.env.run(threat)
        return self.casualties, self.exposure, self.seconds

    def crowd(self) -> list[Generator[simpy.Event, None, None]]:
        return [self.person(node) for node, count in enumerate(self.tables.people) for _ in range(count)]

    def threat(self) -> Generator[simpy.Event, None, None]:
        tables, node = self.tables, self.rng.choice(self.tables.spawns)
        unvisited = [room for room in tables.rooms if room != node]
        while True:
            [room] = self.rng.choices(unvisited, [tables.seconds[node][each] ** -2 for each in unvisited])
            unvisited.remove(room)
            moves = []
            while node != room:
                arc = tables.way_to[room][node]
                moves += [(node, arc // 2)] * tables.walk[arc]
                node = tables.head[arc]
            for at, self.edge in moves + [(room, -1)] * tables.dwell:
                if not self.inside or self.seconds == tables.horizon:
                    return
                self.seen, self.deadly, self.doors = tables.seen[at], tables.deadly[at], list(tables.flow)
                self.seconds += 1
                yield self.env.timeout(1)

    def person(self, node: int) -> Generator[simpy.Event, None, None]:
        tables, edge, left = self.tables, -2, 0
        while True:
            arc = tables.way_out[node]
            if edge < 0 and self.doors[arc // 2]:
                edge, left = arc // 2, tables.walk[arc]
                self.doors[edge] -= 1
                self.standing[node] -= 1
            self.exposure += self.seen[node]
            if self.deadly[node] or edge == self.edge:
                self.casualties += 1
                self.standing[node] -= edge < 0
                break
            left -= 1
            if edge >= 0 and left <= 0 and self.standing[tables.head[arc]] < tables.capacity[tables.head[arc]]:
                node, edge = tables.head[arc], -2
                if tables.is_exit[node]:
                    break
                self.standing[node] += 1
            yield self.env.timeout(1)
        self.inside -= 1


class _SimpyCounts(_SimpyEpisode):
    """One process for the whole crowd, which moves the groups that set off together."""

    def crowd(self) -> list[Generator[simpy.Event, None, None]]:
        return [self.everyone()]

    def everyone(self) -> Generator[simpy.Event, None, None]:
        tables, standing, groups = self.tables, self.standing, []
        while True:
            hit = 0
            for node, count in enumerate(standing):
                if count:
                    arc = tables.way_out[node]
                    going = min(count, tables.flow[arc // 2])
                    groups.append((arc, self.seconds + tables.walk[arc] - 1, going))
                    self.exposure += (count - going) * self.seen[node]
                    hit += (count - going) * self.deadly[node]
                    standing[node] = 0 if self.deadly[node] else count - going
            walking, groups = groups, []
            for arc, due, count in walking:
                tail, head = tables.tail[arc], tables.head[arc]
                self.exposure += count * self.seen[tail]
                if self.deadly[tail] or arc // 2 == self.edge:
                    hit += count
                    continue
                entering = min(count, tables.capacity[head] - standing[head]) if due <= self.seconds else 0
                if tables.is_exit[head]:
                    self.inside -= entering
                else:
                    standing[head] += entering
                if count > entering:
                    groups.append((arc, due, count - entering))
            self.casualties += hit
            self.inside -= hit
            yield self.env.timeout(1)


@numba.njit(boundscheck=False)
def numba_episodes(tables: Tables, episodes: int) -> np.ndarray:
    """Counts on one core, with empty nodes and edges skipped and the policy built in."""
    np.random.seed(0)
    results = np.zeros((episodes, 3), np.int64)
    arcs, ring = len(tables.tail), tables.walk.max()
    for number in range(episodes):
        standing, inside = tables.people.copy(), tables.people.sum()
        due = np.zeros((arcs, ring), np.int64)
        on_arc, waiting = np.zeros(arcs, np.int64), np.zeros(arcs, np.int64)
        node = room = tables.spawns[np.random.randint(len(tables.spawns))]
        visited = tables.rooms == node
        threat_arc, left, stay = -1, 0, 0
        for second in range(tables.horizon):
            if threat_arc < 0 and node == room and stay == 0:
                weights = np.cumsum(~visited / np.maximum(tables.seconds[node][tables.rooms], 1) ** 2)
                drawn = np.searchsorted(weights, np.random.random() * weights[-1], side="right")
                room, visited[drawn], stay = tables.rooms[drawn], True, tables.dwell
            if threat_arc < 0 and node != room:
                threat_arc = tables.way_to[room, node]
                left = tables.walk[threat_arc]
            seen, deadly, casualties, exposure = tables.seen[node], tables.deadly[node], 0, 0
            for place in range(len(standing)):
                if standing[place]:
                    arc = tables.way_out[place]
                    going = min(standing[place], tables.flow[arc >> 1])
                    standing[place] -= going
                    on_arc[arc] += going
                    due[arc, (second + tables.walk[arc] - 1) % ring] += going
                    exposure += standing[place] * seen[place]
                    if deadly[place]:
                        casualties += standing[place]
                        standing[place] = 0
            now = second % ring
            for arc in range(arcs):
                if on_arc[arc]:
                    exposure += on_arc[arc] * seen[tables.tail[arc]]
                    if deadly[tables.tail[arc]] or arc >> 1 == threat_arc >> 1:
                        casualties += on_arc[arc]
                        on_arc[arc] = waiting[arc] = due[arc, :] = 0
                        continue
                    head, ready = tables.head[arc], waiting[arc] + due[arc, now]
                    entering = min(ready, tables.flow[arc >> 1], tables.capacity[head] - standing[head])
                    waiting[arc], due[arc, now] = ready - entering, 0
                    on_arc[arc] -= entering
                    if tables.is_exit[head]:
                        inside -= entering
                    else:
                        standing[head] += entering
            if threat_arc < 0:
                stay -= 1
            else:
                left -= 1
                if left == 0:
                    node, threat_arc = tables.head[threat_arc], -1
            inside -= casualties
            results[number, 0] += casualties
            results[number, 1] += exposure
            results[number, 2] += 1
            if inside == 0:
                break
    return results


def plain_automaton(world: CellWorld, horizon: int, episode: int) -> int:
    """How many are saved. The static field is given, and the trail is kept only where it is not faint."""
    start, chance = world.draw(0, episode), random.Random(episode)
    to, pull, fate, herding, decay, (left, entered) = (np.asarray(part).tolist() for part in world.floor(start))
    people = {cell: (cell, 0.0) for cell in start.people.tolist() if fate[cell] == INSIDE}
    trail, saved = {}, 0
    for _ in range(horizon):
        asking = defaultdict(list)
        for cell, (previous, footprint) in people.items():
            weights = [
                0.0
                if target in people and target != cell
                else math.exp(rise + herding * (trail.get(target, 0.0) - footprint * (target == previous)))
                for target, rise in zip(to[cell], pull[cell], strict=True)
            ]
            [target] = chance.choices(to[cell], weights)
            if target != cell:
                asking[target].append(cell)
        for target, rivals in asking.items():
            cell = chance.choice(rivals)
            del people[cell]
            trail[cell] = trail.get(cell, 0.0) + left
            if entered:
                trail[target] = trail.get(target, 0.0) + entered
            saved += fate[target] == SAVED
            if fate[target] == INSIDE:
                people[target] = cell, max(left, 0.0)
        people = {cell: (previous, decay * footprint) for cell, (previous, footprint) in people.items()}
        trail = {cell: decay * mark for cell, mark in trail.items() if abs(mark) > 1e-3}
    return saved
