"""One agent's way through one task."""

from collections.abc import Callable
from functools import partial

import numpy as np

from evacgym.core.progress import progress_bar
from evacgym.suite.alone import LoneScorer
from evacgym.suite.crowd import CrowdScorer
from evacgym.suite.definition import Case
from evacgym.suite.results.runs import Run
from evacgym.suite.sampling import MARGIN, blocks_of, sample_all, sample_until, stratified

Scorer = LoneScorer | CrowdScorer
Advance = Callable[[int], None]

_AT_ONCE = 4  # cases, or parts of one; each takes memory of its own


def play_until_settled(scorer: Scorer, progress: bool) -> Run:
    """As suite 1 does. Nobody knows how many episodes that will take, so each stretch has a bar of its own."""
    task, cases = scorer.task, scorer.task.cases()
    if (first := scorer.exact(cases[0])) is not None:
        with progress_bar(task.name, len(cases), progress) as advance:
            return _exact(scorer, first, cases, partial(advance, 1))
    samplers = [partial(scorer.sampler, case) for case in cases]
    found = stratified(sample_until(samplers, MARGIN * task.span, task.head_count, task.name, progress))
    return _run(scorer, casualties=found.mean, margin=found.margin(), episodes=found.size)


def play_fixed(scorer: Scorer, episodes: int, advance: Advance) -> Run:
    """A quick look at an agent in JAX is sampled, even where the whole task would be exact."""
    cases = scorer.task.cases()
    each = episodes // len(cases)
    may_be_exact = episodes == scorer.task.episodes or scorer.entrant.actor.host
    if may_be_exact and (first := scorer.exact(cases[0])) is not None:
        return _exact(scorer, first, cases, partial(advance, each))
    at_once = 1 if scorer.entrant.actor.host else _AT_ONCE  # Python code may remember, and is shown episodes in turn
    values = sample_all([partial(scorer.sampler, case) for case in cases], each, advance, at_once)
    found = stratified(values)
    return _run(scorer, casualties=found.mean, margin=found.margin(), episodes=found.size, blocks=blocks_of(values))


def _exact(scorer: Scorer, first: float, cases: list[Case], advance: Callable[[], None]) -> Run:
    values: list[float | None] = [first]
    advance()
    for case in cases[1:]:
        values.append(scorer.exact(case))
        advance()
    return _run(scorer, casualties=float(np.array(values).mean()), margin=0.0, episodes=None)


def _run(scorer: Scorer, **figures: object) -> Run:
    entrant = scorer.entrant
    return Run.model_validate(
        {"agent": entrant.actor.label, "steps": entrant.all_steps, "uses": entrant.uses} | figures
    )
