"""The plain PPO at its defaults, on one core: its speed against GNN-PPO of release 0.2.0, and its time to a score."""

import statistics
import tempfile
from collections.abc import Iterator

import evacgym
from benchmarks.measure import Row, at_least, fresh_process, under
from benchmarks.timings.release import NO_RELEASE, SECOND, unpack
from evacgym.core.statistics import estimate

SEEDS = 5

# Steps a second over 8 s, after the round that compiles.
_RATE = """
import sys, time, evacgym.training.config as config
if sys.argv[1] == "mlp-ppo":
    from evacgym.training.mlp_ppo import Trainer
    [settings] = config.load_runs(sys.argv[1], sys.argv[2:])
    learner = Trainer(settings).begin(settings.scenarios())
    rounds = Trainer(settings).learn([learner])
else:
    from evacgym.agents.ppo import Learner, learn
    settings = config.load_settings(sys.argv[1], sys.argv[2:])
    rounds = learn(settings, learner := Learner(settings))
next(rounds)
first, began = learner.step, time.perf_counter()
for _ in rounds:
    if time.perf_counter() - began > 8:
        break
print((learner.step - first) / (time.perf_counter() - began))
"""


def speeds() -> Iterator[Row]:
    def rate(config: str, task: str, **environment: str) -> float:
        command = "-P", "-c", _RATE, config, f"task={task}"
        return float(fresh_process(*command, environment=environment, one_core=True).output)

    with tempfile.TemporaryDirectory() as folder:
        if not unpack(folder, SECOND):
            yield NO_RELEASE
            return
        for task, config, target in (("alone", "ppo", 100), ("crowd", "ppo-crowd", 25)):
            ours, theirs = rate("mlp-ppo", task), rate(config, task, PYTHONPATH=folder)
            yield Row(f"`mlp-ppo` on `{task}`, steps a second", f"{ours:,.0f}")
            yield at_least(f"Against GNN-PPO of release 0.2.0, at {theirs:,.0f}", ours / theirs, target)


def to_a_score() -> Iterator[Row]:
    seconds, excess = [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(SEEDS):
            command = "-m", "evacgym", "train", "mlp-ppo", f"seed={seed}", f"out={folder}/{seed}"
            seconds.append(fresh_process(*command, one_core=True).seconds)
            gap = evacgym.exact_gap(f"{folder}/{seed}")
            excess.append(100 * (gap["agent"] / gap["optimum"] - 1))
    what = f"`evacgym train mlp-ppo`, cold, with its curve: the slowest of {SEEDS} seeds"
    yield under(what, max(seconds), 60, "s")
    spread = f"± {estimate(excess).margin:.1f} at 95%; from {min(excess):.1f} to {max(excess):.1f}"
    yield under(f"Its exact casualties above the optimum's, on average ({spread})", statistics.mean(excess), 20, "%")


def rows() -> Iterator[Row]:
    yield from speeds()
    yield from to_a_score()
