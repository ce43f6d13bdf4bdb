"""The least cost of a flow through a network in layers, where anyone may always stay."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from evacgym.building.graph import UNLIMITED


class Links(NamedTuple):
    """Each vertex has a link with no limit."""

    tail: Int[np.ndarray, "seconds links"]
    head: Int[np.ndarray, "seconds links"]
    cost: Int[np.ndarray, "seconds links"]
    limit: Int[np.ndarray, "seconds links"]


def least_cost(links: Links, phases: tuple[slice, ...], people: Int[np.ndarray, " first"], sink: int) -> int:
    """Of taking the `people` at the first vertices to the `sink`, which is the last.

    A second's links are in `phases`, and each leads to a later phase or second. Most can be left out unsolved: those
    that nobody can reach, and those that cost as much as taking only unlimited links from there on.
    """
    tail, head, cost, limit = links
    layers, free = [(second, phase) for second in range(len(tail)) for phase in phases], limit >= UNLIMITED
    cost = np.where(limit > 0, cost, 2**40)
    alone, staying = np.full(sink + 1, 2**60), np.full(sink + 1, 2**60)
    alone[sink] = staying[sink] = 0
    for layer in reversed(layers):
        np.minimum.at(alone, tail[layer], cost[layer] + alone[head[layer]])
        np.minimum.at(staying, tail[layer], np.where(free[layer], cost[layer] + staying[head[layer]], 2**60))

    extra, staying = cost + alone[head] - alone[tail], staying - alone
    head, used = np.where(staying[head] == 0, sink, head), (limit > 0) & (free | (extra < staying[tail]))
    reached, sources = np.zeros(sink + 1, bool), np.flatnonzero(people)
    reached[sources] = reached[sink] = True
    for layer in layers:
        used[layer] &= reached[tail[layer]]
        reached[head[layer][used[layer]]] = True

    number, flow = reached.cumsum() - 1, SimpleMinCostFlow()
    limit = np.minimum(limit[used], people.sum())
    flow.add_arcs_with_capacity_and_unit_cost(number[tail[used]], number[head[used]], limit, extra[used])
    flow.set_nodes_supplies(number[np.append(sources, sink)], np.append(people[sources], -people.sum()))
    if (status := flow.solve()) != flow.OPTIMAL:
        raise RuntimeError(f"a minimum-cost flow failed with status {status}")
    return flow.optimal_cost() + int(alone[: len(people)] @ people)
