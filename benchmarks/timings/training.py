"""`evacgym train` for each learner, from a cold start on one core, and the exact casualties of what it learned."""

import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import evacgym
from benchmarks.measure import Figure, Row, Size, command, duration
from evacgym.core.statistics import estimate

TINY = "scenario=toy", "variants=[{horizon: 30}]", "envs=32", "rollout=16", "width=4", "steps=512", "evaluations=1"


class Learner(NamedTuple):
    name: str
    config: str
    seeds: int
    overrides: tuple[str, ...] = ()


LEARNERS = (
    Learner("`mlp-ppo`", "mlp-ppo", seeds=5),
    Learner("GNN-PPO", "ppo", seeds=1, overrides=("steps=250000", "evaluations=1")),
    Learner("GNN-DQN", "evacuee", seeds=1, overrides=("steps=100000", "evaluations=1")),
)


def row(size: Size, learner: Learner) -> Row:
    seconds, excesses = [], []
    for seed in range(size.pick(learner.seeds, 1)):
        with tempfile.TemporaryDirectory() as folder:
            overrides = *size.pick(learner.overrides, TINY), f"seed={seed}", f"out={folder}/run"
            seconds.append(command(size, "train", learner.config, *overrides, one_core=True).seconds)
            gap = evacgym.exact_gap(f"{folder}/run")
        excesses.append(100 * (gap["agent"] / gap["optimum"] - 1))
    excess = estimate(excesses)
    return {
        "Learner": learner.name,
        "Seeds": Figure(len(seconds)),
        "Slowest run": duration(max(seconds)),
        "Casualties above the optimum": Figure(excess.mean, "%", margin=excess.margin),
    }


def rows(size: Size) -> Iterator[Row]:
    for learner in LEARNERS:
        yield row(size, learner)
