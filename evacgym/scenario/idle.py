"""A setting either takes effect or is reported: what the user gave, held against what a run read."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from evacgym.core.notes import warn
from evacgym.core.reads import Reads, current, noting_reads
from evacgym.core.schema import Watched
from evacgym.scenario.model import Key, Scenario

_SECTIONS = ("crowd", "threat", "sightings", "behaviour", "blocking", "cells")
_SAVED_AS: dict[Key, tuple[Any, ...]] = {("crowd", "start"): ("rooms", "building"), ("sightings", "every"): (10,)}
# Why a run that uses a section leaves one of its keys unread.
_REASONS = {
    "crowd.per_node": "crowd.people is set, or the building lists its own people; for those, add crowd.start=rooms",
    "threat.spawn": "it is for a threat whose start is drawn, and not given by nodes or a route",
    "threat.reach": "it is for a threat that walks or stands",
    "threat.dwell": "it is for a sweep or a patrol",
    "threat.spread": "it is for a fire",
    "threat.first_target": "it is for a sweep",
    "cells.cycle": "there are no personnel",
    "cells.zone": "there are no personnel",
    "cells.fear": "there is no threat",
    "policies.asters.alpha": "it is for reward=shaped",
    "policies.c-casters.alpha": "it is for reward=shaped",
    "policies.floor-field.fear": "there is no threat",
    "policies.lagrangian.foresee_jams": "doors jam only where the scenario has blocking",
    "policies.lookout.model": "the threat does not walk",
}


@contextmanager
def reporting_idle(run: str, scenario: Scenario, *, overrides_only: bool = False) -> Iterator[None]:
    """Warn of the settings that the block leaves unread. Inside another run, its reads count for that one instead.

    `overrides_only` is for a tool that takes just a part of any scenario.
    """
    with watching() as reads:
        yield
    if reads is not None:
        idle = idle_settings(scenario, reads)
        report(run, {key: idle[key] for key in idle if key in scenario._origin.overridden or not overrides_only})


@contextmanager
def watching() -> Iterator[Reads | None]:
    """What the block reads, or None if a block around this one is watching already."""
    outer = current.get()
    with noting_reads(reads := outer or Reads({}, {})):
        yield None if outer else reads


def report(run: str, idle: Mapping[Key, str]) -> None:
    """One warning for each reason."""
    for reason in dict.fromkeys(idle.values()):
        keys = [".".join(key) for key in idle if idle[key] == reason]
        warn(f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect on {run}: {reason}")


def idle_settings(scenario: Scenario, reads: Reads) -> dict[Key, str]:
    """The user's settings that were not read, each with the reason.

    A file may hold settings for policies that are not run, and may write out defaults. A bundled one is not the user's.
    """
    idle, origin = {}, scenario._origin
    for key, value in given_settings(scenario).items():
        if value is None or (key in origin.bundled and origin.bundled[key] == value):
            continue
        if key[0] == "policies" and (Scenario, "policies") in reads.values:
            continue
        holder, insisted = _holder(scenario, key, reads), key in origin.overridden
        if holder is None:
            if insisted or key[0] == "behaviour":
                idle[key] = f"{'that policy' if key[0] == 'policies' else 'the behaviour'} is not run"
        elif isinstance(holder, Mapping):
            if key[-1] not in holder:
                idle[key] = "an argument takes its place"
        elif isinstance(holder, Watched):
            read = reads.values.get((type(holder), key[-1]), [])
            if getattr(holder, key[-1]) not in read and (insisted or _is_meant(key, holder, bool(read))):
                idle[key] = _reason(key, holder, reads)
    return idle


def _is_meant(key: Key, holder: Watched, replaced: bool) -> bool:
    """A default counts if the run `replaced` it, unless its whole section is written out, as in a saved copy."""
    fields, unsaved = type(holder).model_fields, {"people", "delay"}
    is_default = key[0] != "blocking" and getattr(holder, key[-1]) in (fields[key[-1]].default, *_SAVED_AS.get(key, ()))
    return not is_default or (replaced and not holder.model_fields_set >= fields.keys() - unsaved)


def _holder(scenario: Scenario, key: Key, reads: Reads) -> Any:
    """The object that was given this setting, if any was."""
    if key[0] == "policies" or (key[0] == "behaviour" and key[1] != "kind"):
        return reads.made.get(".".join(key[:-1]))
    return getattr(scenario, key[0]) if len(key) > 1 else scenario


def _reason(key: Key, holder: Watched, reads: Reads) -> str:
    if others := reads.values.get((type(holder), key[-1])):
        return f"it runs with {others[-1]!r} there"
    if not any(kind is type(holder) for kind, _ in reads.values):
        return "only `evacgym cells` reads that section" if key[0] == "cells" else "it does not use that section"
    if key[-1] in ("start", "per_node") and (type(holder), "start") not in reads.values:
        return "the crowd of the scenario is not placed"
    return _REASONS.get(".".join(key), "nothing in it reads that")


def given_settings(scenario: Scenario) -> dict[Key, Any]:
    """Those that were set, and not left to their defaults. To have `blocking` at all is to set its keys."""
    given: dict[Key, Any] = {("horizon",): dict(scenario)["horizon"]} if "horizon" in scenario.model_fields_set else {}
    for name in _SECTIONS:
        if (section := dict(scenario)[name]) is not None:
            keys = section.model_fields_set or (dict(section) if name == "blocking" else ())
            given |= {(name, key): value for key, value in section if key in keys}
    for name, settings in dict(scenario)["policies"].items():
        given |= {("policies", name, key): value for key, value in settings.items()}
    return given


def leaves(data: Mapping[str, Any]) -> dict[Key, Any]:
    """Nested settings, each by its whole key. An empty mapping is a value."""
    found: dict[Key, Any] = {}
    for name, value in data.items():
        value = value.model_dump(exclude_unset=True) if isinstance(value, Watched) else value
        inner = leaves(value) if isinstance(value, Mapping) and value else {(): value}
        found |= {(name, *key): each for key, each in inner.items()}
    return found
