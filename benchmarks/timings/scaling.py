"""How a rollout grows with the head count and with the building: `nearest-exit` against `sweep`, set-up apart."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

import evacgym
from benchmarks.measure import Row, in_turn, on_one_core, under
from evacgym.rollout import crowd
from evacgym.rollout.play import play_compiled
from evacgym.rollout.resolve import resolve
from evacgym.scenario.world import make_world
from evacgym.sim.episode import seed_key

HORIZON = 20  # short enough that every episode here runs to it


def prepare(building: evacgym.Building, per_node: int, episodes: int) -> tuple[Callable[[], Any], int]:
    """A compiled run, and the bytes that a compiled chunk of 128 episodes needs, its tables included."""
    roomy = building.to_dict()
    for node in roomy["nodes"]:
        node["capacity"] = node.get("capacity") and node["capacity"] * per_node // 10
    scenario = evacgym.load_scenario(evacgym.Building(**roomy), {"horizon": HORIZON, "crowd.per_node": per_node})
    world, policy = make_world(scenario), resolve("nearest-exit", scenario)
    memory = policy.start(scenario)
    run = partial(crowd.run, world, policy, memory, episodes, 0)
    if (run().seconds < HORIZON).all():
        raise AssertionError("the episodes end early, so their times cannot be compared")
    ready, outcomes = (
        crowd.crowd_rollout(world, policy, memory),
        jax.jit(lambda *given: play_compiled(policy.act, *given).outcomes),
    )
    chunk = outcomes.lower(ready.game, ready.memory, seed_key(0), np.arange(128))
    sizes = chunk.compile().memory_analysis()
    return run, sizes.argument_size_in_bytes + sizes.temp_size_in_bytes + sizes.output_size_in_bytes


def tree(halls: int) -> evacgym.Building:
    """Each hall has two rooms and leads to two more halls. The first leads out."""
    nodes, links = [{"id": "exit", "kind": "exit"}], []
    for hall in range(halls):
        nodes += [{"id": f"hall-{hall}", "kind": "hall"}, *({"id": f"{side}-{hall}", "kind": "room"} for side in "ab")]
        onward = f"hall-{(hall - 1) // 2}" if hall else "exit"
        links += [(f"hall-{hall}", other) for other in (onward, f"a-{hall}", f"b-{hall}")]
    return evacgym.Building(nodes=nodes, edges=[{"source": a, "target": b, "time": 3, "flow": 2} for a, b in links])


def a_step_in_a_tree(halls: int, episodes: int = 4096) -> tuple[Callable[[], Any], int]:
    """A compiled run against a patrol, and the steps that it takes."""
    scenario = evacgym.load_scenario(tree(halls), {"horizon": HORIZON, "threat.kind": "patrol"})
    policy = resolve("nearest-exit", scenario)
    run = partial(crowd.run, make_world(scenario), policy, policy.start(scenario), episodes, 0)
    return run, run().seconds.sum()


def trees() -> Iterator[Row]:
    (small, few), (large, many) = a_step_in_a_tree(20), a_step_in_a_tree(200)
    yield under("A tree of 200 halls against 20, time of a step", ratio(small, large) * few / many, 13, "×")


def ratio(small: Callable[[], Any], large: Callable[[], Any]) -> float:
    few, many = in_turn(small, large)
    return many.median / few.median


def rows() -> Iterator[Row]:
    school = evacgym.load_building("acyclic-school")
    few, many = (prepare(school, per_node, 65_536)[0] for per_node in (10, 100))
    yield under("3,300 people against 330, time", ratio(few, many), 1.2, "×")
    yield from on_one_core(trees)
    for nodes in (50, 200):
        small, large = (prepare(evacgym.generate_building(0, nodes=n), 10, 4096) for n in (nodes, 10 * nodes))
        yield under(f"{10 * nodes:,} nodes against {nodes}, time", ratio(small[0], large[0]), 15, "×")
        yield under(f"{10 * nodes:,} nodes against {nodes}, memory", large[1] / small[1], 15, "×")
