"""`python -m benchmarks.margins [RUN ...]` prints the table of docs/margins.md.

It holds lookout, and trained agents that are by default the shipped ones, against the best of the papers' policies.
"""

import multiprocessing
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import evacgym
from benchmarks.tuning import BUILDINGS, CONDITIONS, best_rivals
from evacgym.agents.lookout import Lookout
from evacgym.core.statistics import percent_above
from evacgym.rollout.bound import bound
from evacgym.scenario.world import make_world

Avoidable = dict[str, np.ndarray]  # by policy, in independent samples: episodes, or the means of buildings
RIVALS = "natural", "asters", "c-casters"
EPISODES, TEST_BUILDINGS, EPISODES_A_BUILDING = 128, 10, 16
WRONG = {"sweep": "patrol", "patrol": "sweep"}  # the model that lookout is also given, in the bundled buildings


def avoidable(agents: list[str], place: tuple[str, int | None]) -> dict[str, Avoidable]:
    """In each condition. A test building has a seed of its own, so that the buildings' means are independent."""
    (tuned_in, number), found = place, {}
    name, episodes = (tuned_in, EPISODES) if number is None else (f"generated-test-{number}", EPISODES_A_BUILDING)
    for condition in list(CONDITIONS)[: None if number is None else 3]:
        scenario = evacgym.load_scenario(name, best_rivals(tuned_in, condition))
        policies = {name: name for name in (*RIVALS, "lookout", *agents)}
        if number is None and condition in WRONG:
            policies["wrong"] = Lookout(model=WRONG[condition])
        result = evacgym.compare(scenario, policies, episodes=episodes, seed=number or 0, bound=False)
        fewest = bound(scenario, make_world(scenario), episodes, number or 0)
        found[condition] = {name: outcomes.casualties - fewest for name, outcomes in result.outcomes.items()}
    return found


def row(place: str, condition: str, lost: Avoidable, agents: list[str]) -> str:
    best = min(RIVALS, key=lambda name: lost[name].mean())
    shares = [signed(lost[name], lost[best]) if name in lost else "" for name in ("lookout", "wrong", *agents)]
    return f"| {' | '.join(map(str, [place, condition, f'`{best}`', f'{lost[best].mean():.1f}', *shares]))} |"


def signed(ours: np.ndarray, rival: np.ndarray) -> str:
    text = str(percent_above(ours, rival))
    return text.replace("-", "−") if text.startswith("-") else f"+{text}"


def table(agents: list[str]) -> Iterator[str]:
    bundled = [(name, None) for name in BUILDINGS if name != "generated"]
    places = [*bundled, *(("generated", number) for number in range(TEST_BUILDINGS))]
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=3) as pool:
        found = pool.map(partial(avoidable, agents), places, chunksize=1)
    columns = "".join(f" `{agent}`, % |" for agent in agents)
    yield f"| Building | Threat | Best rival | Its avoidable | `lookout`, % | Wrong model, % |{columns}"
    yield "|---|---|---|" + "--:|" * (3 + len(agents))
    for (name, _), conditions in zip(bundled, found, strict=False):
        yield from (row(name, condition, lost, agents) for condition, lost in conditions.items())
    tests = found[len(bundled) :]
    for condition, policies in tests[0].items():
        means = {name: np.array([each[condition][name].mean() for each in tests]) for name in policies}
        yield row(f"generated-test-0 to {TEST_BUILDINGS - 1}", condition, means, agents)


if __name__ == "__main__":
    print("\n".join(table(sys.argv[1:] or ["gnn-dqn", "gnn-dqn-v1"])))
