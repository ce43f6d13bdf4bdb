"""`python -m benchmarks.gaps` prints a table of docs/margins.md: how far lookout can be from the best crowd policy."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import evacgym
from evacgym.core.forks import cores
from evacgym.core.statistics import percent_above

PATROL = "threat.kind=patrol", "sightings.every=1"
BUNDLED, GENERATED = ("acyclic-school", "cyclic-school", "hospital"), 20
EPISODES, EPISODES_A_BUILDING = 256, 32


def figures(source: str, episodes: int, seed: int) -> np.ndarray:
    """For each episode: the hindsight bound, the causal bound, and lookout's expected and counted casualties."""
    result = evacgym.compare(evacgym.load_scenario(source, PATROL), ["lookout"], episodes=episodes, seed=seed)
    assert result.causal
    counted = result.outcomes["lookout"].casualties
    return np.array([result.bound, result.causal.bound, result.causal.expected["lookout"], counted])


def row(case: str, samples: np.ndarray) -> str:
    _, bound, expected, counted = samples
    means = [f"{mean:.2f}" for mean in samples.mean(axis=1)]
    return f"| {case} | {' | '.join(means)} | {expected.std() / counted.std():.2f} | {percent_above(expected, bound)} |"


def table() -> Iterator[str]:
    yield "| Building | Hindsight bound | Causal bound | Expected | Counted | Spread | Gap, % |"
    yield "|---|--:|--:|--:|--:|--:|--:|"
    # Each generated building has a seed of its own, so that their episodes are independent.
    cases = [(name, EPISODES, 0) for name in BUNDLED]
    cases += [(f"generated-test-{number}", EPISODES_A_BUILDING, number) for number in range(GENERATED)]
    with ProcessPoolExecutor(min(cores(), 4), get_context("spawn")) as pool:
        results = pool.map(figures, *zip(*cases, strict=True))
        for name in BUNDLED:
            yield row(name, next(results))
        # Episode n of all the buildings is one sample of their mean.
        yield row(f"generated-test-0 to {GENERATED - 1}", np.mean(list(results), axis=0))


if __name__ == "__main__":
    for line in table():
        print(line, flush=True)
