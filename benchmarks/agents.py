"""`python -m benchmarks.agents [RUN]` prints the table of docs/margins.md for a crowd's agent, by default gnn-dqn-v1.

No building here is among those of the config `guidance-v1`.
"""

import multiprocessing
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import evacgym
from benchmarks.margins import EPISODES_A_BUILDING, RIVALS, TEST_BUILDINGS, signed
from benchmarks.tuning import best_rivals
from evacgym.rollout.bound import bound
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world

Case = tuple[str, Scenario, tuple[str, ...], int, int]  # its name, and the rivals, episodes and seed
WALKING, OTHERS = ("sweep", "patrol", "random-walk"), ("nearest-exit",)


def cases() -> Iterator[Case]:
    """Where several share a name, the margin is over their means."""
    for number in range(TEST_BUILDINGS):
        name, sample = f"generated-test-{number}", (EPISODES_A_BUILDING, number)
        cameras = {"sightings.cameras": evacgym.place_cameras(name)}
        for kind in WALKING:
            scenario = evacgym.load_scenario(name, best_rivals("generated", kind))
            yield f"Test buildings, {kind}, cameras", evacgym.load_scenario(scenario, cameras), RIVALS, *sample
        yield "Test buildings, fire", evacgym.load_scenario(name, ["threat.kind=fire"]), OTHERS, *sample
    yield (
        "500 nodes, sweep",
        evacgym.load_scenario(evacgym.generate_building(0, split="test", nodes=500)),
        OTHERS,
        32,
        0,
    )


def drills() -> Iterator[Scenario]:
    names = "toy", "ccrp-example", "acyclic-school", "cyclic-school", "hospital"
    buildings = [evacgym.generate_building(number, split="test") for number in range(TEST_BUILDINGS)]
    buildings += [evacgym.generate_building(0, split="test", nodes=nodes) for nodes in (20, 200, 500)]
    return (evacgym.load_scenario(each, {"threat": {"kind": "none"}}) for each in (*names, *buildings))


def measure(agent: str, case: Case) -> dict[str, np.ndarray]:
    _, scenario, rivals, episodes, seed = case
    policies = {name: name for name in rivals} | {"agent": agent}
    result = evacgym.compare(scenario, policies, episodes=episodes, seed=seed, bound=False)
    fewest = bound(scenario, make_world(scenario), episodes, seed)
    return {name: each.casualties for name, each in result.outcomes.items()} | {"bound": fewest}


def left_inside(agent: str, drill: Scenario) -> int:
    return int(evacgym.compare(drill, {"it": agent}, episodes=1, bound=False).outcomes["it"].inside[0])


def row(name: str, found: list[dict[str, np.ndarray]]) -> str:
    lost = found[0] if len(found) == 1 else {key: np.array([each[key].mean() for each in found]) for key in found[0]}
    fewest, ours = lost.pop("bound"), lost.pop("agent")
    best = min(lost, key=lambda rival: lost[rival].mean())
    figures = f"{lost[best].mean():.1f}", f"{ours.mean():.1f}", signed(ours - fewest, lost[best] - fewest)
    return f"| {name} | `{best}` | {' | '.join(figures)} |"


def table(agent: str) -> Iterator[str]:
    listed = list(cases())
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=8) as pool:
        found = pool.map(partial(measure, agent), listed, chunksize=1)
        left = pool.map(partial(left_inside, agent), drills(), chunksize=1)
    yield f"| Case | Best rival | Its casualties | `{agent}` | Avoidable casualties, % |\n|---|---|--:|--:|--:|"
    for name in dict.fromkeys(case[0] for case in listed):
        yield row(name, [each for case, each in zip(listed, found, strict=True) if case[0] == name])
    yield f"\nIn {len(left)} drills it leaves {sum(left)} people inside."


if __name__ == "__main__":
    print("\n".join(table(sys.argv[1] if len(sys.argv) > 1 else "gnn-dqn-v1")))
