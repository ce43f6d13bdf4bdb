"""`python -m benchmarks.margins` prints the table of docs/lookout.md: lookout against the best of its rivals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import evacgym
from evacgym.agents.lookout import Lookout
from evacgym.core.statistics import Estimate, estimate, percent_above

RIVALS = "natural", "asters", "c-casters"
Settings = dict[str, dict[str, Any]]


def rivals(threshold: int, asters: tuple[float, float], c_casters: tuple[float, float]) -> Settings:
    """Each planner's pair is its gamma and its end_reward."""
    planners = ({"reward": "steps", "gamma": gamma, "end_reward": end} for gamma, end in (asters, c_casters))
    return dict(zip(RIVALS, [{"threshold": threshold}, *planners], strict=True))


# Each school carries its tuned settings. With people in its halls too, only one of the winners differs.
SCHOOLS = {
    ("acyclic-school", "rooms"): {},
    ("acyclic-school", "rooms-and-halls"): {},
    ("cyclic-school", "rooms"): {},
    ("cyclic-school", "rooms-and-halls"): {"policies.natural.threshold": 5},
}
# The winners of the study lookout-rivals.
PATROLLED = {"acyclic-school": rivals(6, (0.5, 3), (0.5, 3)), "cyclic-school": rivals(6, (0.3, 2), (0.3, 2))}
GENERATED = rivals(6, (0.1, 1.5), (0.2, 3))

EPISODES, BUILDINGS, EPISODES_A_BUILDING = 128, 6, 16


class Margin(NamedTuple):
    """Avoidable casualties in independent samples: episodes, or the means of buildings."""

    rival: str
    theirs: np.ndarray
    ours: np.ndarray

    @classmethod
    def of(cls, avoidable: dict[str, np.ndarray], ours: str = "lookout") -> "Margin":
        best = min(RIVALS, key=lambda name: avoidable[name].mean())
        return cls(best, avoidable[best], avoidable[ours])

    @property
    def fewer(self) -> Estimate:
        """In per cent."""
        more = percent_above(self.ours, self.theirs)
        return more._replace(mean=-more.mean)

    def row(self, case: str) -> str:
        return f"| {case} | `{self.rival}` | {estimate(self.theirs)} | {estimate(self.ours)} | {self.fewer} |"


def avoidable(
    source: str, settings: dict[str, Any], episodes: int, wrong: str | None = None, seed: int = 0
) -> dict[str, np.ndarray]:
    """Of the rivals, of lookout, and of lookout planning against the `wrong` model."""
    policies = {name: name for name in (*RIVALS, "lookout")} | ({wrong: Lookout(model=wrong)} if wrong else {})
    result = evacgym.compare(evacgym.load_scenario(source, settings), policies, episodes=episodes, seed=seed)
    return {name: outcomes.casualties - result.bound for name, outcomes in result.outcomes.items()}


def table() -> Iterator[str]:
    yield "| Case | Best rival | Its avoidable casualties | Lookout's | Fewer, % |\n|---|---|--:|--:|--:|"
    wrong = []
    for (school, start), tuned in SCHOOLS.items():
        lost = avoidable(school, {"crowd.start": start} | tuned, EPISODES, "patrol")
        yield Margin.of(lost).row(f"{school}, {start}")
        wrong.append(Margin.of(lost, "patrol").row(f"{school}, {start}: a sweep, taken for a patrol"))

    # Each building has a seed of its own, so that their means are independent.
    each = [
        avoidable(f"generated-test-{number}", {"policies": GENERATED}, EPISODES_A_BUILDING, seed=number)
        for number in range(BUILDINGS)
    ]
    means = {name: np.array([lost[name].mean() for lost in each]) for name in each[0]}
    yield Margin.of(means).row(f"generated-test-0 to {BUILDINGS - 1}")
    worst = min(range(BUILDINGS), key=lambda number: Margin.of(each[number]).fewer.mean)
    yield Margin.of(each[worst]).row(f"generated-test-{worst}, the least margin of those")

    yield from wrong
    for school, policies in PATROLLED.items():
        lost = avoidable(school, {"threat.kind": "patrol", "policies": policies}, EPISODES, "sweep")
        yield Margin.of(lost).row(f"{school}, rooms: a patrol")
        yield Margin.of(lost, "sweep").row(f"{school}, rooms: a patrol, taken for a sweep")


if __name__ == "__main__":
    for line in table():
        print(line, flush=True)
