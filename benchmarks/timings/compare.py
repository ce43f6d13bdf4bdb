"""A whole `compare` without the bound, beside Numba and SimPy on one core. Only steps of unfinished episodes count."""

from collections.abc import Iterator
from functools import partial

import evacgym
from benchmarks.measure import Figure, Row, Size, in_turn, on_one_core
from benchmarks.yardsticks import make_tables, numba_episodes, require_same_mean, simpy_episodes


def speeds(size: Size) -> Iterator[Row]:
    scenario = evacgym.load_scenario("acyclic-school")
    tables = make_tables(scenario)
    episodes = size.pick(65_536, 64)

    def ours() -> dict[str, float]:
        result = evacgym.compare(scenario, ["nearest-exit"], episodes=episodes, bound=False)
        return result.summary()["policies"]["nearest-exit"]

    rivals = {
        "Numba": partial(numba_episodes, tables, episodes),
        "SimPy, moving counts": partial(simpy_episodes, tables, size.pick(1000, 16), counts=True),
        "SimPy, a process a person": partial(simpy_episodes, tables, size.pick(100, 8)),
    }
    own, *others = in_turn(size, ours, *rivals.values())
    means = ours()
    yield {"Engine": "`compare`", "Steps a second": Figure(means["seconds"] * episodes / own.median)}
    for (name, play), timing in zip(rivals.items(), others, strict=True):
        casualties, _, seconds = play().T
        require_same_mean(name, casualties, means["casualties"], episodes)
        yield {"Engine": name, "Steps a second": Figure(seconds.sum() / timing.median)}


def rows(size: Size) -> list[Row]:
    return on_one_core(size, speeds)
