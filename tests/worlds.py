"""Small buildings, scenarios and compiled programs that tests share."""

import jax
import numpy as np
import pytest

from evacgym import Building, load_scenario
from evacgym.sim.layout import Size

# Every random building fits this size, so a test compiles once for all of them.
SMALL = Size(nodes=10, rooms=8, arcs=32, actions=10, walk=8)

pure_reset = jax.jit(lambda env, key: env.reset(key))
pure_step = jax.jit(lambda env, state, action: env.step(state, action))


def slow(*values, **options):
    """One slow case of a parametrised test."""
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def building(kinds, edges, sight=(), **node_keys):
    """Nodes 0, 1, ... from letters (room, hall, stair, exit), and edges as (source, target, time, flow)."""
    names = {"r": "room", "h": "hall", "s": "stair", "e": "exit"}
    nodes = [{"id": index, "kind": names[letter]} for index, letter in enumerate(kinds)]
    for key, values in node_keys.items():
        for index, value in values.items():
            nodes[index][key] = value
    edges = [dict(zip(("source", "target", "time", "flow"), edge, strict=True)) for edge in edges]
    return Building(nodes=nodes, edges=edges, sight=sight)


def random_building(seed):
    """Up to 10 nodes, with loops, tight capacities, fractional flows and times, and exits between halls."""
    rng = np.random.default_rng(seed)
    inner, exits = int(rng.integers(3, 9)), int(rng.integers(1, 3))
    kinds = "".join(rng.choice(list("rrhhs"), inner)) + "e" * exits
    pairs = {(int(rng.integers(min(node, inner))), node) for node in range(1, inner + exits)}
    pairs |= {tuple(sorted(map(int, rng.choice(inner + exits, 2, replace=False)))) for _ in range(rng.integers(6))}
    pairs = [pair[:: rng.choice([1, -1])] for pair in rng.permutation(sorted(pairs)).tolist()]
    edges = [(*pair, rng.choice([1, 1, 2, 2.5, 4]), rng.choice([0.3, 0.7, 1, 1.5, 2, 5])) for pair in pairs]
    capacity = {node: int(rng.integers(1, 7)) for node in range(inner) if rng.random() < 0.8}
    people = {node: int(rng.integers(1, capacity.get(node, 9) + 1)) for node in range(inner)}
    sight = [rng.choice(inner + exits, 3, replace=False).tolist() for _ in range(rng.integers(3))]
    return building(kinds, edges, sight, capacity=capacity, people=people)


def random_scenario(seed, kind="patrol", **overrides):
    rng = np.random.default_rng([seed, 1])
    threat = {"kind": kind, "reach": int(rng.integers(3)), "dwell": int(rng.integers(7))}
    settings = {"horizon": 30, "crowd.speed": float(rng.choice([0.5, 0.75, 1, 1.3])), "threat": threat}
    return load_scenario(random_building(seed), settings | overrides)
