"""The ASTERS paper's method in plain Python: dictionaries, and repeated sweeps until nothing changes."""

import math
from collections import defaultdict

from tests.reference import distance, sees


def neighbours(building):
    found = defaultdict(list)
    for edge in building.edges:
        found[edge.source].append((edge.target, math.ceil(edge.time)))
        found[edge.target].append((edge.source, math.ceil(edge.time)))
    return found


def harm_table(building, seen_at, seconds):
    moves, place = neighbours(building), defaultdict(float, {(seen_at, 0): 1.0})
    for t in range(seconds):
        for node in moves:
            share = place[node, t] / (len(moves[node]) + 1)
            for there, time in [(node, 1), *moves[node]]:
                place[there, t + time] += share
                for lag in range(1, time):
                    place[frozenset((node, there)), t + lag] += share
    near = {
        node: [other for other in moves if sees(building, node, other)] + [frozenset((node, to)) for to, _ in edges]
        for node, edges in moves.items()
    }
    return {(node, t): max(place[each, t] for each in near[node]) for node in moves for t in range(seconds)}


def rewards(building, kind="shaped", alpha=0.75):
    exits = [node.id for node in building.nodes if node.kind == "exit"]
    usual = {"room": 4, "exit": 8}
    hard = {node.id: usual.get(node.kind, 0) if node.hardness is None else node.hardness for node in building.nodes}
    tau = {node: min(distance(building, node, door, "time") for door in exits) for node in hard}
    rooms, moves, table = {node.id for node in building.nodes if node.kind == "room"}, neighbours(building), {}
    for v in hard:
        for u in [v, *(there for there, _ in moves[v])]:
            if u in exits:
                table[v, u] = 10
            elif kind == "steps":
                table[v, u] = 1 if hard[u] > hard[v] or tau[u] < tau[v] or (u == v and v in rooms) else -1
            else:
                table[v, u] = alpha * (hard[u] - hard[v]) / (max(hard.values()) - min(hard.values()))
                table[v, u] += (1 - alpha) * (tau[v] - tau[u]) / (max(tau.values()) - min(tau.values()))
    return table


def chance_of_meeting(harm, v, u, t, d, risk):
    each = [max(harm[v, s], harm[u, s]) for s in range(t + 1, t + d + 1)]
    return max(each) if risk == "largest" else 1 - math.prod(1 - p for p in each)


def value_iteration(building, reward, seen_at, horizon, tolerance=1e-4, risk="largest", stay=1, values="exact"):
    moves = neighbours(building)
    harm = harm_table(building, seen_at, horizon + max(stay, *(math.ceil(edge.time) for edge in building.edges)) + 1)
    options = {
        (v, t): [
            (chance_of_meeting(harm, v, u, t, d, risk), reward[v, u], (u, t + d)) for u, d in [(v, stay), *moves[v]]
        ]
        for v in (node.id for node in building.nodes if node.kind != "exit")
        for t in range(horizon)
    }
    value, change = defaultdict(float), math.inf
    while change > tolerance:
        change = 0
        for state, choices in options.items():
            best = max((1 - p) * (gain + 0.75 * value[after]) - 10 * p for p, gain, after in choices)
            if values == "exact" or best > value[state]:
                change, value[state] = max(change, abs(best - value[state])), best
    return value
