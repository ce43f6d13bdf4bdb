"""Policies side by side, in the same episodes."""

from dataclasses import replace

from evacgym.analysis.comparison import CausalFigures, Comparison
from evacgym.core.errors import InputError
from evacgym.core.notes import warn
from evacgym.core.progress import progress_bar
from evacgym.rollout import bound as hindsight
from evacgym.rollout import loop, regret
from evacgym.rollout.loop import Sample
from evacgym.rollout.policies import Policies, labelled, make_policies
from evacgym.rollout.policy import Policy
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.record import policy_settings
from evacgym.scenario.settings import NOBODY
from evacgym.scenario.world import make_world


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
        named = make_policies(given, scenario)
        if not scenario.people.any():
            warn(NOBODY)
        result = _run(scenario, named, sample, bound, progress)
    names = {label: name if isinstance(name, str) else None for label, name in given.items()}
    return replace(result, _settings={label: policy_settings(scenario, names[label], named[label]) for label in named})


def _run(scenario: Scenario, named: dict[str, Policy], sample: Sample, bound: bool, progress: bool) -> Comparison:
    world, episodes, seed = make_world(scenario), sample.episodes, sample.seed
    if bound:
        hindsight.require_room(scenario)
    # Every policy starts before any runs, so that one which refuses the scenario wastes nobody's wait.
    memories = {}
    for name, policy in named.items():
        try:
            memories[name] = loop.begin(policy, scenario)
        except InputError as error:
            raise InputError(str(error) if name in str(error) else f"policy {name!r}: {error}") from None

    accounts = regret.Accounts(scenario, world, seed) if bound and not regret.why_not(scenario) else None
    outcomes, expected, regrets = {}, {}, {}
    for name, policy in named.items():
        with progress_bar(name, episodes, progress) as advance:
            if accounts is None:
                outcomes[name] = loop.run(world, policy, memories.pop(name), episodes, seed, advance)
            else:
                outcomes[name], expected[name], regrets[name] = accounts.run(
                    policy, memories.pop(name), episodes, advance
                )
    if not bound:
        return Comparison(scenario, seed, outcomes, None)
    with progress_bar("hindsight", episodes, progress) as advance:
        fewest = hindsight.bound(scenario, world, episodes, seed, advance)
    if accounts is None:
        return Comparison(scenario, seed, outcomes, fewest)
    with progress_bar("causal bound", episodes, progress) as advance:
        causal = CausalFigures(accounts.bound(episodes, advance), expected, regrets)
    return Comparison(scenario, seed, outcomes, fewest, causal)
