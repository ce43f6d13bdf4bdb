"""How the leaderboard's learners are tuned and trained. Run it on one core, as with `taskset -c 0`."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple, TypedDict

import evacgym
from evacgym.agents.trained.settings import CHECKPOINT
from evacgym.core.files import read_document
from evacgym.core.syntax import dump_yaml
from evacgym.core.writing import write_file
from evacgym.suite.tasks import SUITES
from evacgym.training.config import load_runs
from evacgym.training.resume import begin, save
from evacgym.training.trainer import open_trainer

TASKS = SUITES[2].tasks
TUNED = Path(__file__).parent / "learners.yaml"
MOST_STEPS, MOST_SECONDS = 10_000_000, 600  # of a run
TRIAL_SECONDS, TRIAL_SEED = 30, 100  # of each candidate's run
TRIAL_SHARE = 8  # a candidate plays one in so many of a task's episodes

Settings = dict[str, object]


class Learner(NamedTuple):
    alone: str  # the config for one evacuee
    crowd: str
    seeds: int
    tasks: tuple[str, ...] = tuple(TASKS)
    settings: tuple[tuple[str, object], ...] = ()

    def config(self, task: str) -> str:
        return self.alone if TASKS[task].env.is_alone else self.crowd


LEARNERS = {
    "mlp-ppo": Learner("mlp-ppo", "mlp-ppo", 5),
    "mlp-ppo-gru": Learner("mlp-ppo", "mlp-ppo", 5, ("blinks", "late"), (("memory", True),)),
    "gnn-ppo": Learner("ppo", "ppo-crowd", 3),
}


class Tuned(TypedDict):
    settings: Settings  # that won, beside the config's
    steps: int
    ends_by: str  # "steps" or "time"
    trials: list[float]  # each candidate's score on the validation split


def overrides(name: str, task: str, **settings: object) -> Settings:
    return {"task": task, "suite": 2, **dict(LEARNERS[name].settings), **settings}


def candidates(name: str, task: str) -> list[Settings]:
    """The same four for every learner: its defaults, less and more entropy, and another λ."""
    [usual] = load_runs(LEARNERS[name].config(task), overrides(name, task))
    less, more = (float(f"{factor * usual.entropy:.3g}") for factor in (1 / 3, 3))
    return [{}, {"entropy": less}, {"entropy": more}, {"trace": 0.97 if usual.trace < 0.97 else 0.9}]


def steps_a_second(name: str, task: str) -> float:
    """Over ten seconds, after compiling."""
    [settings] = load_runs(LEARNERS[name].config(task), overrides(name, task, steps=100 * MOST_STEPS))
    with open_trainer(settings) as trainer:
        learner = trainer.begin(settings.scenarios())
        rounds = trainer.learn([learner])
        next(rounds), next(rounds)
        first, began = learner.step, time.process_time()
        while time.process_time() - began < 10:
            next(rounds)
        return (learner.step - first) / (time.process_time() - began)


def train(name: str, task: str, out: Path, **changes: object) -> Path:
    """The weights that `evacgym.train` gives, without its learning curve, whose baselines take a minute in a crowd."""
    [settings] = load_runs(LEARNERS[name].config(task), overrides(name, task, out=str(out), **changes))
    with open_trainer(settings) as trainer:
        learner, inputs = begin(trainer, out)
        rounds = trainer.learn([learner])
        next(rounds)  # it compiles
        began = time.process_time()
        for _ in rounds:
            if time.process_time() - began > MOST_SECONDS:
                break
        save(trainer, inputs, out, learner)
    print(name, task, f"{learner.step:,} steps in {time.process_time() - began:.0f} s", flush=True)
    return out


def tune(name: str, task: str) -> Tuned:
    rate, offered, scores = steps_a_second(name, task), candidates(name, task), []
    for settings in offered:
        with tempfile.TemporaryDirectory() as folder:
            steps = min(int(rate * TRIAL_SECONDS), MOST_STEPS)
            run = train(name, task, Path(folder), seed=TRIAL_SEED, steps=steps, **settings)
            episodes = (TASKS[task].episodes or 0) // TRIAL_SHARE
            scores.append(round(evacgym.score(run, task, suite=2, split="validation", episodes=episodes)["iqm"], 3))
        print(name, task, settings, scores[-1], flush=True)
    steps = min(int(float(f"{rate * MOST_SECONDS:.2g}")), MOST_STEPS)
    best = offered[scores.index(max(scores))]
    return Tuned(settings=best, steps=steps, ends_by="steps" if steps == MOST_STEPS else "time", trials=scores)


def read_tuned() -> dict[str, dict[str, Tuned]]:
    return read_document(TUNED) if TUNED.exists() else {}


def tuned(name: str, task: str) -> Tuned:
    """It is tuned only if learners.yaml does not have it yet."""
    if task not in read_tuned().get(name, {}):
        found, known = tune(name, task), read_tuned()
        known.setdefault(name, {})[task] = found
        write_file(TUNED, "# `python -m benchmarks.suite2.entries` writes this.\n" + dump_yaml(known))
    return read_tuned()[name][task]


def runs(name: str, task: str) -> list[Path]:
    """One for each seed. A run that has ended is taken as it is."""
    task = TASKS[task].trained_as or task
    best = tuned(name, task)
    folders = [Path("runs", "suite", f"{name}-{seed}", task) for seed in range(LEARNERS[name].seeds)]
    for seed, out in enumerate(folders):
        if not (out / CHECKPOINT).exists():
            train(name, task, out, seed=seed, steps=best["steps"], **best["settings"])
    return folders
