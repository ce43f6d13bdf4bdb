"""Scoring agents on the suite."""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from evacgym.agents.trained.settings import CHECKPOINT
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, as_path, read_document
from evacgym.core.progress import progress_bar
from evacgym.core.schema import Schema, Whole
from evacgym.core.writing import claim
from evacgym.suite.alone import LoneScorer
from evacgym.suite.crowd import CrowdScorer
from evacgym.suite.entrants import Entrant, Unfit, for_task, identity_of, joined_uses
from evacgym.suite.sampling import MARGIN, sample_until, stratified
from evacgym.suite.scores import RESULT, Run, Scores, check_folder, runs_in, scores_of
from evacgym.suite.tasks import SUITES, Definition, Suite
from evacgym.suite.unfinished import Unfinished

Scorer = LoneScorer | CrowdScorer
Rows = dict[str, list[Run | Scorer]]  # by task, a result or a player for each seed


class _Stated(Schema):
    steps: Whole | None = Field(ge=0)
    uses: str | None = Field(min_length=1, max_length=200)


def score(
    agents: Any,
    tasks: str | Sequence[str] | None = None,
    *,
    steps: int | None = None,
    uses: str | None = None,
    out: StrPath | None = None,
    progress: bool = False,
) -> Scores:
    """Score an agent on the suite's `tasks`, by default on all that it can play. A list holds the seeds of one method.

    An agent is a policy or its name, a run, a `module:attribute`, a function from an observation to an action, or
    `as_policy(act, memory, env)`. A mapping, or a folder of runs, gives one for each task, and an earlier result stands
    for the agents in it. `steps` and `uses` state how long the agent trained, and what it was told beyond observations
    and rewards; a run knows both.

    `out` is a folder in which the result is saved. Each finished task is kept there meanwhile, and a call that was
    stopped goes on from those, for agents that are given by name or by path and have not changed.
    """
    stated, suite = _Stated.parse({"steps": steps, "uses": uses}, "score"), SUITES[1]
    if out is None:
        rows, left_out = _rows(suite, _listed(agents), tasks, stated)
        return _scores(suite, rows, left_out, stated, partial(_play, progress=progress))
    with claim(folder := as_path(out)):
        check_folder(folder)
        rows, left_out = _rows(suite, _listed(agents), tasks, stated)
        keys = {each.entrant.key for row in rows.values() for each in row if not isinstance(each, Run)}
        kept = Unfinished(suite, folder, keys)
        scores = _scores(suite, rows, left_out, stated, partial(_play_once, kept, progress=progress))
        scores.save(folder)
        kept.clear()
    return scores


def _rows(
    suite: Suite, given: list[Any], tasks: str | Sequence[str] | None, stated: _Stated
) -> tuple[Rows, dict[str, str]]:
    """What each task is scored on, and why the others are left out. Whatever can be refused is, before any play."""
    results = [_earlier(suite, each) for each in given]
    stored = [result for result in results if result is not None]
    live = [each for each, result in zip(given, results, strict=True) if result is None]
    rows, left_out = Rows(), dict[str, str]()
    for task in _chosen(suite, tasks):
        with _leaving_out(task, left_out if tasks is None else None):
            earlier = [each.get(task.name, []) for each in stored]
            scorers = [_ready(each, suite, task) for each in live]
            _check(earlier, [scorer.entrant for scorer in scorers], stated)
            row: list[Run | Scorer] = [*itertools.chain(*earlier), *scorers]
            if not row:
                raise Unfit("no result holds it")
            rows[task.name] = row
    _require_as_many({name: len(row) for name, row in rows.items()})
    return rows, left_out


def _scores(
    suite: Suite, rows: Rows, left_out: dict[str, str], stated: _Stated, play: Callable[[Scorer], Run]
) -> Scores:
    runs = {}
    for name, row in rows.items():
        with _leaving_out(suite.tasks[name], left_out):  # a planner refuses only as it sets up
            runs[name] = [_as_stated(each if isinstance(each, Run) else play(each), stated) for each in row]
    if not runs:
        raise InputError("task {}: {}".format(*next(iter(left_out.items()))))
    return scores_of(suite, runs, left_out)


