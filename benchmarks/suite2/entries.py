"""`python -m benchmarks.suite2.entries [NAME[:TASK,...] ...]` makes this project's entries, in docs/leaderboard/2/.

It plays only the tasks that an entry's file lacks, and writes the file after each. All of it takes about twelve hours
of one core. To play a task again, remove it from the file, or remove the file.
"""

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import jax

import evacgym
from benchmarks.leaderboard import SECOND
from benchmarks.suite2 import learners, memoryless
from benchmarks.suite2.rule import margin_rule
from evacgym.core.writing import write_file
from evacgym.suite.tasks import SUITES

TASKS = tuple(SUITES[2].tasks)
CROWDS = tuple(name for name, task in SUITES[2].tasks.items() if not task.env.is_alone)
THREAT, CROWD = "a model of the threat", "the crowd's start"


class Entry(NamedTuple):
    agents: Callable[[str], object]  # for a task
    uses: str | None  # beyond observations and rewards; trained weights know
    tasks: tuple[str, ...] = TASKS


def policy(name: str, uses: str | None, tasks: tuple[str, ...] = TASKS) -> tuple[str, Entry]:
    return name, Entry(lambda task: name, uses, tasks)


def learner(name: str) -> tuple[str, Entry]:
    return name, Entry(lambda task: learners.runs(name, task), None, learners.LEARNERS[name].tasks)


def but_wardens(tasks: tuple[str, ...]) -> tuple[str, ...]:
    """A planner that runs in Python plans for the whole crowd, which no warden sees."""
    return tuple(task for task in tasks if task != "wardens")


ENTRIES = dict(
    [
        ("margin-rule", Entry(margin_rule.__getitem__, "nothing")),
        ("best-memoryless-found", Entry(lambda task: memoryless.for_blinks().agent, THREAT, ("blinks",))),
        *(policy(name, "nothing") for name in ("natural", "nearest-exit", "floor-field")),
        policy("asters", THREAT),
        policy("lookout", THREAT, but_wardens(TASKS)),
        policy("c-casters", THREAT, but_wardens(CROWDS)),
        *(policy(name, CROWD, CROWDS) for name in ("lp", "ccrp", "bb-ip", "bb-evac")),
        *(policy(name, None) for name in ("gnn-dqn", "gnn-dqn-v1")),
        *map(learner, learners.LEARNERS),
    ]
)


def enter(name: str, task: str) -> None:
    path, entry, began = SECOND / f"{name}.json", ENTRIES[name], time.monotonic()
    if path.exists() and task in evacgym.score(path, suite=2)["tasks"]:
        return
    scores = evacgym.score(entry.agents(task), task, suite=2, uses=entry.uses)
    print(name, task, f"{scores['iqm']:.3f} in {time.monotonic() - began:.0f} s", flush=True)
    write_file(path, evacgym.score([scores, *[path] * path.exists()], suite=2)._text())
    jax.clear_caches()


if __name__ == "__main__":
    for asked in sys.argv[1:] or ENTRIES:
        name, _, tasks = asked.partition(":")
        for task in tasks.split(",") if tasks else ENTRIES[name].tasks:
            enter(name, task)
