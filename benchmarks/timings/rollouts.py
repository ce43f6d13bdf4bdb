"""A whole `compare` without the bound, against Numba and SimPy, core for core, on the acyclic school as bundled."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import evacgym
from benchmarks.measure import Row, at_least, fresh_process, in_turn, on_one_core, under
from benchmarks.yardsticks import make_tables, numba_on_every_core, simpy_episodes
from evacgym.core.forks import cores
from evacgym.core.statistics import estimate

EPISODES = 65_536


def against(where: str, rivals: dict[str, tuple[Callable[..., np.ndarray], int, float | None]]) -> Iterator[Row]:
    """Each rival has its engine, its episodes and our target. Only the steps of unfinished episodes count."""
    scenario = evacgym.load_scenario("acyclic-school")
    ours = partial(evacgym.compare, scenario, ["nearest-exit"], episodes=EPISODES, bound=False)
    theirs = [partial(engine, make_tables(scenario), episodes) for engine, episodes, _ in rivals.values()]
    own, *timings = in_turn(lambda: ours().summary(), *theirs)
    means = ours().summary()["policies"]["nearest-exit"]
    steps = means["seconds"] * EPISODES
    yield Row(f"`compare` on {where}, steps a second", own.rate(steps))
    for (name, (*_, target)), run, timing in zip(rivals.items(), theirs, timings, strict=True):
        casualties, _, seconds = run().T
        mean, margin = estimate(casualties)
        if abs(mean - means["casualties"]) > 3 * (margin or 0):
            raise AssertionError(f"{name} simulates another world: {mean} casualties against {means['casualties']}")
        yield Row(f"{name} on {where}, steps a second", timing.rate(seconds.sum()))
        yield at_least("`compare` against it", steps / own.median / (seconds.sum() / timing.median), target)


def alone() -> Iterator[Row]:
    rivals = {
        "Numba": (numba_on_every_core, EPISODES, 0.5),
        "SimPy with counts": (partial(simpy_episodes, counts=True), 1000, None),
        "SimPy with a process a person": (simpy_episodes, 100, None),
    }
    yield from against("one core", rivals)


def rows() -> Iterator[Row]:
    yield from on_one_core(alone)
    yield from against(f"{cores()} cores", {"Numba": (numba_on_every_core, EPISODES, 0.5)})
    command = "-m", "evacgym", "compare", "acyclic-school"
    yield under("Four policies, 256 episodes and the bound, cold", fresh_process(*command).seconds, 30, "s")
    many = fresh_process(*command, "--episodes", "100000", "--no-bound")
    yield under(f"Four policies, 100,000 episodes ({many.seconds:.0f} s), peak memory", many.gigabytes, 2, "GB")
    yield under("`import evacgym`", fresh_process("-c", "import evacgym").seconds, 1, "s")
    yield under("`evacgym --help`", fresh_process("-m", "evacgym", "--help").seconds, 1, "s")
