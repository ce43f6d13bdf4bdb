"""A whole `compare` without the bound, against SimPy and Numba: acyclic school, 330 people, a 40 s horizon."""

from collections.abc import Iterator

import evacgym
from benchmarks.measure import Row, at_least, fresh_process, timed, under
from benchmarks.yardsticks import make_tables, numba_episodes, simpy_episodes
from evacgym.core.statistics import estimate

EPISODES, SIMPY_EPISODES = 65_536, 100


def rows() -> Iterator[Row]:
    scenario = evacgym.load_scenario("acyclic-school", ["horizon=40"])
    tables = make_tables(scenario)

    def ours() -> dict:
        return evacgym.compare(scenario, ["nearest-exit"], episodes=EPISODES, bound=False).summary()

    timing = timed(ours)
    means = ours()["policies"]["nearest-exit"]
    steps = means["seconds"] * EPISODES  # of unfinished episodes only
    yield Row("evacgym, steps a second", timing.rate(steps))
    yield Row("evacgym, compile time", f"{timing.first - timing.median:.1f} s")

    for name, engine, episodes, target in [
        ("SimPy", simpy_episodes, SIMPY_EPISODES, 500),
        ("Numba on one core", numba_episodes, EPISODES, 1),
    ]:
        theirs = timed(lambda: engine(tables, episodes))  # noqa: B023
        casualties, _, seconds = engine(tables, episodes).T
        mean, margin = estimate(casualties)
        if abs(mean - means["casualties"]) > 3 * (margin or 0):
            raise AssertionError(f"{name} simulates another world: {mean} casualties against {means['casualties']}")
        yield Row(f"{name}, steps a second", theirs.rate(seconds.sum()))
        yield at_least(f"evacgym against {name}", steps / timing.median / (seconds.sum() / theirs.median), target)

    command = "-m", "evacgym", "compare", "acyclic-school"
    yield under("Four policies, 256 episodes and the bound, cold", fresh_process(*command).seconds, 30, "s")
    many = fresh_process(*command, "--episodes", "100000", "--no-bound")
    yield under(f"Four policies, 100,000 episodes ({many.seconds:.0f} s), peak memory", many.gigabytes, 2, "GB")
    yield under("`import evacgym`", fresh_process("-c", "import evacgym").seconds, 1, "s")
    yield under("`evacgym --help`", fresh_process("-m", "evacgym", "--help").seconds, 1, "s")
