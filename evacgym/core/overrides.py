"""Overrides of the form `key.path=value`."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from evacgym.core.errors import InputError
from evacgym.core.syntax import MAX_DEPTH, parse_yaml, too_deep

Overrides = Iterable[str] | Mapping[str, Any]


def override(data: Mapping[str, Any], overrides: Overrides) -> dict[str, Any]:
    """A copy of `data` with the overrides applied: `"key.path=value"` strings, or a mapping of paths to values."""
    result = copy.deepcopy(dict(data))
    if isinstance(overrides, str):
        overrides = [overrides]
    for path, value in overrides.items() if isinstance(overrides, Mapping) else map(split_override, overrides):
        *parents, last = path.split(".")
        if not all([*parents, last]):
            raise InputError(f"cannot set {path!r}: a key is missing beside a dot; write key.path=value")
        if len(parents) >= MAX_DEPTH:
            raise too_deep(f"override {path:.60}")
        place = result
        for key in parents:
            if place.get(key) is None:
                place[key] = {}
            if not isinstance(place[key], dict):
                raise InputError(f"cannot set {path}: {key} is a single value, with no keys inside it")
            place[key] = dict(place[key])  # a YAML alias may share this mapping with another key
            place = place[key]
        place[last] = copy.deepcopy(value)
    return result


def split_override(text: str) -> tuple[str, Any]:
    path, equals, value = text.partition("=")
    if not equals or not path.strip():
        raise InputError(f"{text!r} is not an override; write key.path=value, as in threat.kind=patrol")
    return path.strip(), parse_yaml(value, f"override {path.strip()}")
