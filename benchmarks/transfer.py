"""`python -m benchmarks.transfer [RUN]` prints the crowd's table of docs/training.md, by default for `gnn-dqn`."""

import sys
from collections.abc import Iterator

import numpy as np

import evacgym
from benchmarks.margins import GENERATED, RIVALS, Margin
from evacgym.core.statistics import estimate

EPISODES, BUILDINGS, EPISODES_A_BUILDING = 256, 20, 32


def avoidable(scenario: evacgym.Scenario, policies: list[str], episodes: int, seed: int = 0) -> dict[str, np.ndarray]:
    result = evacgym.compare(scenario, policies, episodes=episodes, seed=seed)
    return {name: outcomes.casualties - result.bound for name, outcomes in result.outcomes.items()}


def table(agent: str) -> Iterator[str]:
    yield "| Building | Best rival | Its avoidable casualties | The agent's | Fewer, % |\n|---|---|--:|--:|--:|"
    for name in ("acyclic-school", "cyclic-school", "hospital"):
        yield Margin.of(avoidable(evacgym.load_scenario(name), [*RIVALS, agent], EPISODES), agent).row(name)

    margins = []
    for number in range(BUILDINGS):
        scenario = evacgym.load_scenario(f"generated-test-{number}", {"policies": GENERATED})
        lost = avoidable(scenario, ["natural", "asters", agent], EPISODES_A_BUILDING, seed=number)
        best = min(("natural", "asters"), key=lambda name: lost[name].mean())
        margins.append(Margin(best, lost[best], lost[agent]))
    means = np.array([(each.theirs.mean(), each.ours.mean()) for each in margins]).T
    yield Margin("natural` or `asters", *means).row(f"generated-test-0 to {BUILDINGS - 1}")
    worst = min(range(BUILDINGS), key=lambda number: margins[number].fewer.mean)
    yield margins[worst].row(f"generated-test-{worst}, the least margin of those")
    gains = [estimate(each.theirs - each.ours) for each in margins]
    ahead, clearly = sum(gain.mean > 0 for gain in gains), sum(gain.mean > (gain.margin or 0) for gain in gains)
    yield f"\nIt beats both in {ahead} of {BUILDINGS} generated buildings, and in {clearly} by more than the interval."


if __name__ == "__main__":
    for line in table(sys.argv[1] if len(sys.argv) > 1 else "gnn-dqn"):
        print(line, flush=True)
