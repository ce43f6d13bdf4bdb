"""What readers understood of a file, what they had to assume, and which settings had no effect."""

import inspect
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from evacgym.core.errors import InputError


class Notes(NamedTuple):
    understood: list[str]
    assumed: list[str]
    dropped: list[Any]  # the nodes and edges that the file has and the building does not


_NOT_THE_USER = ("evacgym", "jax", "gymnasium", "pettingzoo", "contextlib", "functools")
_open: ContextVar[Notes | None] = ContextVar("notes", default=None)


@contextmanager
def taking_notes() -> Iterator[Notes]:
    """Collect the notes made inside the block, instead of logging them."""
    notes = Notes([], [], [])
    token = _open.set(notes)
    try:
        yield notes
    finally:
        _open.reset(token)


def understood(text: str) -> None:
    if (notes := _open.get()) is not None:
        notes.understood.append(text)


def assumed(text: str) -> None:
    """An assumption can change results, so it is never silent: where nobody takes notes, it is a logged warning."""
    if (notes := _open.get()) is None:
        logging.getLogger("evacgym").warning("assumed: %s", text)
    elif text not in notes.assumed:
        notes.assumed.append(text)


def dropped(text: str, parts: Sequence[Any]) -> None:
    assumed(text)
    if (notes := _open.get()) is not None:
        notes.dropped.extend(parts)


def warn(text: str) -> None:
    """Warn of something that the user asked for and did not get, at the first line outside this library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def some(names: Sequence[object], most: int = 6) -> str:
    """The first few of `names`, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f"{name!r:.60}" for name in names[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def only_a_warning(*, unless: bool) -> Iterator[None]:
    """For a limit on cost that has to be enforced only in a large building."""
    try:
        yield
    except InputError as error:
        if unless:
            raise
        warn(f"going on, though {error}")
