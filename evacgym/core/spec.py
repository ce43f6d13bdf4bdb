"""Gymnasium's record of how an environment was made, for arguments that are not JSON, such as a loaded scenario."""

import json
import os
from dataclasses import fields, replace
from enum import Enum
from typing import Any, Self

from gymnasium.envs.registration import EnvSpec


class Spec(EnvSpec):
    @classmethod
    def of(cls, spec: EnvSpec) -> Self:
        return cls(**{each.name: getattr(spec, each.name) for each in fields(spec) if each.init})

    def to_json(self) -> str:
        return EnvSpec.to_json(replace(self, kwargs=json.loads(json.dumps(self.kwargs, default=_plain))))

    def __eq__(self, other: Any) -> bool:
        """It equals Gymnasium's own kind of spec, and what comes back from its JSON."""
        if not isinstance(other, EnvSpec):
            return NotImplemented
        try:
            return json.loads(self.to_json()) == json.loads(Spec.of(other).to_json())
        except (TypeError, ValueError):
            return vars(self) == vars(other)


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Enum):
        return value.value
    for method in ("to_dict", "tolist"):  # a scenario or a building, and an array
        if hasattr(value, method):
            return getattr(value, method)()
    raise TypeError(f"{value!r:.60} cannot be written as JSON; pickle the spec, or make the environment without it")
