"""Validation of settings and files, with messages that name the place and the mend."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from evacgym.core import reads
from evacgym.core.errors import InputError, unknown
from evacgym.core.files import DOCUMENTS, line_of
from evacgym.core.notes import warn


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _known_format(version: int) -> int:
    if version != 1:
        raise ValueError(f"this release reads format 1, not {version}; a newer evacgym may read it")
    return version


Whole = Annotated[int, BeforeValidator(_not_a_truth_value)]
Number = Annotated[float, BeforeValidator(_not_a_truth_value)]
Format = Annotated[Whole, AfterValidator(_known_format)]


class Schema(BaseModel):
    """Frozen settings, in which an unknown key is an error that suggests the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and cls.model_config["extra"] == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", key, cls.model_fields))
        return data

    @classmethod
    def parse(cls, data: Any, source: object) -> Self:
        """Make the object from a mapping of its keys, or raise an `InputError` that says what is wrong.

        Args:
            data: The mapping.
            source: Where it came from, with which the message starts. For a file, the message also gives the line.
        """
        try:
            with reads.noting_reads(None):
                return cls.model_validate(data)
        except ValidationError as error:
            message = _explain(error.errors()[0])
        raise InputError(f"{source}: {message}{_line(source, data, message)}")

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        if self.model_config["extra"] == "forbid":
            for key in (update or {}).keys() - type(self).model_fields.keys():
                warn(f"model_copy: {key} has no effect: {unknown('key', key, type(self).model_fields)}")
        return super().model_copy(update=update, deep=deep)


class Watched(Schema):
    """Settings whose reads are noted. Read one only where it takes effect, and the user is told when it has none."""

    if not TYPE_CHECKING:  # a type checker would take any name for an attribute

        def __getattribute__(self, name: str) -> Any:
            value, noted = super().__getattribute__(name), reads.current.get()
            if noted is not None and name in type(self).model_fields and not isinstance(value, Schema):
                values = noted.values.setdefault((type(self), name), [])
                if value not in values:
                    values.append(value)
            return value


def _explain(error: Mapping[str, Any]) -> str:
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        message = "this key is required; add it"
    else:
        expected = {"tuple_type": "must be a list", "model_type": "must be a mapping of keys to values"}
        message = expected.get(error["type"], error["msg"].replace("Input should", "must"))
        message += f", not {error['input']!r:.60}"
        if isinstance(error["input"], str) and "\xa0" in error["input"]:
            message += "; \\xa0 is a non-breaking space, so replace it with a plain one"
    return f"{_place(error['loc'])}: {message}" if error["loc"] else message


def _line(source: object, data: Any, message: str) -> str:
    """Validators of a whole model put the place in their message, so that is where it is read from."""
    if not isinstance(source, str | os.PathLike) or Path(source).suffix.lower() not in DOCUMENTS:
        return ""
    found = re.match(r"((?:[-\w.\[\]]+: )*)(?:unknown key '([^']*)')?", message)
    names = re.findall(r"\[(\d+)]|([-\w]+)", found[1]) + [("", found[2])] * bool(found[2]) if found else []
    line = line_of(Path(source), data, [int(index) if index else key for index, key in names])
    return f" (line {line})" if line else ""


def _place(steps: Iterable[str | int]) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")
