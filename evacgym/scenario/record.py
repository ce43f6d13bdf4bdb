"""The settings that made a result, for the result to tell."""

import json
from collections.abc import Iterator
from typing import Any

from evacgym.core.reads import noting_reads
from evacgym.core.schema import Schema
from evacgym.scenario.model import Scenario

_SOURCES = {
    "override": "as overridden",
    "argument": "as given",
    "scenario": "from the scenario",
    "default": "by default",
}


def settings_of(scenario: Scenario) -> dict[str, Any]:
    """Every setting, with the building by its name."""
    with noting_reads(None):
        data = {"building": scenario.building.name} | scenario._written_out()
    return {key: value for key, value in data.items() if key != "format"}


def policy_settings(scenario: Scenario, name: str | None, policy: Schema | None) -> dict[str, dict[str, Any]]:
    """A policy's `settings`, and the `sources` of each. `name` is that under which the scenario gave it some."""
    given = scenario._policy_settings(name or "")
    overridden = {key[2] for key in scenario._origin.overridden if key[:2] == ("policies", name) and key[2:]}
    settings = _plain(given | (dict(policy or {})))

    def source(key: str) -> str:
        if key in given:
            return "override" if key in overridden else "scenario"
        return "argument" if policy and key in policy.model_fields_set else "default"

    return {"settings": settings, "sources": {key: source(key) for key in settings}}


def settings_lines(scenario: Scenario, policies: dict[str, dict[str, Any]]) -> Iterator[str]:
    """What a table's caption leaves unsaid: the sightings, and each policy's settings."""
    every, cameras = scenario.sightings.interval, scenario.sightings.cameras
    means = [f"every {every} s"] * bool(every) + [f"by cameras at {_listed(cameras)}"] * bool(cameras)
    if scenario.threat.kind != "none":
        late = f", {scenario.sightings.delay} s late" * bool(scenario.sightings.delay)
        yield f"Sightings: {', and '.join(means) or 'at the start only'}{late}."
    for name, policy in policies.items():
        parts = [
            f"{_pairs(pairs)} {words}"
            for source, words in _SOURCES.items()
            if (pairs := {key: value for key, value in policy["settings"].items() if policy["sources"][key] == source})
        ]
        if parts:
            yield f"{name}: {'; '.join(parts)}."


def _plain(settings: dict[str, Any]) -> dict[str, Any]:
    """A user's own policy may take values that JSON has no form for."""
    return json.loads(json.dumps(settings, default=repr), parse_constant=str)


def _pairs(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value if isinstance(value, str) else _listed(value)}" for key, value in settings.items())


def _listed(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
