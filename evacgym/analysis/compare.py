"""Policies side by side, in the same episodes."""

from dataclasses import replace

from evacgym.analysis.comparison import CausalFigures, Comparison
from evacgym.core.errors import InputError
from evacgym.core.notes import warn
from evacgym.core.progress import progress_bar
from evacgym.envs.bridges.crowd import crowd_actors
from evacgym.rollout import bound as hindsight
from evacgym.rollout import crowd, regret
from evacgym.rollout.actor import Actor
from evacgym.rollout.play import Sample
from evacgym.rollout.resolve import Policies, labelled
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.record import policy_settings
from evacgym.scenario.settings import NOBODY
from evacgym.scenario.world import make_world
from evacgym.sim.rules import rules_of


def compare(
    scenario: ScenarioLike,
    policies: Policies,
    *,
    episodes: int = 256,
    seed: int = 0,
    bound: bool = True,
    progress: bool = False,
) -> Comparison:
    """Run every policy through the same episodes, and find the hindsight bound and, if it can be, the causal one.

    `policies` is a list, or a mapping from labels. Each is a registered name, a `module:attribute`, or a `Policy`.
    An episode's result depends only on the seed and its own number.
    """
    sample = Sample.parse({"episodes": episodes, "seed": seed}, "compare")
    scenario = load_scenario(scenario)
    given = labelled(policies)
    with reporting_idle("this comparison", scenario):
        named = crowd_actors(given, scenario)
        if not scenario.people.any():
            warn(NOBODY)
        result = _run(scenario, named, sample, bound, progress)
    names = {label: name if isinstance(name, str) else None for label, name in given.items()}
    settings = {label: policy_settings(scenario, names[label], actor.settings) for label, actor in named.items()}
    return replace(result, _settings=settings)


def _run(scenario: Scenario, named: dict[str, Actor], sample: Sample, bound: bool, progress: bool) -> Comparison:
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
    causal = regret.CausalBound(scenario, world, seed) if has_causal else None
    outcomes, scored = {}, {}
    for name, actor in named.items():
        with progress_bar(name, episodes, progress) as advance:
            if causal is None:
                outcomes[name] = crowd.run(world, actor, starts.pop(name), episodes, seed, advance)
            else:
                scored[name] = causal.run(actor, starts.pop(name), episodes, advance)
                outcomes[name] = scored[name].outcomes
    if not bound:
        return Comparison(scenario, seed, outcomes, None)
    with progress_bar("hindsight", episodes, progress) as advance:
        fewest = hindsight.bound(scenario, world, episodes, seed, advance)
    if causal is None:
        return Comparison(scenario, seed, outcomes, fewest)
    with progress_bar("causal bound", episodes, progress) as advance:
        figures = CausalFigures(
            causal.bound(episodes, advance),
            expected={name: each.expected for name, each in scored.items()},
            regret={name: each.regret for name, each in scored.items()},
        )
    mistakes = {name: each.mistakes for name, each in scored.items()}
    return Comparison(scenario, seed, outcomes, fewest, figures, _mistakes=mistakes)
