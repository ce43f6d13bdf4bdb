"""A generated building with other doors, times, capacities and lines of sight.

Generated buildings share a few values of each, and an agent that has met no others does badly in people's own.
"""

import math
from typing import Any

import numpy as np

from evacgym.building.model import Building

_NEAR = 14  # metres, within which two nodes may get a door
_FLOWS = {"exit": (1, 2, 2, 4, 8), "room": (1, 2, 2, 3, 6, 15), "stair": (2, 4, 8), "hall": (3, 6, 20, 20)}
_CAPACITIES = {"room": (15, 30, 60), "hall": (15, 20, 40, 100), "stair": (6, 20, 40)}


def remodel(building: Building, rng: np.random.Generator) -> Building:
    """Each kind of change is made to about half of the buildings."""
    document = building.to_dict()
    nodes, edges = {node["id"]: node for node in document["nodes"]}, document["edges"]
    doors, times, flows, capacities, unlimited, hardness, sight = rng.random(7) < (0.5, 0.4, 0.5, 0.5, 0.3, 0.3, 0.5)
    if doors:
        edges += _more_doors(nodes, edges, rng)
    flow, pace = {kind: int(rng.choice(options)) for kind, options in _FLOWS.items()}, rng.uniform(0.3, 1.3)
    for edge in edges:
        kinds = nodes[edge["source"]]["kind"], nodes[edge["target"]]["kind"]
        if times:
            edge["time"] = int(np.clip(round(edge["time"] * pace * rng.uniform(0.5, 1.5)), 1, 6))
        if flows:
            edge["flow"] = next(flow[kind] for kind in flow if kind in kinds)
    for node in nodes.values():
        if unlimited:
            node["capacity"] = None
        elif capacities and node["kind"] in _CAPACITIES:
            node["capacity"] = int(rng.choice(_CAPACITIES[node["kind"]]))
        if hardness:
            node["hardness"] = None
    return Building.model_validate(document | ({"sight": None} if sight else {}))


def _more_doors(nodes: dict[int, Any], edges: list[Any], rng: np.random.Generator) -> list[dict[str, Any]]:
    """A second one for most exits, and for a few rooms."""
    joined, added = {frozenset((edge["source"], edge["target"])) for edge in edges}, []
    places = {name: (node["x"], node["y"], 100 * node.get("floor", 0)) for name, node in nodes.items()}
    for name, node in nodes.items():
        if rng.random() < {"exit": 0.7, "room": 0.1}.get(node["kind"], 0):
            near = [other for other in nodes if 0 < math.dist(places[name], places[other]) < _NEAR]
            near = [other for other in near if nodes[other]["kind"] == "hall" and {name, other} not in joined]
            added += [{"source": int(hall), "target": name, "time": 3, "flow": 2} for hall in rng.permutation(near)[:1]]
    return added
