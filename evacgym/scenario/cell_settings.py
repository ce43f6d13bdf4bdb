"""The settings of the floor-field rule, and the `cells` section of a scenario file."""

from typing import Literal

from pydantic import Field

from evacgym.building.parts import MAX_NODES, MAX_PEOPLE, MAX_SECONDS
from evacgym.core.schema import Number, Watched, Whole


class FieldSettings(Watched):
    """The settings of the floor-field rule, which the automaton and the policy `floor-field` share.

    The chance of a move goes as `exp(strength·(S + beta·D))`. S, the static field, rises towards the exits. D, the
    dynamic field, is the trail that people leave.

    Attributes:
        strength: How strongly people follow the two fields.
        beta: The weight of D against S.
        decay: The share of D that is left after a step.
        fear: How much lower S is where a threat does harm.
    """

    strength: Number = Field(default=1.0, ge=0.001, le=1000)
    beta: Number = Field(default=2.0, ge=0, le=1000)
    decay: Number = Field(default=0.5, ge=0, le=1)
    fear: Number = Field(default=10.0, ge=0, le=1000)


class CellSettings(FieldSettings):
    """A scenario's `cells`, for the cellular automaton. It also has the `FieldSettings`.

    Attributes:
        trail: With `footprints`, D gains 1 on a cell that someone leaves (Burstedde et al.). With `flow`, it gains 1
            when a cell fills and loses 1 when it empties (Nadimpalli et al.).
        staying: Whether to stay is one of the moves drawn. In Nadimpalli et al., people stay only when they cannot
            move.
        people: So many are scattered anew in each episode, in place of the scenario's crowd.
        hidden_exits: So many random cells open as exits in each episode.
        personnel: The most personnel who are posted.
        cycle: The steps between two postings of the personnel.
        zone: The side of a zone, in cells. Personnel are posted by a plan over such zones.
    """

    trail: Literal["footprints", "flow"] = "footprints"
    staying: bool = True
    people: Whole | None = Field(default=None, ge=1, le=MAX_PEOPLE)
    hidden_exits: Whole = Field(default=0, ge=0, le=MAX_NODES)
    personnel: Whole = Field(default=0, ge=0, le=MAX_NODES)
    cycle: Whole = Field(default=15, ge=1, le=MAX_SECONDS)
    zone: Whole = Field(default=4, ge=1, le=100)
