"""Scoring agents on the suite."""

import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pydantic import Field

from evacgym.agents.trained.settings import CHECKPOINT
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, as_path
from evacgym.core.progress import progress_bar
from evacgym.core.schema import Schema, Whole
from evacgym.core.writing import claim
from evacgym.suite.alone import LoneScorer
from evacgym.suite.crowd import CrowdScorer
from evacgym.suite.definition import TEST, Definition, Suite
from evacgym.suite.entrants import Entrant, Unfit, for_task, identity_of, joined_uses
from evacgym.suite.playing import Advance, Scorer, play_fixed, play_until_settled
from evacgym.suite.results.runs import Run
from evacgym.suite.sampling import whole_blocks
from evacgym.suite.scores import RESULT, Scores, check_folder, scores_of, stored_runs
from evacgym.suite.tasks import suite_of
from evacgym.suite.unfinished import Unfinished

Rows = dict[str, list[Run | Scorer]]  # by task, a result or a player for each seed


class _Stated(Schema):
    steps: Whole | None = Field(ge=0)
    uses: str | None = Field(min_length=1, max_length=200)
    episodes: Whole | None = Field(ge=2, le=10_000_000)

    def episodes_of(self, task: Definition) -> int:
        """0 where the task has no fixed number."""
        return whole_blocks(self.episodes, len(task.buildings.test)) if self.episodes else task.episodes or 0


def score(
    agents: Any,
    tasks: str | Sequence[str] | None = None,
    *,
    suite: int = 1,
    split: str = TEST,
    episodes: int | None = None,
    steps: int | None = None,
    uses: str | None = None,
    out: StrPath | None = None,
    progress: bool = False,
) -> Scores:
    """Score an agent on the tasks of a suite.

    Args:
        agents: One agent, or a list of them for the seeds of one method. An agent is a policy or its name, a run's
            folder, a `module:attribute`, the result of `as_policy`, or a function from an observation to an action,
            whose tasks must be named. A mapping from tasks, or a folder of runs, gives one for each task. An earlier
            result, or its file, stands for the agents in it.
        tasks: A list of the tasks' names, or the names joined by commas. By default they are all that the agent can
            play.
        suite: The suite. In suite 2, a score is the least possible casualties over the agent's. In suite 1, it is 0 for
            the tuned natural response and 1 for an optimum or a bound.
        split: `"test"`, or in suite 2 `"validation"`, which has episodes and buildings on which it is fair to tune.
            Such a result cannot enter the leaderboard.
        episodes: In suite 2, about so many episodes of each task are played, for a quick look. Such a result cannot
            enter the leaderboard.
        steps: How many steps the agent trained for. A run knows this itself.
        uses: What the agent was told in training beyond observations and rewards, or `"nothing"`. A run knows this
            itself.
        out: A folder in which the result is saved. Each finished task is kept there meanwhile. A call that was stopped
            goes on from those, for agents that are given by name or by path and have not changed.
        progress: Whether to show a progress bar.

    Returns:
        The `Scores`.
    """
    stated = _Stated.parse({"steps": steps, "uses": uses, "episodes": episodes}, "score")
    chosen = suite_of(suite, split)
    if stated.episodes and chosen.version == 1:
        raise InputError("episodes: suite 1 plays each task until its mean has settled; ask for suite 2")
    if out is None:
        rows, left_out = _rows(chosen, _listed(agents), tasks, stated)
        return _scores(chosen, rows, left_out, stated, None, progress)
    folder = as_path(out)
    with claim(folder):
        check_folder(folder)
        rows, left_out = _rows(chosen, _listed(agents), tasks, stated)
        kept = Unfinished(chosen, folder, {_key(each, stated) for each in _scorers(rows)})
        scores = _scores(chosen, rows, left_out, stated, kept, progress)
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
            _require_same_episodes(task, earlier, bool(scorers), stated)
            row: list[Run | Scorer] = [*itertools.chain(*earlier), *scorers]
            if not row:
                raise Unfit("no result holds it")
            rows[task.name] = row
    _require_as_many({name: len(row) for name, row in rows.items()})
    return rows, left_out


def _scorers(rows: Rows) -> list[Scorer]:
    return [each for row in rows.values() for each in row if not isinstance(each, Run)]


def _scores(
    suite: Suite, rows: Rows, left_out: dict[str, str], stated: _Stated, kept: Unfinished | None, progress: bool
) -> Scores:
    total = sum(stated.episodes_of(each.task) for each in _scorers(rows))
    runs = {}
    with progress_bar(f"suite {suite.version}", total, progress and total > 0, ends_full=True) as advance:
        for name, row in rows.items():
            with _leaving_out(suite.tasks[name], left_out):  # a planner refuses only as it sets up
                runs[name] = [_as_stated(_run(each, stated, kept, advance, progress), stated) for each in row]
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
        return stored_runs(suite, given)
    if not isinstance(given, str | os.PathLike):
        return None
    if (path := as_path(given)).suffix.lower() != ".json" or ":" in path.name:
        has_runs = any(os.path.exists(path / name) for name in (CHECKPOINT, *suite.tasks))  # noqa: PTH110
        if has_runs or not os.path.isfile(path := path / RESULT):  # noqa: PTH113
            return None
    return stored_runs(suite, path)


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


def _require_same_episodes(task: Definition, earlier: list[list[Run]], plays: bool, stated: _Stated) -> None:
    counts = {run.episodes for runs in earlier for run in runs if run.episodes}
    if plays or stated.episodes:
        counts.add(stated.episodes_of(task))
    if task.episodes and len(counts) > 1:
        raise InputError(f"episodes: one seed has {min(counts):,} and another {max(counts):,}; score them all alike")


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


def _key(scorer: Scorer, stated: _Stated) -> str:
    return f"{scorer.entrant.key}-{stated.episodes_of(scorer.task)}"


def _run(scorer: Run | Scorer, stated: _Stated, kept: Unfinished | None, advance: Advance, progress: bool) -> Run:
    if isinstance(scorer, Run):
        return scorer
    task, key, episodes = scorer.task.name, _key(scorer, stated), stated.episodes_of(scorer.task)
    if kept and (run := kept.find(task, key)):
        advance(episodes)
        return run
    run = play_fixed(scorer, episodes, advance) if episodes else play_until_settled(scorer, progress)
    if kept:
        kept.add(task, key, run)
    return run


def _as_stated(run: Run, stated: _Stated) -> Run:
    """What is stated adds to what a run knows of itself."""
    steps = run.steps if stated.steps is None else stated.steps
    return run.model_copy(update={"steps": steps, "uses": joined_uses(run.uses, stated.uses)})
