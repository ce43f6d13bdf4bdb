"""Scoring agents on the suite."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from evacgym.agents.trained.settings import CHECKPOINT
from evacgym.core.errors import InputError
from evacgym.core.forks import require_usable_jax
from evacgym.core.progress import progress_bar
from evacgym.core.schema import Schema, Whole
from evacgym.envs.make import make_pure
from evacgym.rollout.policies import label_of
from evacgym.suite.alone import Alone
from evacgym.suite.crowd import Crowd, options_for
from evacgym.suite.entrants import Unfit, for_task, try_out
from evacgym.suite.sampling import sample_until
from evacgym.suite.scores import RESULT, Run, Scores, read_runs
from evacgym.suite.tasks import TASKS, Definition, definition

MARGIN = 0.03  # of one agent's score
Player = Alone | Crowd


class _Stated(Schema):
    steps: Whole | None = Field(ge=0)
    uses: str | None = Field(min_length=1, max_length=200)


def score(
    agents: Any,
    tasks: str | Sequence[str] | None = None,
    *,
    steps: int | None = None,
    uses: str | None = None,
    progress: bool = False,
) -> Scores:
    """Score an agent on the suite's `tasks`, by default on all that it can play. A list holds the seeds of one method.

    An agent is a policy or its name, a run, a `module:attribute`, a function from an observation to an action, or
    `as_policy(act, memory, env)`. A mapping, or a folder of runs, gives one for each task, and a result file stands for
    the agents in it. `steps` and `uses` state how long the agent trained, and what it was told beyond observations and
    rewards; a run knows both.
    """
    stated, given = _Stated.parse({"steps": steps, "uses": uses}, "score"), _listed(agents)
    stored = [read_runs(path) for each in given if (path := _result_file(each))]
    live = [each for each in given if not _result_file(each)]

    # Whatever can be refused is, before any episode is played.
    rows, left_out = dict[str, list[Run | Player]](), dict[str, str]()
    for task in _chosen(tasks):
        with _leaving_out(task, left_out if tasks is None else None):
            row: list[Run | Player] = [
                *(run for each in stored for run in each.get(task.name, ())),
                *(_ready(each, task) for each in live),
            ]
            if not row:
                raise Unfit("no result holds it")
            for known in (each if isinstance(each, Run) else each.entrant for each in row):
                if steps is not None and steps < (known.steps or 0):
                    raise InputError(f"steps: a run trained for {known.steps:,}, which is more than {steps:,}")
            rows[task.name] = row
    _require_as_many({name: len(row) for name, row in rows.items()})

    runs = {}
    for name, row in rows.items():
        with _leaving_out(TASKS[name], left_out):  # a planner refuses only as it sets up
            runs[name] = [_as_stated(each if isinstance(each, Run) else _play(each, progress), stated) for each in row]
    if not runs:
        raise InputError("task {}: {}".format(*next(iter(left_out.items()))))
    return Scores._of(runs, left_out)


def _chosen(tasks: str | Sequence[str] | None) -> list[Definition]:
    names = [name.strip() for name in tasks.split(",") if name.strip()] if isinstance(tasks, str) else tasks
    chosen = [definition(name) for name in (TASKS if names is None else names)]
    if not chosen:
        raise InputError(f"no task was named; use some of {', '.join(TASKS)}")
    return [task for task in TASKS.values() if task in chosen]


def _listed(agents: Any) -> list[Any]:
    listed = list(agents) if type(agents) in (list, tuple) else [agents]
    if not listed:
        raise InputError("no agent was given")
    same = [os.path.realpath(each) if isinstance(each, str | os.PathLike) else id(each) for each in listed]
    for agent, identity in zip(listed, same, strict=True):
        if same.count(identity) > 1:
            raise InputError(f"{label_of(agent)} is listed twice, and would count as two seeds; drop one")
    return listed


def _result_file(given: Any) -> Path | None:
    """A folder that holds runs as well stands for those."""
    if not isinstance(given, str | os.PathLike):
        return None
    if (path := Path(given)).suffix.lower() == ".json" and ":" not in path.name:
        return path
    has_runs = any(os.path.exists(path / name) for name in (CHECKPOINT, *TASKS))  # noqa: PTH110
    return path / RESULT if os.path.isfile(path / RESULT) and not has_runs else None  # noqa: PTH113


@contextmanager
def _leaving_out(task: Definition, left_out: dict[str, str] | None) -> Iterator[None]:
    """Note there a task that an agent is unfit for. Any other error gains the task's name."""
    try:
        yield
    except InputError as error:
        if left_out is None or not isinstance(error, Unfit):
            raise InputError(f"task {task.name}: {error}") from error.__cause__
        left_out[task.name] = str(error)


def _ready(given: Any, task: Definition) -> Player:
    require_usable_jax()
    entrant = for_task(given, task)
    if entrant.own:
        env = make_pure(task.env_id, **task.cases()[0].options | options_for(entrant, task))
        try:
            try_out(entrant.own, env)
        except InputError as error:
            raise InputError(f"{error}; if the agent is for other tasks, name those") from error.__cause__
    return (Alone if task.is_alone else Crowd)(entrant, task)


def _require_as_many(counts: dict[str, int]) -> None:
    if len({*counts.values()}) > 1:
        few, many = min(counts, key=counts.__getitem__), max(counts, key=counts.__getitem__)
        raise InputError(
            f"each task needs as many runs, and {many} has {counts[many]} where {few} has {counts[few]}; add the "
            "missing ones, or name the tasks to score"
        )


def _play(player: Player, progress: bool) -> Run:
    entrant, task, cases = player.entrant, player.task, player.task.cases()
    known = partial(Run, agent=entrant.label, steps=entrant.steps, uses=entrant.uses)
    if (first := player.exact(cases[0])) is not None:
        values: list[Any] = [first]
        with progress_bar(task.name, len(cases), progress) as advance:
            advance(1)
            for case in cases[1:]:
                values.append(player.exact(case))
                advance(1)
        return known(casualties=float(np.mean(values)), margin=0.0, episodes=None)
    most = 1 if task.is_alone else max(int(case.options["scenario"].people.sum()) for case in cases)
    samplers = [partial(player.sampler, case) for case in cases]
    found, episodes = sample_until(samplers, MARGIN * task.span, most, task.name, progress)
    return known(casualties=found.mean, margin=found.margin or 0.0, episodes=episodes)


def _as_stated(run: Run, stated: _Stated) -> Run:
    """What is stated adds to what a run knows of itself."""
    uses = [each for each in dict.fromkeys((run.uses, stated.uses)) if each]
    uses = [each for each in uses if each != "nothing"] or uses
    steps = run.steps if stated.steps is None else stated.steps
    return run.model_copy(update={"steps": steps, "uses": "; ".join(uses) or None})
