"""From an id, scenarios and options to pure environments of one size."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from evacgym.core import forks, registry
from evacgym.core.errors import InputError, UnknownArgument, unknown
from evacgym.core.reads import noting_reads
from evacgym.envs.asked import Asked
from evacgym.envs.pure import Changes, PureEnv
from evacgym.scenario.idle import leaves, watching
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import can_press
from evacgym.sim.layout import Size
from evacgym.sim.meshes import concretely
from evacgym.sim.on_demand import pooled

Scenarios = ScenarioLike | Sequence[ScenarioLike]

_CHANGES = ("reward", "features")
_COMMON = ("pad_to", *_CHANGES)


class Recipe(NamedTuple):
    """An environment whose arguments have been read, and whose arrays have yet to be made."""

    kind: type[PureEnv]
    scenario: Scenario  # as it runs
    size: Size
    options: dict[str, Any]
    changes: Changes
    asked: Asked | None  # None once the user has been told of its idle settings

    def build(self) -> PureEnv:
        with watching() as reads:
            env = self.kind.build(self.scenario, self.size, **self.options)
        if reads is not None and self.asked is not None:
            self.asked.report(self.scenario, reads)
        return env if self.changes == Changes() else replace(env, geometry=env.geometry._replace(changes=self.changes))


def make_pure(env_id: str, scenario: Scenarios = "acyclic-school", **options: Any) -> PureEnv:
    """The pure form of an environment. A list of scenarios gives them padded and stacked, to `vmap` over."""
    envs = build_each(prepare_each(env_id, scenario, options))
    return stack(envs) if isinstance(scenario, list | tuple) else envs[0]


def full_id(env_id: str) -> str:
    if (name := f"evacgym/{str(env_id).removeprefix('evacgym/')}") not in registry.ENVIRONMENTS:
        raise InputError(unknown("environment", env_id, registry.ENVIRONMENTS))
    return name


def split_options(env_id: str, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """An environment's class, and the options for its `adapt_scenario` and for its `build`."""
    kind = registry.load(registry.ENVIRONMENTS[name := full_id(env_id)])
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
    return kind, {k: options[k] for k in adapting if k in options}, {k: options[k] for k in building if k in options}


def prepare_each(env_id: str, scenarios: Scenarios, options: Mapping[str, Any]) -> list[Recipe]:
    """A recipe for each scenario, all of one size. This runs once for each environment, and starts no JAX backend."""
    kind, adapting, building = split_options(env_id, options)
    given = _load(scenarios)
    if not given:
        raise InputError(f"{full_id(env_id)}: the list of scenarios is empty")
    others = [] if options.get("pad_to") is None else _load(options["pad_to"])
    with noting_reads(None):
        adapted = [kind.adapt_scenario(each, **adapting) for each in given]
        size = Size.fitting(*map(_size, adapted), *(_size(kind.adapt_scenario(each, **adapting)) for each in others))
    # Compiled code is kept for each function. One may read settings that have changed since, so it counts as new.
    changes = Changes(*(options.get(key) and partial(options[key]) for key in _CHANGES))
    asked = [Asked(full_id(env_id), each, frozenset(leaves(adapting))) for each in given]
    return [Recipe(kind, each, size, building, changes, own) for each, own in zip(adapted, asked, strict=True)]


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
            "scenarios in one batch must have the same kinds of threat, behaviour and blocking, with tables of like "
            "size: scripted routes of like length, and as many delays"
        ) from None


def _load(scenarios: Any) -> list[Scenario]:
    return [load_scenario(each) for each in (scenarios if isinstance(scenarios, list | tuple) else [scenarios])]


def _size(scenario: Scenario) -> Size:
    graph, people = scenario.building.graph, int(scenario.people.sum())
    request = min(-(-int(graph.flow.max()) // 1000), max(people, 100))  # a door may be given a flow of no real limit
    if can_press(scenario):
        request = max(request, min(int(graph.capacity[~graph.is_exit].max(initial=0)), people))
    return Size.of(graph, scenario.crowd.speed, people)._replace(request=request)
