"""`python -m benchmarks.coverage` prints the table of docs/comparing.md: how often a 95% interval holds the truth."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from evacgym.core.statistics import Estimate, Moments, estimate
from evacgym.suite.results.aggregate import iqm, iqm_over_seeds, mean_over_seeds
from evacgym.suite.results.difference import differences
from evacgym.suite.results.runs import Run
from evacgym.suite.sampling import LEVEL_AFTER_STOPPING, blocks_of, sample_until, stratified
from evacgym.suite.tasks import SUITES

TRIALS = 2000
PEOPLE, USUAL, SPREAD = 330, 20, 2.6  # as a good agent's `expected` casualties in the school
SPAN = 59.3  # of the scale of `crowd`
TASKS = [0.5], [0.1, 0.8, 0.9], np.linspace(0.4, 0.8, 9).tolist()  # the mean scores of some sets of tasks

Rng = np.random.Generator
Trial = Callable[[Rng], bool]  # whether one interval held the truth


def casualties(rng: Rng, episodes: int, chance: float, lost: int) -> np.ndarray:
    """Of an agent that fails with this chance, and then loses so many."""
    usual = rng.gamma((USUAL / SPREAD) ** 2, SPREAD**2 / USUAL, episodes)
    return np.where(rng.random(episodes) < chance, lost, usual)


def holds(found: Estimate, truth: float) -> bool:
    return found.low <= truth <= found.high


def fixed(episodes: int, chance: float, lost: int, within: tuple[int, int] | None, rng: Rng) -> bool:
    return holds(estimate(casualties(rng, episodes, chance, lost), within), USUAL + chance * (lost - USUAL))


def stopped(chance: float, lost: int, rng: Rng) -> bool:
    def sampler(numbers: np.ndarray) -> np.ndarray:
        return casualties(rng, len(numbers), chance, lost)

    played = sample_until([lambda: sampler], 0.03 * SPAN, PEOPLE, "", progress=False)
    return holds(stratified(played).estimate((0, PEOPLE), LEVEL_AFTER_STOPPING), USUAL + chance * (lost - USUAL))


def true_scores(rng: Rng, seeds: int, means: Sequence[float], shared: float) -> np.ndarray:
    """This share of the variance is the seed's own, in all its tasks."""
    own, apart = rng.normal(size=(seeds, 1)), rng.normal(size=(seeds, len(means)))
    return means + 0.05 * (np.sqrt(shared) * own + np.sqrt(1 - shared) * apart)


def scored(rng: Rng, seeds: int, means: Sequence[float], shared: float) -> list[list[Estimate]]:
    """All seeds meet the same episodes."""
    scores = true_scores(rng, seeds, means, shared) + rng.normal(0, 0.005, len(means))
    return [[Estimate(score, 0.0098) for score in row] for row in scores]


def of_a_task(seeds: int, rng: Rng) -> bool:
    return holds(mean_over_seeds([score for [score] in scored(rng, seeds, [0.5], 0)]), 0.5)


def of_the_iqm(seeds: int, means: Sequence[float], shared: float) -> Trial:
    truth = iqm(true_scores(np.random.default_rng(1), 100_000, means, shared))
    return lambda rng: holds(iqm_over_seeds(scored(rng, seeds, means, shared)), truth)


def runs_of(seeds: np.ndarray) -> list[Run]:
    """From each seed's casualties in each episode."""
    found = [(Moments.of(played), blocks_of(played[None])) for played in seeds]
    return [
        Run(agent=str(seed), casualties=played.mean, margin=played.margin(), episodes=played.size, blocks=blocks)
        for seed, (played, blocks) in enumerate(found)
    ]


def of_a_difference(seeds: int, chance: float) -> Trial:
    """Both methods meet the same luck, and the first also fails with this chance. Each seed has a skill of its own."""
    task = SUITES[2].tasks["crowd"]
    episodes, spread = task.episodes or 0, 0.03 * (seeds > 1)

    def mean_score(usual: float, chance: float) -> float:
        skills = np.exp(spread * np.random.default_rng(1).normal(size=100_000))
        return float(np.mean(task.reference["one"] / (skills * usual * (1 - chance) + chance * PEOPLE)))

    def trial(rng: Rng) -> bool:
        luck, fails = casualties(rng, episodes, 0, 0), rng.random(episodes) < chance
        ours, theirs = np.exp(spread * rng.normal(size=(2, seeds, 1))) * (luck + rng.normal(0, 1, (2, seeds, episodes)))
        ours, theirs = {"crowd": runs_of(np.where(fails, PEOPLE, ours))}, {"crowd": runs_of(1.1 * theirs)}
        low, high = differences(SUITES[2], ours, theirs)["tasks"]["crowd"]["difference_ci"]
        return low <= truth <= high

    truth = mean_score(USUAL, chance) - mean_score(1.1 * USUAL, 0)
    return trial


def cases() -> dict[str, list[Trial]]:
    failures = list(itertools.product((0, 0.001, 0.004, 0.012, 0.014, 0.02, 0.05, 0.2), (160, PEOPLE)))
    sizes = 16, 256, 1024
    return {
        "An agent that fails in 0% to 20% of 16 to 1,024 episodes": [
            partial(fixed, size, *failure, (0, PEOPLE)) for size in sizes for failure in failures
        ],
        "The same, with Student's interval": [
            partial(fixed, size, *failure, None) for size in sizes for failure in failures
        ],
        "The same, played until suite 1 stops": [partial(stopped, *failure) for failure in failures],
        "A task's score over 3 to 10 seeds": [partial(of_a_task, seeds) for seeds in (3, 5, 10)],
        "The IQM over 3 to 10 seeds and 1 to 9 tasks, which share none to all of a seed's luck": [
            of_the_iqm(*case) for case in itertools.product((3, 5, 10), TASKS, (0, 0.5, 1))
        ],
        "A paired difference over 1 or 3 seeds, where one method fails in up to 1% of its episodes": [
            of_a_difference(*case) for case in itertools.product((1, 3), (0, 0.0015, 0.003, 0.01))
        ],
    }


def coverage(trial: Trial, trials: int) -> float:
    rng = np.random.default_rng(0)
    return float(np.mean([trial(rng) for _ in range(trials)]))


def table() -> Iterator[str]:
    yield "| Cases | Coverage |\n|---|--:|"
    for name, trials in cases().items():
        yield f"| {name} | {min(coverage(trial, TRIALS) for trial in trials):.1%} |"


if __name__ == "__main__":
    print("\n".join(table()))
