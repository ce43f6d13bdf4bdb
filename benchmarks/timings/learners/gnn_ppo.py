"""GNN-PPO on one core, with the steps and the seeds of the leaderboard's entry, against release 0.2.0."""

import json
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import evacgym
from benchmarks.leaderboard import ENTRIES
from benchmarks.measure import Row, fresh_process, under
from benchmarks.timings.release import NO_RELEASE, SECOND, unpack

# Processor time from a cold start, without any scoring. The weights are then saved.
_TRAINING = """
import pathlib, sys, time
from evacgym.training import config, ppo, resume
from evacgym.agents.ppo import learn
given = sys.argv[1], ["steps=249856", *sys.argv[3:]]
settings = config.load_runs(*given)[0] if hasattr(config, "load_runs") else config.load_settings(*given)
began, trainer, folder = time.process_time(), ppo.Trainer(settings), pathlib.Path(sys.argv[2])
learner, inputs = resume.begin(trainer, folder)
for _ in learn(settings, learner):
    pass
print(time.process_time() - began)
resume.save(trainer, inputs, folder, learner)
"""


def rows() -> Iterator[Row]:
    entry = json.loads((ENTRIES / "ppo.json").read_text())["tasks"]
    with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as runs:
        if not unpack(release, SECOND):
            yield NO_RELEASE
            return

        def train(config: str, task: str, seed: int, name: str, **environment: str) -> float:
            (folder := Path(runs, name)).mkdir()
            command = "-P", "-c", _TRAINING, config, str(folder), f"task={task}", f"seed={seed}"
            return float(fresh_process(*command, environment=environment, one_core=True).output)

        for task, config in (("alone", "ppo"), ("crowd", "ppo-crowd")):
            names = [f"{task}-{seed}" for seed in range(3)]
            before = train(config, task, 0, f"{task}-before", PYTHONPATH=release)
            now = statistics.median(train(config, task, seed, name) for seed, name in enumerate(names))
            yield under(f"`{task}`: processor time, {now:.0f} s against {before:.0f} s", now / before, 0.5, "×")
            scored = evacgym.score([Path(runs, name) for name in names], task)["tasks"][task]
            (low, high), wanted = scored["score_ci"], entry[task]["score"]
            measured = f"{scored['score']:.3f} ({low:.3f} to {high:.3f})"
            yield Row("Its score over three seeds", measured, f"≥ {wanted:.3f}", scored["score"] >= wanted)