def _chosen(suite: Suite, tasks: str | Sequence[str] | None) -> list[Definition]:
    names = [name.strip() for name in tasks.split(",") if name.strip()] if isinstance(tasks, str) else tasks
    chosen = [suite.task(name) for name in (suite.tasks if names is None else names)]
    if not chosen:
        raise InputError(f"no task was named; use some of {', '.join(suite.tasks)}")
    return [task for task in suite.tasks.values() if task in chosen]


def _listed(agents: Any) -> list[Any]:
    listed = list(agents) if type(agents) in (list, tuple) else [agents]
    if not listed:
        raise InputError("no agent was given")
    return listed


def _earlier(suite: Suite, given: Any) -> dict[str, list[Run]] | None:
    """The runs in a result, or None for an agent. A folder that holds runs beside a result stands for those."""
    if isinstance(given, Scores):
        return runs_in(suite, given, "scores")
    if not isinstance(given, str | os.PathLike):
        return None
    if (path := as_path(given)).suffix.lower() != ".json" or ":" in path.name:
        has_runs = any(os.path.exists(path / name) for name in (CHECKPOINT, *suite.tasks))  # noqa: PTH110
        if has_runs or not os.path.isfile(path := path / RESULT):  # noqa: PTH113
            return None
    return runs_in(suite, read_document(path), path)


def _check(earlier: list[list[Run]], entrants: list[Entrant], stated: _Stated) -> None:
    """Of one task. An agent that came twice would count as two seeds, and narrow the interval."""
    runs = list(itertools.chain(*earlier))
    listed = [each for result in earlier for each in {(run.agent, run.casualties, run.margin) for run in result}]
    known = [identity_of(run.agent) for run in runs] + [entrant.identity for entrant in entrants]
    twice = [each[0] for each in listed if listed.count(each) > 1]
    if twice := twice + [entrant.actor.label for entrant in entrants if known.count(entrant.identity) > 1]:
        raise InputError(f"{twice[0]} is listed twice, and would count as two seeds; drop one")
    most = max([run.steps or 0 for run in runs] + [entrant.steps or 0 for entrant in entrants], default=0)
    if stated.steps is not None and stated.steps < most:
        raise InputError(f"steps: a run trained for {most:,}, which is more than {stated.steps:,}")


@contextmanager
def _leaving_out(task: Definition, left_out: dict[str, str] | None) -> Iterator[None]:
    """Note there a task that an agent is unfit for. Any other error gains the task's name."""
    try:
        yield
    except InputError as error:
        if left_out is None or not isinstance(error, Unfit):
            raise InputError(f"task {task.name}: {error}") from error.__cause__
        left_out[task.name] = str(error)


def _ready(given: object, suite: Suite, task: Definition) -> Scorer:
    return (LoneScorer if task.env.is_alone else CrowdScorer)(for_task(given, suite, task), task)


def _require_as_many(counts: dict[str, int]) -> None:
    if len({*counts.values()}) > 1:
        few, many = min(counts, key=counts.__getitem__), max(counts, key=counts.__getitem__)
        raise InputError(
            f"each task needs as many runs, and {many} has {counts[many]} where {few} has {counts[few]}; add the "
            "missing ones, or name the tasks to score"
        )


def _play_once(kept: Unfinished, scorer: Scorer, progress: bool) -> Run:
    task, key = scorer.task.name, scorer.entrant.key
    if (run := kept.find(task, key)) is None:
        kept.add(task, key, run := _play(scorer, progress))
    return run


def _play(scorer: Scorer, progress: bool) -> Run:
    entrant, task, cases = scorer.entrant, scorer.task, scorer.task.cases()
    known = partial(Run, agent=entrant.actor.label, steps=entrant.all_steps, uses=entrant.uses)
    if (first := scorer.exact(cases[0])) is not None:
        values: list[Any] = [first]
        with progress_bar(task.name, len(cases), progress) as advance:
            advance(1)
            for case in cases[1:]:
                values.append(scorer.exact(case))
                advance(1)
        return known(casualties=float(np.mean(values)), margin=0.0, episodes=None)
    samplers = [partial(scorer.sampler, case) for case in cases]
    found = stratified(sample_until(samplers, MARGIN * task.span, task.head_count, task.name, progress))
    return known(casualties=found.mean, margin=found.margin(), episodes=found.size)


def _as_stated(run: Run, stated: _Stated) -> Run:
    """What is stated adds to what a run knows of itself."""
    steps = run.steps if stated.steps is None else stated.steps
    return run.model_copy(update={"steps": steps, "uses": joined_uses(run.uses, stated.uses)})
