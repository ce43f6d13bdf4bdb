"""The behaviour models of Mazumdar et al., BB_Evac, section 6, for the simulator and for the planners.

`build` gives the simulator's rule. `outcomes` gives the weak schedules that people may carry out when told to follow
a schedule, each with its chance. `worth` gives the chance that someone sent to be out after each second is out in time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from jaxtyping import Float
from pydantic import Field, model_validator

from evacgym.building.parts import MAX_SECONDS
from evacgym.core.schema import Schema, Whole
from evacgym.scenario.settings import Chance
from evacgym.solvers.flows.problem import Problem
from evacgym.solvers.flows.schedule import Move, Schedule

if TYPE_CHECKING:
    from evacgym.scenario.model import Scenario
    from evacgym.sim.compliance import Compliance
    from evacgym.sim.layout import Size

Per = Literal["crowd", "person"]


class Delayed(Schema):
    """The behaviour `delayed`, in which people stand still for a while before they start.

    Attributes:
        delays: The seconds for which they may stand, of which one is drawn. By default they are 2 and 5.
        weights: The chance of each delay. By default they are 0.4 and 0.6, but your own delays are equally likely.
        per: With `crowd`, one draw serves everyone. With `person`, each draws for themselves.
    """

    delays: tuple[Annotated[Whole, Field(ge=0, le=MAX_SECONDS)], ...] | None = Field(None, min_length=1, max_length=32)
    weights: tuple[Chance, ...] | None = None
    per: Per = "crowd"

    @property
    def chances(self) -> list[tuple[float, int]]:
        """Each delay after its chance. By default they are those of the paper's Example 9."""
        delays = self.delays or (2, 5)
        weights = self.weights or ((1.0,) * len(delays) if self.delays else (0.4, 0.6))
        return [(weight / sum(weights), delay) for weight, delay in zip(weights, delays, strict=True)]

    @model_validator(mode="after")
    def _weights_suit_the_delays(self) -> Self:
        if self.weights is not None and len(self.weights) != (delays := len(self.delays or (2, 5))):
            raise ValueError(f"there are {delays} delays and {len(self.weights)} weights; give a weight for each delay")
        if self.weights is not None and abs(sum(self.weights) - 1) > 0.0101:  # thirds may be written 0.33
            raise ValueError(f"the weights add up to {sum(self.weights):g}; make them add up to 1")
        return self

    def build(self, scenario: Scenario, size: Size) -> Compliance:
        return _compliance(scenario, size, self.per, [(chance, delay, False) for chance, delay in self.chances])

    def outcomes(self, schedule: Schedule) -> list[tuple[float, Schedule]]:
        return [(chance, schedule.delayed(delay)) for chance, delay in self.chances]

    def worth(self, deadline: int) -> Float[np.ndarray, " deadline+1"]:
        return np.sum([chance * (np.arange(deadline + 1) + delay <= deadline) for chance, delay in self.chances], 0)


class NearestExit(Schema):
    """The behaviour `nearest-exit`, in which people may ignore guidance and take the quickest way out.

    Attributes:
        follow: The chance that they follow guidance. Otherwise they leave, whatever the threat does.
        per: With `crowd`, one draw serves everyone. With `person`, each draws for themselves.
    """

    follow: Chance = 0.7
    per: Per = "crowd"

    def build(self, scenario: Scenario, size: Size) -> Compliance:
        return _compliance(scenario, size, self.per, [(self.follow, 0, False), (1 - self.follow, 0, True)])

    def outcomes(self, schedule: Schedule) -> list[tuple[float, Schedule]]:
        return [(self.follow, schedule), (1 - self.follow, schedule.with_moves(_rush(schedule.problem)))]

    def worth(self, deadline: int) -> Float[np.ndarray, " deadline+1"]:
        return np.full(deadline + 1, self.follow)  # no schedule changes what the others do


def _compliance(scenario: Scenario, size: Size, per: Per, responses: Sequence[tuple[float, int, bool]]) -> Compliance:
    from evacgym.sim.compliance import Compliance, EachPerson, WholeCrowd
    from evacgym.sim.layout import pad

    graph = scenario.building.graph
    weights, delay, refuses = (pad(np.array(column)) for column in zip(*responses, strict=True))
    quickest = np.isin(np.arange(size.arcs), graph.way_out(graph.walk(scenario.crowd.speed)).arc)
    return Compliance((WholeCrowd if per == "crowd" else EachPerson)(weights), delay, refuses, pad(quickest))


def _rush(problem: Problem) -> Iterator[Move]:
    """Everyone takes the quickest way out, as if nobody else were there. A closed node is as far as they get."""
    graph = problem.graph
    for limited, people in problem.classes.items():
        onward = graph.way_out(np.where(problem.barred(limited), np.inf, problem.walk)).arc
        for start in np.flatnonzero(people):
            second, arc = 0, onward[start]
            while arc >= 0 and np.isfinite(problem.lengths[arc]) and second < problem.deadline:
                here, there, arrival = graph.tail[arc], graph.head[arc], second + int(problem.walk[arc])
                yield Move(second, graph.ids[here], graph.ids[there], int(people[start]), arrival, limited)
                second, arc = arrival, onward[there]
