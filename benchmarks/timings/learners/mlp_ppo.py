"""The plain PPO at its defaults, on one core: its speed against GNN-PPO of release 0.2.0, and its time to a score."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from subprocess import PIPE

import evacgym
from benchmarks.measure import Row, at_least, fresh_process, pinned, under
from benchmarks.timings.release import NO_RELEASE, SECOND, unpack
from evacgym.core.statistics import estimate

SEEDS = 5

# For each line that it is sent, it trains for a second and answers with its steps a second.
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
for _ in sys.stdin:
    first, began = learner.step, time.perf_counter()
    while time.perf_counter() - began < 1:
        next(rounds)
    print((learner.step - first) / (time.perf_counter() - began), flush=True)
"""


def rates_in_turn(task: str, rival: str, release: str) -> tuple[list[float], list[float]]:
    """Two processes take turns on one core, so that a slow spell of the machine falls on both."""

    def start(config: str, **environment: str) -> subprocess.Popen[str]:
        command = [sys.executable, "-P", "-c", _RATE, config, f"task={task}", "steps=100000000"]
        variables = os.environ | {"JAX_NUM_CPU_DEVICES": "1"} | environment
        return subprocess.Popen(pinned(command), stdin=PIPE, stdout=PIPE, text=True, env=variables)

    def rate(process: subprocess.Popen[str]) -> float:
        print(file=process.stdin, flush=True)
        return float(process.stdout.readline())

    with start("mlp-ppo") as ours, start(rival, PYTHONPATH=release) as theirs:
        _, *turns = [(rate(ours), rate(theirs)) for _ in range(12)]  # in the first, one may still be compiling
    return [own for own, _ in turns], [other for _, other in turns]


def speeds() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        if not unpack(folder, SECOND):
            yield NO_RELEASE
            return
        for task, rival, target in (("alone", "ppo", 100), ("crowd", "ppo-crowd", 25)):
            ours, theirs = map(statistics.median, rates_in_turn(task, rival, folder))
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
