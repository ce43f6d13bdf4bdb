"""The settings of the floor-field rule, and the `cells` section of a scenario file."""

from typing import Literal

from pydantic import Field

from evacgym.building.parts import MAX_NODES, MAX_PEOPLE, MAX_SECONDS
from evacgym.core.schema import Number, Watched, Whole


class FieldSettings(Watched):
    """A move's chance goes as `exp(strength·(S + beta·D))`."""

    strength: Number = Field(default=1.0, ge=0.001, le=1000)
    beta: Number = Field(default=2.0, ge=0, le=1000)
    decay: Number = Field(default=0.5, ge=0, le=1)  # the share of D that is left after a step
    fear: Number = Field(default=10.0, ge=0, le=1000)  # how much lower S is where a threat does harm


class CellSettings(FieldSettings):
    trail: Literal["footprints", "flow"] = "footprints"  # Burstedde's D, or that of Nadimpalli et al.
    staying: bool = True  # whether to stay is one of the moves drawn; in Nadimpalli et al. it is not
    people: Whole | None = Field(default=None, ge=1, le=MAX_PEOPLE)  # scattered anew in each episode
    hidden_exits: Whole = Field(default=0, ge=0, le=MAX_NODES)
    personnel: Whole = Field(default=0, ge=0, le=MAX_NODES)
    cycle: Whole = Field(default=15, ge=1, le=MAX_SECONDS)  # steps between two placings of the personnel
    zone: Whole = Field(default=4, ge=1, le=100)  # the side of a coarse node, in cells
