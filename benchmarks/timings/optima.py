"""The exact optima of one evacuee and the causal bound of a crowd, against a patrol, each from a cold start."""

from collections.abc import Iterator
from functools import partial

import evacgym
from benchmarks.measure import Row, Size, cold
from evacgym.envs import make_pure
from evacgym.rollout.regret import CausalBound
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world


def patrolled(size: Size, building: str) -> Scenario:
    overrides = {"threat.kind": "patrol", "horizon": size.pick(300, 10)}
    return evacgym.load_scenario(size.pick(building, "toy"), overrides)


def optimum(size: Size, building: str, **sightings: int) -> float:
    return float(make_pure("Evacuee-v0", patrolled(size, building), sightings=sightings).oracle().value)


def causal_bound(size: Size, building: str) -> None:
    scenario = evacgym.load_scenario(patrolled(size, building), {"sightings.every": 1})
    CausalBound(scenario, make_world(scenario)).bound(size.pick(256, 2), 0, lambda _: None)


def rows(size: Size) -> Iterator[Row]:
    problems = {
        "Sightings every second, cyclic school": partial(optimum, size, "cyclic-school", every=1),
        "Sightings every 10 s": partial(optimum, size, "acyclic-school", every=size.pick(10, 2)),
        "Sightings 5 s late": partial(optimum, size, "acyclic-school", every=1, delay=size.pick(5, 1)),
        "Causal bound, 256 episodes": partial(causal_bound, size, "acyclic-school"),
    }
    for problem, solve in problems.items():
        yield {"Problem": problem, **cold(size, solve).costs()}
