"""`python -m benchmarks.results` writes docs/results.md: every registered policy on the bundled scenarios."""

import argparse
import multiprocessing
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evacgym import InputError, load_scenario
from evacgym.analysis.intervals import figure_of
from evacgym.configs import SCENARIOS
from evacgym.core import registry
from evacgym.core.errors import unknown
from evacgym.core.forks import cores
from evacgym.core.writing import write_file
from evacgym.rollout import crowd
from evacgym.scenario.model import Scenario

SEED = 0
EPISODES = 128
FEWER, SMALL_NODES = {"lagrangian": 16}, 20  # episodes for a slow policy, but for a building as small as Luh's
LARGE_NODES, LARGE_EPISODES = 1000, 4
BOUND = "hindsight"
_LEFT_OUT = "acyclic-school", "ccrp-example", "toy"  # the leaderboard has the first; the others are worked examples

TITLE = "# Results\n"
INTRODUCTION = """
`python -m benchmarks.results` writes this page of [avoidable casualties](bounds.md), with each bundled scenario's own
settings. Figures are means over {episodes} episodes of seed {seed}, with [95% intervals](comparing.md#intervals).
`lagrangian` plays {fewer} in all but the smallest buildings, and the museum has {large}.
Whoever is still inside at the end counts as safe. The last row is the hindsight bound itself.
"""


class Played(NamedTuple):
    casualties: np.ndarray
    varies: bool = False  # whether the episodes differed in any outcome


# What came of a policy: its episodes, or why there are none. The bound's is its casualties in each episode.
Cell = Played | np.ndarray | str

_scenario = cache(load_scenario)


def measure(source: str, name: str, most: int) -> Cell:
    """One policy, or the bound, on one scenario."""
    from evacgym.envs.bridges.crowd import for_crowd
    from evacgym.rollout.bound import bound
    from evacgym.rollout.resolve import resolve
    from evacgym.scenario.world import make_world

    scenario = _scenario(source)
    nodes = len(scenario.building.nodes)
    episodes = min(
        most, LARGE_EPISODES if nodes > LARGE_NODES else FEWER.get(name, most) if nodes > SMALL_NODES else most
    )
    try:
        world = make_world(scenario)
        if name == BOUND:
            return bound(scenario, world, episodes, SEED)
        policy = for_crowd(resolve(name, scenario))
        outcomes = crowd.run(world, policy, policy.start(scenario), episodes, SEED)
    except InputError:
        return "refuses"
    return Played(outcomes.casualties, any(np.ptp(column) for column in outcomes))


def measure_all(source: str, names: Sequence[str], episodes: int, limit: float) -> dict[str, Cell]:
    """In a process of its own, since a solver that runs over the limit cannot be interrupted from Python."""
    cells: dict[str, Cell] = {}
    waiting = [BOUND, *names]
    while waiting:
        with multiprocessing.get_context("spawn").Pool(1) as worker:
            try:
                while waiting:
                    name, began = waiting.pop(0), time.perf_counter()
                    cells[name] = worker.apply_async(measure, (source, name, episodes)).get(limit)
                    print(f"{source}, {name}: {time.perf_counter() - began:.1f} s", file=sys.stderr)
            except multiprocessing.TimeoutError:
                cells[name] = f"over {limit:g} s"
                print(f"{source}, {name}: {cells[name]}", file=sys.stderr)
    return cells


def table(scenarios: Mapping[str, Scenario], cells: Mapping[str, Mapping[str, Cell]]) -> Iterator[str]:
    """A column for each scenario, and the policies in the order of their results in the first."""
    first = next(iter(cells.values()))

    def shown(source: str, name: str) -> str:
        cell, bound = cells[source][name], cells[source][BOUND]
        if isinstance(cell, str) or isinstance(bound, str):
            return cell if isinstance(cell, str) else "no bound"
        if isinstance(cell, Played):
            avoidable = cell.casualties - bound[: len(cell.casualties)]
            return figure_of(scenarios[source], avoidable, varies=cell.varies).text()
        return figure_of(scenarios[source], cell, "bound").text()

    def rank(name: str) -> float:
        cell = first[name]
        return cell.casualties.mean() if isinstance(cell, Played) else np.inf

    yield _row(["Policy", *(f"`{source}`" for source in cells)])
    yield "|---|" + "--:|" * len(cells)
    for name in [*sorted(first.keys() - {BOUND}, key=lambda name: (rank(name), name)), BOUND]:
        yield _row(["The bound" if name == BOUND else f"`{name}`", *(shown(each, name) for each in cells)])


def _row(values: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, values))} |"


def page(sources: Sequence[str], names: Sequence[str], episodes: int, limit: float) -> str:
    """Scenarios are measured side by side, one to a core, the largest first."""
    scenarios = {source: load_scenario(source) for source in sources}
    order = sorted(scenarios, key=lambda source: -len(scenarios[source].building.nodes))
    with ThreadPoolExecutor(cores()) as threads:
        jobs = {source: threads.submit(measure_all, source, names, episodes, limit) for source in order}
    words = INTRODUCTION.format(episodes=episodes, seed=SEED, fewer=FEWER["lagrangian"], large=LARGE_EPISODES)
    return "\n".join([TITLE + words, *table(scenarios, {source: jobs[source].result() for source in scenarios})]) + "\n"


def main(arguments: Sequence[str]) -> None:
    others = [name for name in SCENARIOS.names() if name not in _LEFT_OUT]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.results", description=__doc__)
    parser.add_argument("--scenarios", nargs="+", default=others, help="only these")
    parser.add_argument("--policies", nargs="+", default=list(registry.POLICIES), help="only these")
    parser.add_argument("--episodes", type=int, default=EPISODES, help="at most")
    parser.add_argument("--limit", type=float, default=90, help="seconds for one policy on one scenario")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "results.md")
    options = parser.parse_args(arguments)
    if strays := [name for name in options.policies if name not in registry.POLICIES]:
        parser.error(unknown("policy", strays[0], registry.POLICIES))
    if options.episodes < 1 or not options.limit > 0:
        parser.error("--episodes and --limit must be positive")
    if options.out.exists() and not (options.out.is_file() and options.out.read_bytes().startswith(TITLE.encode())):
        parser.error(f"{options.out} is not a results page, and would be replaced; choose another --out")
    try:
        write_file(options.out, page(options.scenarios, options.policies, options.episodes, options.limit))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    os.environ.update(JAX_NUM_CPU_DEVICES="1", OMP_NUM_THREADS="1")
    main(sys.argv[1:])
