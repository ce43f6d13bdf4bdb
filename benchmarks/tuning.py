"""`python -m benchmarks.tuning` searches the settings of the papers' policies, and writes the winners to tuned.yaml.

No reported figure uses these seeds or the generated buildings that are tuned in.
"""

import multiprocessing
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import evacgym
from evacgym.core.files import read_document
from evacgym.core.writing import write_document
from evacgym.scenario.model import Scenario

Settings = dict[str, Any]
FILE = Path(__file__).with_name("tuned.yaml")
BUILDINGS = {name: [name] for name in ("acyclic-school", "cyclic-school", "hospital")}
BUILDINGS["generated"] = [f"generated-train-{number}" for number in range(3)]
CONDITIONS: dict[str, Settings] = {
    "sweep": {},
    "patrol": {"threat.kind": "patrol"},
    "random-walk": {"threat.kind": "random-walk"},
    "sweep, halls too": {"crowd.start": "rooms-and-halls"},
}
CASES = [
    (place, name) for place in BUILDINGS for name in CONDITIONS if (place, name) != ("generated", "sweep, halls too")
]
SEARCH, FINAL, FINALISTS = (64, 1000), (256, 1001), 4  # episodes and their seed
NATURALS = [{"threshold": threshold, "rule": rule} for rule in ("c-casters", "asters") for threshold in range(11)]

# `margin` is end_reward as a multiple of 1 / (1 − gamma), which is what it is worth to hide for ever under `steps`.
PLANNER: dict[str, list[Settings]] = {
    "reward": [
        {"reward": "steps", "alpha": None},
        *({"reward": "shaped", "alpha": each} for each in (0.25, 0.5, 0.75)),
    ],
    "gamma": [{"gamma": each} for each in (0.1, 0.2, 0.35, 0.5, 0.75, 0.9)],
    "margin": [{"margin": each} for each in (0.5, 1.05, 1.2, 1.6, 2.5, 4, 8)],
}
ASTERS = PLANNER | {
    "stay": [{"stay": each} for each in (1, 3, 10)],
    "values": [{"values": "exact"}, {"values": "rising"}],
}
STARTS: list[Settings] = [
    {"reward": "shaped", "alpha": 0.75, "gamma": 0.75, "margin": 2.5},  # the papers' values
    {"reward": "steps", "alpha": None, "gamma": 0.75, "margin": 2.5},
    {"reward": "steps", "alpha": None, "gamma": 0.2, "margin": 1.2},
    {"reward": "steps", "alpha": None, "gamma": 0.2, "margin": 2.5},
]


def best_rivals(place: str, condition: str) -> Settings:
    """The overrides of a case, with the best settings found for each of the papers' policies."""
    return CONDITIONS[condition] | {"policies": read_document(FILE)[place][condition]}


def mean_casualties(scenarios: list[Scenario], policy: str, settings: Settings, episodes: int, seed: int) -> float:
    each = [evacgym.load_scenario(scenario, {f"policies.{policy}": settings}) for scenario in scenarios]
    runs = [evacgym.compare(one, policy, episodes=episodes // len(each), seed=seed, bound=False) for one in each]
    return float(np.mean([run.casualties(policy).mean for run in runs]))


def tune(case: tuple[str, str]) -> dict[str, Settings]:
    scenarios = [evacgym.load_scenario(name, CONDITIONS[case[1]]) for name in BUILDINGS[case[0]]]
    casualties = partial(mean_casualties, scenarios)
    winners = {"natural": min(NATURALS, key=lambda settings: casualties("natural", settings, *FINAL))}
    for policy, axes in (("asters", ASTERS), ("c-casters", PLANNER)):
        found = search(axes, lambda settings, policy=policy: casualties(policy, settings, *SEARCH))
        finalists = [*found[:FINALISTS], scenarios[0].policies.get(policy, {})]
        winners[policy] = min(finalists, key=lambda settings: casualties(policy, settings, *FINAL))
    print(case, winners, file=sys.stderr, flush=True)
    return winners


def search(axes: dict[str, list[Settings]], measure: Callable[[Settings], float]) -> list[Settings]:
    """Under each reading of risk, change one setting at a time until none helps. Gives all it tried, best first."""
    tried: list[tuple[float, Settings]] = []

    @cache
    def cost(*items: tuple[str, Any]) -> float:
        settings = {key: value for key, value in items if value is not None}
        settings["end_reward"] = round(settings.pop("margin") / (1 - settings["gamma"]), 2)
        tried.append((measure(settings), settings))
        return tried[-1][0]

    def best(points: list[Settings]) -> Settings:
        return min(points, key=lambda point: cost(*sorted(point.items())))

    usual = {key: value for name in axes.keys() - PLANNER.keys() for key, value in axes[name][0].items()}
    for risk in ("largest", "compound"):
        point, before = best([start | usual | {"risk": risk} for start in STARTS]), None
        while point != before:
            before = point
            for changes in axes.values():
                point = best([point, *(point | change for change in changes)])
    return [settings for _, settings in sorted(tried, key=lambda each: each[0])]


if __name__ == "__main__":
    results: dict[str, Settings] = {place: {} for place in BUILDINGS}
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=4) as pool:
        for (place, condition), winners in zip(CASES, pool.imap(tune, CASES), strict=True):
            results[place][condition] = winners
    write_document(FILE, results)
