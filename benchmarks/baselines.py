"""`python -m benchmarks.baselines [NAME ...]` makes this project's entries of the leaderboard, in docs/leaderboard/.

It trains the learners first, under runs/suite/, and goes on where it was stopped. All of it takes several hours.
"""

import sys
from pathlib import Path
from typing import Any

import evacgym
from benchmarks.leaderboard import ENTRIES
from evacgym.core.writing import write_file
from evacgym.suite.tasks import SUITES

TASKS = SUITES[1].tasks
STEPS, SEEDS = 249_856, range(3)  # the most whole rounds within 250,000 steps
CROWDS = [name for name, task in TASKS.items() if not task.env.is_alone]
RARELY_SIGHTED = ("alone-glimpses", "crowd-sweep")
THREAT, CROWD = "a model of the threat", "the crowd's start"
# By name: the tasks, or None for all that it can play, and what it uses beyond observations and rewards.
POLICIES: dict[str, tuple[list[str] | None, str | None]] = {
    "natural": (None, "nothing"),
    "nearest-exit": (None, "nothing"),
    "floor-field": (None, "nothing"),
    "asters": (None, THREAT),
    "c-casters": (None, THREAT),
    "lookout": (None, THREAT),
    **dict.fromkeys(("lp", "ccrp", "bb-ip", "bb-evac"), (CROWDS, CROWD)),
    "lagrangian": (["crowd-fire"], "a model of the fire and the jams"),  # it takes seconds an episode
    "gnn-dqn": (None, None),
    "gnn-dqn-v1": (None, None),
}


def settings(learner: str, task: str) -> tuple[str, list[str]]:
    """A config and its overrides, which are those that did best on longer runs of seeds from 100 up."""
    own = ["haste=0.0002"] * (task in RARELY_SIGHTED)
    if learner == "ppo":
        return "ppo", own + ["entropy=0.01"] * (task not in ("alone", "alone-unseen"))
    return "evacuee", [*own, "hindsight=false", "epsilon=0.1", "target_rate=0.05"]


def run_for(learner: str, task: str, seed: int) -> Path:
    """The DQN trains in no environment of many agents, and plays those with what it learned in `crowd`."""
    task = "crowd" if learner == "dqn" and task in ("wardens", "evacuees") else task
    (config, own), out = settings(learner, task), Path("runs", "suite", f"{learner}-{seed}", task)
    common = [f"task={task}", f"seed={seed}", f"steps={STEPS}", "evaluations=1", f"out={out}"]
    return out if (out / "curve.png").exists() else evacgym.train(config, own + common, progress=True)


def entry(name: str) -> Any:
    if name in POLICIES:
        tasks, uses = POLICIES[name]
        return evacgym.score(name, tasks, uses=uses, progress=True)
    return evacgym.score([{task: run_for(name, task, seed) for task in TASKS} for seed in SEEDS], progress=True)


if __name__ == "__main__":
    for each in sys.argv[1:] or [*POLICIES, "ppo", "dqn"]:
        print(each, scores := entry(each), sep="\n", flush=True)
        write_file(ENTRIES / f"{each}.json", scores._text())
