"""A study's cells: the settings of each, and what its rows depend on."""

import hashlib
import inspect
import itertools
import json
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from evacgym.agents.trained.settings import weights_file
from evacgym.configs import SCENARIOS
from evacgym.core import registry
from evacgym.core.errors import InputError, unknown
from evacgym.core.files import as_path
from evacgym.core.fingerprints import code_fingerprint, module_of
from evacgym.core.overrides import override
from evacgym.rollout.resolve import is_weights, resolve
from evacgym.scenario.cell_settings import CellSettings
from evacgym.scenario.idle import leaves
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Key, Scenario
from evacgym.studies.file import Row, Study

Measure = Callable[..., Iterable[Mapping[str, Any]]]

_RULES = "0.1.0"  # the last release whose changes made finished cells wrong


class Cell(NamedTuple):
    labels: Row  # its place on each axis
    arguments: dict[str, Any]  # for the measuring function
    key: str  # a digest of its settings
    inputs: dict[str, Path]  # the weights, code and other files that they name
    replaced: dict[str, bool]  # for each setting of the study, with its place, whether a later one took over from it


def make_cells(study: Study, path: Path) -> tuple[Measure, list[Cell]]:
    """Every cell is checked here, so that a slip in the last does not wait for all the others to run."""
    measure, axes, cells = registry.create("measure", study.measure, registry.MEASURES, {}, "measure"), study.axes(), []
    long_name = registry.MEASURES.get(study.measure, study.measure)
    if not callable(measure):
        raise InputError(f"{path}: measure: {study.measure!r} is not a function")
    scenarios: dict[str, Scenario] = {}
    for place in itertools.product(*axes.values()):
        labels = {name: label for name, (label, _) in zip(axes, place, strict=True)}
        layers = {f"grid.{name}": layer for name, (_, layer) in zip(axes, place, strict=True)}
        try:
            settings, replaced = _merge({"settings": study.settings} | layers)
            arguments = _arguments(settings, path.parent, scenarios)
            _check(measure, arguments)
        except InputError as error:
            raise InputError(f"{path}: {describe(labels)}{error}") from None
        written = partial(_written_out, measure=long_name)
        identity = json.dumps([_RULES, long_name, arguments], sort_keys=True, default=written)
        key = hashlib.sha256(identity.encode()).hexdigest()[:24]
        cells.append(Cell(labels, arguments, key, _inputs(long_name, arguments), replaced))
    return measure, cells


def describe(labels: Row) -> str:
    """How a message about a cell begins."""
    return f"cell ({', '.join(f'{name}={label}' for name, label in labels.items())}): " if labels else ""


class _Setting(NamedTuple):
    who: str  # its place in the study, and its key as written
    key: str  # with `policy.gamma` as `policies.asters.gamma`
    value: Any
    of_policy: bool

    @property
    def leaves(self) -> set[Key]:
        return {(*self.key.split("."), *steps[1:]) for steps in leaves({"": self.value})}


def _merge(layers: dict[str, dict[str, Any]]) -> tuple[dict[str, Any], dict[str, bool]]:
    """Later settings win, however they are spelt. Only a later value, and no blank section, undoes a `policy.KEY`."""
    policies, given = [layer["policy"] for layer in layers.values() if "policy" in layer], []
    for place, layer in layers.items():
        for key, value in layer.items():
            if (of_policy := key.startswith("policy.")) and not policies:
                raise InputError(f"{key} changes a policy, and none is named; add settings.policy")
            whole = key.replace("policy", f"policies.{policies[-1]}", 1) if of_policy else key
            given.append(_Setting(f"{place}: {key}", whole, value, of_policy))
    last = [
        each
        for index, each in enumerate(given)
        if each.of_policy and not any(each.leaves & later.leaves for later in given[index + 1 :])
    ]
    settings, standing = dict[str, Any](), dict[Key, str]()  # who last set each value
    for each in given + last:
        settings.pop(each.key, None)
        settings[each.key], steps = each.value, tuple(each.key.split("."))
        standing = {leaf: who for leaf, who in standing.items() if leaf[: len(steps)] != steps}
        standing |= dict.fromkeys(each.leaves, each.who)
    return settings, {each.who: each.who not in standing.values() for each in given}


def _arguments(settings: dict[str, Any], folder: Path, scenarios: dict[str, Scenario]) -> dict[str, Any]:
    """Settings that a scenario has go into `scenario`. The rest are the measuring function's own."""
    changes = {key: value for key, value in settings.items() if key.split(".")[0] in Scenario.model_fields}
    arguments = override({}, {key: value for key, value in settings.items() if key not in changes})
    if "building" in changes:
        changes["building"] = _beside(changes["building"], folder)
    if "scenario" not in arguments:
        if changes:
            raise InputError(f"{next(iter(changes))} changes a scenario, and none is named; add settings.scenario")
        return arguments
    if not isinstance(source := _beside(arguments["scenario"], folder), str):
        raise InputError(f"scenario: must be a bundled name or a path, not {source!r:.60}")
    if source not in scenarios:
        scenarios[source] = load_scenario(source)
    return arguments | {"scenario": load_scenario(scenarios[source], changes)}


def _beside(name: Any, folder: Path) -> Any:
    """A path is relative to the study's file."""
    is_file = isinstance(name, str) and name not in SCENARIOS.names() and as_path(name, folder).is_file()
    return str(as_path(name, folder)) if is_file else name


def _check(measure: Measure, arguments: dict[str, Any]) -> None:
    signature = inspect.signature(measure)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        strays = [key for key in arguments if key not in signature.parameters]
        known = [*signature.parameters, *Scenario.model_fields]
        raise InputError(unknown("setting", strays[0], known) if strays else f"{error}; add it to settings") from None
    policy = arguments.get("policy", "hindsight")
    if "scenario" in arguments and policy != "hindsight" and not is_weights(str(policy)):  # those load with their cell
        resolve(policy, arguments["scenario"])


def _written_out(scenario: Scenario, measure: str) -> dict[str, Any]:
    """Less what has been added since the digests began and cannot change a cell's rows, so that old cells are found."""
    data = scenario.to_dict()
    data["sightings"].setdefault("cameras", None)
    for key in ("trail", "staying"):
        if data["cells"][key] == CellSettings.model_fields[key].default:
            del data["cells"][key]
    if measure == registry.MEASURES["escape-curve"]:
        data["policies"].pop("floor-field", None)
    return data


def _inputs(measure: str, arguments: dict[str, Any]) -> dict[str, Path]:
    named = [measure, {key: value for key, value in arguments.items() if key != "scenario"}]
    if scenario := arguments.get("scenario"):
        policy = arguments.get("policy")
        named += [dict(scenario.behaviour), scenario.policies.get(str(policy), {}) if policy else scenario.policies]
    return {name: file for name in _texts(named) if (file := _file(name))}


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        return [text for each in (value.values() if isinstance(value, dict) else value) for text in _texts(each)]
    return [value] if isinstance(value, str) else []


def _file(name: str) -> Path | None:
    """What a setting names, if that is a training run, a file, a folder, or the user's code as `module:attribute`."""
    if module := module_of(name):
        return Path(str(module.__file__)) if code_fingerprint(module) else None
    if not (name and is_weights(name) and os.path.exists(as_path(name))):  # noqa: PTH110
        return None
    weights, path = weights_file(name), as_path(name)
    if weights.is_file():
        return weights
    return path if path.is_dir() else None
