"""A building's nodes and edges, and the limits on their numbers."""

import re
import unicodedata
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from evacgym.core.errors import InputError
from evacgym.core.schema import Number, Schema, Whole
from evacgym.core.syntax import Numeral

MAX_NODES = 50_000
MAX_EDGES = 200_000
MAX_PEOPLE = 500_000  # times MAX_SECONDS, the exposure of an episode still fits in 32 bits
MAX_SECONDS = 3_600

CONTROL = r"\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff"
_PRINTABLE = re.compile(f"[^{CONTROL}]{{1,200}}")


def require_few(count: int, what: str, place: object) -> None:
    """Refuse too many `nodes` or `edges`, before the work of reading them."""
    limit = MAX_NODES if what == "nodes" else MAX_EDGES
    if count > limit:
        raise InputError(f"{place}: over the limit of {limit:,} {what}; merge some, or take a part of the building")


def _node_id(value: Any) -> int | str:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, Numeral):
        return value.text
    if isinstance(value, str) and value.strip():
        if not _PRINTABLE.fullmatch(value):
            raise ValueError(f"a node's id is at most 200 printable characters, not {value!r:.60}; rename it")
        return unicodedata.normalize("NFC", str(value))  # macOS may store an accent apart from its letter
    raise ValueError(f"a node's id is a whole number or text, not {value!r:.60}; put it in quotes")


NodeId = Annotated[int | str, PlainValidator(_node_id)]


class Node(Schema):
    """A place in a building.

    Attributes:
        id: A whole number or text. `7` and `"7"` are the same node.
        kind: `room`, `hall`, `stair` or `exit`.
        capacity: How many may stand there. By default there is no limit, and an exit never has one.
        hardness: How well it shelters people, as ASTERS weighs it. By default it is 4 for a room, 8 for an exit, and
            otherwise 0.
        people: How many start there. If no node lists any, the scenario's `crowd` places them.
        x: Its position across the plan, in any unit.
        y: Its position up the plan.
        floor: Its floor, as a whole number.
    """

    id: NodeId
    kind: Literal["room", "hall", "stair", "exit"]
    capacity: Whole | None = Field(default=None, ge=0)
    hardness: Number | None = Field(default=None, ge=0, le=1e6)
    people: Whole = Field(default=0, ge=0, le=MAX_PEOPLE)
    x: Number | None = None
    y: Number | None = None
    floor: Whole = Field(default=0, ge=-1000, le=1000)

    @model_validator(mode="after")
    def _people_fit(self) -> Self:
        if self.kind == "exit" and self.people:
            raise ValueError(f"exit {self.id!r} lists people, who would be outside already; put them in a room or hall")
        if self.capacity is not None and self.people > self.capacity:
            raise ValueError(
                f"node {self.id!r} has {self.people} people but a capacity of {self.capacity}; "
                "lower its people or raise its capacity"
            )
        return self


class Edge(Schema):
    """A door or a stretch of corridor, which can be walked both ways. Its numbers are rounded to thousandths.

    Attributes:
        source: The id of one end. Where the two directions compete, that from the source is served first.
        target: The id of the other end.
        time: The seconds that it takes to walk at speed 1.
        flow: How many people it lets in each second, in both directions together.
    """

    source: NodeId
    target: NodeId
    time: Number = Field(le=MAX_SECONDS)
    flow: Number = Field(le=MAX_PEOPLE)

    @model_validator(mode="after")
    def _can_be_walked(self) -> Self:
        name = f"the edge from {self.source!r} to {self.target!r}"
        for key, value in (("time", self.time), ("flow", self.flow)):
            if value < 0.001:
                raise ValueError(f"{name} has {key} {value:g}; give it a positive {key}, at least 0.001")
        if str(self.source) == str(self.target):
            raise ValueError(f"{name} joins a node to itself; remove it")
        return self
