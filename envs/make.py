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
    """Make an environment as pure JAX functions of one episode.

    The keyword options are the same in `make_batch`, `gymnasium.make`, `gymnasium.make_vec` and `pettingzoo.make`.
    Every environment takes the first five. An option that an environment does not take is refused.

    Args:
        env_id: The environment, such as `"evacgym/Guidance-v1"`.
        scenario: Anything that `load_scenario` takes, or a list of those. A list gives the environments padded to one
            size and stacked, to `vmap` over. They must share their kinds of threat, behaviour and blocking, and their
            `sightings.delay`.
        **options: The keyword options below.

    Keyword Args:
        observation: The kind of observation. `"graph"`, the default, holds the whole building. `"compact"` holds only
            what changes, as whole numbers. `"local"` is one vector from −1 to 1 for each agent. The episodes are the
            same under each kind.
        remember: By default an observation holds the latest sighting, however old. With `False` it holds one only in
            second 0 and in the second in which it arrives, so the agent must remember for itself.
        pad_to: A scenario, or a list of them. Shapes are padded to fit these too, so that the shapes of training and of
            testing agree.
        reward: A JAX function `reward(before, action, after)` that replaces the reward. `before` and `after` are each a
            `TimeStep` of one episode, and `after.reward` is the environment's own. An oracle then refuses the
            environment.
        features: A JAX function from one observation to a dictionary of arrays, which are added to the observation or
            replace its keys. With many agents, it is given one agent's observation.
        exposure_weight: The cost of one person's second in the threat's sight, where a casualty costs 1. The default is
            0. `Asters-v0` does not take it.
        escape_weight: The gain from one person's escape. The default is 0. `Asters-v0` does not take it.
        hindsight: With `True`, `info` tells where the threat struck in the last second. `deadly` marks the nodes, and
            `threat_edge` is the edge that it was on, or −1. In `Asters-v0`, `info` instead has `met` and `rewards` for
            every node and move. `Evacuees-v0` does not take it.
        casualties_by_node: In `Guidance-v1` and `Wardens-v1`, `True` adds the last second's casualties at each node to
            `info`, under this name.
        radius: In `Wardens-v1`, a warden sees people only within so many edges, but still knows the building and every
            sighting. By default a warden sees everyone.
        speeds: In `Evacuees-v0`, a speed for each person, from 0.01 to 100. Observed times are then the fastest
            person's. By default all have the scenario's `crowd.speed`.
        threat: In `Evacuee-v0`, a kind of threat, or a mapping of `ThreatSettings`. It takes the place of the
            scenario's threat, of which only `spawn` is kept. The default is `"patrol"`.
        sightings: In `Evacuee-v0`, a mapping of `SightingSettings` that takes the place of the scenario's. The default
            is `{"every": 1}`.
        crowd: In `Evacuee-v0`, a JAX policy, or its name, that moves the scenario's crowd around the agent. It needs
            one building with no padding. By default the agent is alone.
        risk: In `Asters-v0`, the risk of a move is the `"largest"` harm at either end during it, which is the default,
            or the `"compound"` of each second's harm.
        stay: In `Asters-v0`, the seconds that a stay lasts. The default is 1.

    Returns:
        A `PureEnv`.
    """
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
