"""One reading of another program's file: what the user has said of it, and every fault that is met on the way."""

import json
import re
import shlex
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from evacgym.building.parts import NodeId
from evacgym.core.errors import InputError
from evacgym.core.files import named_encoding
from evacgym.core.notes import warn
from evacgym.core.schema import Number, Schema, Whole

_SHOWN = 3  # faults of one sort


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class FileSettings(Schema):
    """A scenario's `building`, where that is a graph in a file."""

    file: Path
    nodes: Path | None = None  # an edge list's table of nodes
    encoding: str | None = None
    columns: dict[str, NodeId | None] = Field(default_factory=dict)  # for a field: a heading, a number, or none
    kinds: dict[NodeId, Literal["room", "hall", "stair", "exit"]] = Field(default_factory=dict)
    floors: dict[NodeId, Whole] = Field(default_factory=dict)
    exits: Annotated[tuple[NodeId, ...], BeforeValidator(listed)] = ()
    scale: Number | None = Field(default=None, gt=0)  # metres in a unit of the positions and lengths that name none
    merge: bool = False  # repeated nodes and edges
    connected: bool = False  # keep only what has a route to an exit
    boundary: Number = Field(default=0, ge=0)  # metres of each width that nobody uses

    def changes(self) -> dict[str, Any]:
        """Those that change what the file says."""
        return self.model_dump(mode="json", exclude_defaults=True, exclude={"file", "nodes", "encoding"})


class Reading:
    """A reader notes a fault, mends it for the time being, and goes on, so that the user learns of all at once."""

    def __init__(self, settings: FileSettings, *, is_file: bool = True) -> None:
        self.settings, self.source, self._is_file = settings, settings.file, is_file
        self.used: set[tuple[str, str]] = set()  # the entries of `columns`, `kinds` and `floors`, and the `boundary`
        self._faults: dict[str, list[str]] = defaultdict(list)
        self._mends: dict[str, Any] = {}
        self._needs_editing = False
        self.merges = settings.merge  # some formats always repeat their edges

    def fault(self, sort: str, message: object, **mends: Any) -> None:
        """`mends` are the settings that would load the file despite it."""
        if str(message) not in self._faults[sort][:_SHOWN]:
            self._faults[sort].append(str(message))
        self._needs_editing |= not mends
        _merge_into(self._mends, mends)

    def shows(self, sort: str) -> bool:
        """Whether the message of one more fault of this sort would be shown."""
        return len(self._faults.get(sort, ())) < _SHOWN

    def stop_at_faults(self) -> None:
        if not self._faults:
            return
        lines = []
        for messages in self._faults.values():
            lines += messages[:_SHOWN]
            if len(messages) > _SHOWN:
                lines[-1] += f" (and {len(messages) - _SHOWN:,} more like it)"
        if self._mends and self._is_file:
            lead = "This command mends some of these, and the rest need the file edited"
            lines.append(
                f"{lead if self._needs_editing else 'This command loads it'}. Check the values that it guesses:"
            )
            lines.append(f"  {self._command()}")
        raise InputError("\n".join(lines))

    def warn_of_unused(self) -> None:
        for key in ("kinds", "floors"):
            for name in getattr(self.settings, key):
                if (key, str(name)) not in self.used:
                    warn(f"building.{key}: {name!r} has no effect: no node has that {key[:-1]}")
        for key, reason in (
            ("boundary", "no flow comes from a width"),
            ("scale", "no time comes from a bare distance"),
        ):
            if getattr(self.settings, key) and (key, "") not in self.used:
                warn(f"building.{key} has no effect: {reason}")

    def _command(self) -> str:
        settings = self.settings.model_dump(mode="json", exclude_defaults=True, exclude={"file"})
        if encoding := named_encoding():
            settings["encoding"] = encoding
        _merge_into(settings, self._mends)
        overrides = (f"building.{key}={_as_yaml(value)}" for key, value in settings.items())
        return shlex.join(["evacgym", "check", str(self.source), *overrides])


def _merge_into(settings: dict[str, Any], more: dict[str, Any]) -> None:
    for key, value in more.items():
        if isinstance(value, dict):
            settings.setdefault(key, {}).update(value)
        else:
            settings[key] = value


def _as_yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_as_yaml(key)}: {_as_yaml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_yaml, value))}]"
    is_word = isinstance(value, str) and re.fullmatch(r"(?!true$|false$|null$)[a-z]\w*", value, re.IGNORECASE)
    return value if is_word else json.dumps(value, ensure_ascii=False)
