"""Policies side by side, in the same episodes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from evacgym.analysis.comparison import CausalFigures, Comparison
from evacgym.analysis.unfinished import Part, Unfinished
from evacgym.core.errors import InputError
from evacgym.core.notes import warn
from evacgym.core.progress import progress_bar
from evacgym.envs.bridges.crowd import crowd_actors
from evacgym.rollout import bound as hindsight
from evacgym.rollout import crowd, regret
from evacgym.rollout.actor import Actor
from evacgym.rollout.devices import Progress
from evacgym.rollout.play import Sample
from evacgym.rollout.resolve import Policies, labelled
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.record import policy_settings
from evacgym.scenario.settings import NOBODY
from evacgym.scenario.world import make_world
from evacgym.sim.machine.capacity import require_to_fit
from evacgym.sim.rules import rules_of

# Bytes for one policy's episode: in arrays, and as the lists and text from which a result is saved.
_IN_ARRAYS, _IN_FILES = 64, 300
_NOTHING = np.zeros(0)
_OUTCOMES = crowd.Outcomes(*[_NOTHING] * len(crowd.Outcomes._fields))
_SCORED = regret.Scored(_OUTCOMES, _NOTHING, _NOTHING, regret.Mistakes(*[_NOTHING] * len(regret.Mistakes._fields)))


def compare(
    scenario: ScenarioLike,
    policies: Policies,
    *,
    episodes: int = 256,
    seed: int = 0,
    bound: bool = True,
    progress: bool = False,
) -> Comparison:
    """Run policies through the same episodes, and hold them against the bounds.

    Args:
        scenario: Anything that `load_scenario` takes. It holds the settings of the policies that are given by name.
        policies: A list, a mapping from labels, or names joined by commas. Each policy is a bundled name, a
            `module:attribute`, a training run's folder, a `Policy`, or an agent from `as_policy`. A plain function from
            an observation of `Guidance-v0` to its action also serves, but is slow.
        episodes: How many episodes each policy meets.
        seed: An episode depends only on this seed and its own number.
        bound: Whether to find the hindsight bound and, where there is one, the causal bound.
        progress: Whether to show progress bars.

    Returns:
        A `Comparison`.
    """
    return compare_keeping(None, scenario, policies, episodes=episodes, seed=seed, bound=bound, progress=progress)


def compare_keeping(
    folder: Path | None,
    scenario: ScenarioLike,
    policies: Policies,
    *,
    episodes: int,
    seed: int,
    bound: bool,
    progress: bool,
) -> Comparison:
    """`compare` for a result that is to be saved in `folder`, where each finished part is kept meanwhile."""
    sample = Sample.parse({"episodes": episodes, "seed": seed}, "compare")
    scenario = load_scenario(scenario)
    given = labelled(policies)
    size = sample.episodes * len(given) * (_IN_FILES if folder else _IN_ARRAYS)
    require_to_fit(f"a comparison of {sample.episodes:,} episodes", size, "run fewer", on_host=True)
    kept = Unfinished(folder, scenario, sample, given)
    with reporting_idle("this comparison", scenario):
        named = crowd_actors(given, scenario)
        if not scenario.people.any():
            warn(NOBODY)
        result = _run(scenario, named, sample, kept, bound, progress)
        for label in named.keys() - kept.played:
            _count_as_read(named[label])
    names = {label: name if isinstance(name, str) else None for label, name in given.items()}
    settings = {label: policy_settings(scenario, names[label], actor.settings) for label, actor in named.items()}
    users = [label for label, actor in named.items() if not actor.is_bundled]
    return replace(result, _settings=settings, _users=users)


def _count_as_read(actor: Actor) -> None:
    """A policy on the host reads some settings only as it plays, and they did take effect in the earlier run."""
    if actor.host and actor.settings:
        for key in type(actor.settings).model_fields:
            getattr(actor.settings, key)


def _run(
    scenario: Scenario, named: dict[str, Actor], sample: Sample, kept: Unfinished, bound: bool, progress: bool
) -> Comparison:
    world, episodes, seed = make_world(scenario), sample.episodes, sample.seed
    if bound:
        hindsight.SUPPORTED.require(rules_of(world))
        hindsight.require_room(scenario)
    # Every policy starts before any runs, so that one which refuses the scenario wastes nobody's wait.
    starts = {}
    for name, actor in named.items():
        try:
            starts[name] = actor.start(scenario)
        except InputError as error:
            raise InputError(str(error) if name in str(error) else f"policy {name!r}: {error}") from None

    has_causal = bound and not regret.why_not(scenario, rules_of(world))
    causal = regret.CausalBound(scenario, world) if has_causal else None

    def shown(label: str, work: Callable[[Progress], Part]) -> Part:
        with progress_bar(label, episodes, progress) as advance:
            return work(advance)

    outcomes, scored = {}, {}
    for name, actor in named.items():
        if causal is None:
            play = partial(crowd.run, world, actor, starts.pop(name), episodes, seed)
            outcomes[name] = kept.policy(name, _OUTCOMES, partial(shown, name, play))
        else:
            score = partial(causal.run, actor, starts.pop(name), episodes, seed)
            scored[name] = kept.policy(name, _SCORED, partial(shown, name, score))
            outcomes[name] = scored[name].outcomes
    if not bound:
        return Comparison(scenario, seed, outcomes, None)
    solve = partial(hindsight.bound, scenario, world, episodes, seed)
    fewest = kept.bound("hindsight", partial(shown, "hindsight", solve))
    if causal is None:
        return Comparison(scenario, seed, outcomes, fewest)
    figures = CausalFigures(
        kept.bound("causal", partial(shown, "causal bound", partial(causal.bound, episodes, seed))),
        expected={name: each.expected for name, each in scored.items()},
        regret={name: each.regret for name, each in scored.items()},
    )
    mistakes = {name: each.mistakes for name, each in scored.items()}
    return Comparison(scenario, seed, outcomes, fewest, figures, _mistakes=mistakes)
