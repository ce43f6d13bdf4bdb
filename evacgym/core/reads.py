"""Which settings a run reads. `scenario/idle.py` tells the user of those that it did not."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class Reads(NamedTuple):
    """A copy of some settings counts as the original, so long as the value read is the same."""

    values: dict[tuple[type, str], list[Any]]  # by class and key
    made: dict[str, Any]  # policies and behaviours, by the place of their settings


current: ContextVar[Reads | None] = ContextVar("reads", default=None)


@contextmanager
def noting_reads(reads: Reads | None) -> Iterator[None]:
    """With None, what the block reads does not count, as when it only checks a setting."""
    token = current.set(reads)
    try:
        yield
    finally:
        current.reset(token)


def note_made(place: str, made: Any) -> Any:
    if (reads := current.get()) is not None:
        reads.made[place] = made
    return made
