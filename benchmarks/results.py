"""`python -m benchmarks.results` writes docs/results.md: every registered policy on the bundled scenarios."""

import argparse
import multiprocessing
import os
import platform
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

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
_ELSEWHERE = "acyclic-school", "ccrp-example"  # the leaderboard has the first, and the second is a drill

TITLE = "# Results\n"
INTRODUCTION = """
These are the [avoidable casualties](bounds.md) of every policy, with the settings that each bundled scenario carries.
`python -m benchmarks.results` writes this page. Figures are means over up to {episodes} episodes of seed {seed}, with
[95% intervals](comparing.md#intervals). `lagrangian` plays {fewer} episodes in all but the
smallest buildings, and the museum has {large}. Whoever is still inside at the horizon counts as safe. The last two
columns are the processor time in `{first}`, compiling included, on {machine}.
"""


class Played(NamedTuple):
    casualties: np.ndarray
    set_up: float
    each: float
    varies: bool = False  # whether the episodes differed in any outcome


# What came of a policy: its episodes, or why there are none. The bound's is its casualties in each episode.
Cell = Played | np.ndarray | str

_scenario = cache(load_scenario)


class _Idle:
    host = True

    def start(self, scenario: Scenario) -> None:
        return None

    def act(self, memory: None, view: Any, key: Any) -> tuple[None, np.ndarray]:
        return None, np.zeros_like(view.walking[:, 0])


def measure(source: str, name: str, most: int) -> Cell:
    """One policy, or the bound, on one scenario."""
    from evacgym.envs.bridges.crowd import for_crowd
    from evacgym.rollout.bound import bound
    from evacgym.rollout.resolve import resolve
    from evacgym.scenario.world import make_world
    from evacgym.sim.layout import scalar

    scenario = _scenario(source)
    nodes = len(scenario.building.nodes)
    episodes = min(
        most, LARGE_EPISODES if nodes > LARGE_NODES else FEWER.get(name, most) if nodes > SMALL_NODES else most
    )
    try:
        world = make_world(scenario)
        if name == BOUND:
            return bound(scenario, world, episodes, SEED)
        policy, first_second = for_crowd(resolve(name, scenario)), world._replace(horizon=scalar(1))
        if policy.host:  # such policies share one compiled simulator, so none pays for it
            crowd.run(first_second, resolve(_Idle()), None, episodes, SEED)
        began = time.process_time()
        memory = policy.start(scenario)
        if not policy.host:
            crowd.run(first_second, policy, memory, episodes, SEED)
        ready = time.process_time()
        outcomes = crowd.run(world, policy, memory, episodes, SEED)
    except InputError:
        return "refuses"
    each = (time.process_time() - ready) / episodes
    return Played(outcomes.casualties, ready - began, each, any(np.ptp(column) for column in outcomes))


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

    yield _row(["Policy", *(f"`{source}`" for source in cells), "Set-up", "An episode"])
    yield "|---|" + "--:|" * (len(cells) + 2)
    for name in [*sorted(first.keys() - {BOUND}, key=lambda name: (rank(name), name)), BOUND]:
        cell = first[name]
        costs = [_duration(cell.set_up), _duration(cell.each)] if isinstance(cell, Played) else ["", ""]
        yield _row(["The bound" if name == BOUND else f"`{name}`", *(shown(each, name) for each in cells), *costs])


def _row(values: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, values))} |"


def _duration(seconds: float) -> str:
    return f"{float(f'{seconds * 1e3:.2g}'):g} ms" if seconds < 1 else f"{seconds:.1f} s"


def page(sources: Sequence[str], names: Sequence[str], episodes: int, limit: float) -> str:
    """Scenarios are measured side by side, one to a core, the largest first."""
    scenarios = {source: load_scenario(source) for source in sources}
    order = sorted(scenarios, key=lambda source: -len(scenarios[source].building.nodes))
    with ThreadPoolExecutor(cores()) as threads:
        jobs = {source: threads.submit(measure_all, source, names, episodes, limit) for source in order}
    machine = f"{platform.machine()} with JAX {version('jax')}"
    words = INTRODUCTION.format(
        episodes=episodes, seed=SEED, fewer=FEWER["lagrangian"], large=LARGE_EPISODES, first=sources[0], machine=machine
    )
    return "\n".join([TITLE + words, *table(scenarios, {source: jobs[source].result() for source in scenarios})]) + "\n"


def main(arguments: Sequence[str]) -> None:
    others = [name for name in SCENARIOS.names() if name not in _ELSEWHERE]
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
    os.environ.update(JAX_ENABLE_COMPILATION_CACHE="false", JAX_NUM_CPU_DEVICES="1", OMP_NUM_THREADS="1")
    main(sys.argv[1:])
