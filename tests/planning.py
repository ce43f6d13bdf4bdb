"""Problems that the planners' tests share."""

import numpy as np

from evacgym import Building
from evacgym.solvers.flows.problem import Problem
from tests.worlds import random_building


def figure_one():
    """Figure 1 of BB_Evac, rebuilt from its text. Of the flows only that from 10 to 7 is known, and all take it."""
    people = (1, 2, 3, 6, 8, 9, 10)
    nodes = [{"id": v, "kind": "exit" if v in (4, 7) else "hall", "people": int(v in people)} for v in range(1, 11)]
    times = {(1, 5): 2, (5, 4): 2, (8, 5): 2, (6, 3): 2, (2, 9): 2}
    times |= dict.fromkeys([(1, 2), (2, 3), (3, 7), (3, 10), (10, 7), (9, 10), (6, 10), (8, 9)], 1)
    return Building(
        nodes=nodes, edges=[{"source": a, "target": b, "time": t, "flow": 2} for (a, b), t in times.items()]
    )


def full_building(seed):
    """A random building in which every node that has a capacity starts full."""
    data = random_building(seed).to_dict()
    for node in data["nodes"]:
        if "capacity" in node:
            node["people"] = node["capacity"]
    return Building(**data)


def problem_of(building, deadline, **keys):
    return Problem(building.graph, np.array([node.people for node in building.nodes]), deadline, **keys)
