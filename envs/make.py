"""From an id, scenarios and options to pure environments of one size."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from evacgym.building.graph import is_large
from evacgym.core import forks, registry
from evacgym.core.errors import InputError, UnknownArgument, unknown
from evacgym.core.reads import Reads, noting_reads
from evacgym.envs.changes import COMPACT, GRAPH, KINDS, Changes, with_changes
from evacgym.envs.description import Description, describe
from evacgym.envs.pure import PureEnv
from evacgym.scenario.idle import given_settings, idle_settings, leaves, report, watching
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Key, Scenario
from evacgym.scenario.world import can_press
from evacgym.sim.layout import Size, scalar
from evacgym.sim.meshes import concretely
from evacgym.sim.on_demand import pooled

Scenarios = ScenarioLike | Sequence[ScenarioLike]

_CHANGES = ("reward", "features")
_COMMON = ("observation", "remember", "pad_to", *_CHANGES)


class Original(NamedTuple):
    """A scenario as the user gave it, before an environment adapted it."""

    env: Description
    scenario: Scenario
    arguments: frozenset[Key]  # those that set a scenario's keys, as `threat={"dwell": 3}` does

    def report_idle(self, as_run: Scenario, reads: Reads) -> None:
        """Warn of the settings that the environment did not read when it was built."""
        given, running, idle = given_settings(self.scenario), given_settings(as_run), {}
        for key, reason in idle_settings(self.scenario, reads).items():
            if key[:2] in self.env.replaces:
                idle[key] = self.env.replaces[key[:2]]
            elif key[0] != "policies":  # which is for whoever plays in the environment
                instead = self.env.replaces.get(key[:1], "the environment has its own")
                idle[key] = reason if running.get(key) == given[key] else instead
        idle |= {key: reason for key, reason in idle_settings(as_run, reads).items() if key in self.arguments}
        report(self.env.id, idle)


class Recipe(NamedTuple):
    """An environment whose arguments have been read, and whose arrays have yet to be made."""

    kind: type[PureEnv]
    scenario: Scenario  # as it runs
    size: Size
    options: dict[str, Any]
    changes: Changes
    original: Original | None  # None once the user has been told of its idle settings
    number: int = 0  # its place in the list of scenarios

    def build(self) -> PureEnv:
        with watching() as reads:
            env = self.kind.build(self.scenario, self.size, **self.options)
        if reads is not None and self.original is not None:
            self.original.report_idle(self.scenario, reads)
        if self.changes.observation == COMPACT:
            env = replace(env, geometry=env.geometry._replace(building=scalar(self.number)))
        return env if self.changes == Changes() else with_changes(env, self.changes)


def make_pure(env_id: str, scenario: Scenarios = "acyclic-school", **options: Any) -> PureEnv:
    """The pure form of an environment. A list of scenarios gives them padded and stacked, to `vmap` over."""
    envs = build_each(prepare_each(env_id, scenario, options))
    return stack(envs) if isinstance(scenario, list | tuple) else envs[0]


def split_options(env_id: str, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """An environment's class, and the options for its `adapt_scenario` and for its `build`."""
    name = describe(env_id).id
    kind = registry.load(registry.ENVIRONMENTS[name])
    adapting, building = (
        [*inspect.signature(method).parameters][skip:] for method, skip in ((kind.adapt_scenario, 1), (kind.build, 2))
    )
    if strays := options.keys() - {*adapting, *building, *_COMMON}:
        stray = next(key for key in options if key in strays)
        mend = unknown("argument", stray, dict.fromkeys(["scenario", *adapting, *building, *_COMMON]))
        raise UnknownArgument(f"{name} got an unexpected keyword argument {stray!r}: {mend}")
    for key in _CHANGES:
        if options.get(key) is not None and not callable(options[key]):
            raise InputError(f"{name}: {key} must be a function, not {options[key]!r:.60}")
    if not isinstance(observation := options.get("observation", GRAPH), str) or observation not in KINDS:
        raise InputError(f"{name}: {unknown('observation', observation, KINDS)}")
    if not isinstance(options.get("remember", True), bool):
        raise InputError(f"{name}: remember must be True or False, not {options['remember']!r:.60}")
    return kind, {k: options[k] for k in adapting if k in options}, {k: options[k] for k in building if k in options}


def prepare_each(env_id: str, scenarios: Scenarios, options: Mapping[str, Any]) -> list[Recipe]:
    """A recipe for each scenario, all of one size. This runs once for each environment, and starts no JAX backend."""
    kind, adapting, building = split_options(env_id, options)
    given = _load(scenarios)
    if not given:
        raise InputError(f"{describe(env_id).id}: the list of scenarios is empty")
    others = [] if options.get("pad_to") is None else _load(options["pad_to"])
    with noting_reads(None):
        adapted = [kind.adapt_scenario(each, **adapting) for each in given]
        size = Size.fitting(*map(_size, adapted), *(_size(kind.adapt_scenario(each, **adapting)) for each in others))
    changes = _changes(options, len(given), size)
    if not changes.remember and is_large(size.nodes) and any(dict(each.threat)["kind"] == "static" for each in adapted):
        raise InputError("remember: in so large a building a static threat is part of the plan, and always shows")
    originals = [Original(describe(env_id), each, frozenset(leaves(adapting))) for each in given]
    return [
        Recipe(kind, scenario, size, building, changes, originals[number], number)
        for number, scenario in enumerate(adapted)
    ]


def _changes(options: Mapping[str, Any], buildings: int, size: Size) -> Changes:
    changes = Changes.of(options.get("reward"), options.get("features"), options.get("observation", GRAPH))
    changes = replace(changes, remember=options.get("remember", True))
    if changes.observation != COMPACT:
        return changes
    return replace(changes, buildings=buildings, count_type="int16" if size.people < 2**15 else "int32")


@concretely
def build_each(recipes: Sequence[Recipe]) -> list[PureEnv]:
    forks.require_usable_jax()
    return [each.build() for each in recipes]


@concretely
def stack(envs: Sequence[PureEnv]) -> PureEnv:
    try:
        return jax.tree.map(lambda *leaves: jax.device_put(np.stack(leaves)), *pooled(envs))
    except ValueError:
        raise InputError(
            "scenarios in one batch must have the same kinds of threat, behaviour and blocking, the same "
            "sightings.delay, and tables of like size: scripted routes of like length, as many delays, and in "
            "Asters-v0 one horizon"
        ) from None


def joined_options(given: Mapping[str, Any], others: Mapping[str, Any]) -> dict[str, Any]:
    """Where both set an option, `given` wins. But both paddings hold."""
    paddings = [each for options in (given, others) for each in listed(options.get("pad_to") or [])]
    return {**others, **given} | ({"pad_to": paddings} if paddings else {})


def listed(scenarios: Scenarios) -> list[ScenarioLike]:
    return list(scenarios) if isinstance(scenarios, list | tuple) else [scenarios]  # type: ignore[list-item]


def _load(scenarios: Scenarios) -> list[Scenario]:
    return [load_scenario(each) for each in listed(scenarios)]


def _size(scenario: Scenario) -> Size:
    graph, people = scenario.building.graph, int(scenario.people.sum())
    request = min(-(-int(graph.flow.max()) // 1000), max(people, 100))  # a door may be given a flow of no real limit
    if can_press(scenario):
        request = max(request, min(int(graph.capacity[~graph.is_exit].max(initial=0)), people))
    return Size.of(graph, scenario.crowd.speed, people)._replace(request=request)
