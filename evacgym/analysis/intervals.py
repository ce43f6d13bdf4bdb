"""A figure of each episode, with the limits that its interval allows for."""

from typing import NamedTuple

import numpy as np

from evacgym.core.statistics import Estimate, Limits, estimate, too_few
from evacgym.scenario.model import Scenario


class Figure(NamedTuple):
    values: np.ndarray
    within: Limits | None  # None where every episode must be the same

    @property
    def has_few_events(self) -> bool:
        return self.within is not None and too_few(self.values)

    def estimate(self) -> Estimate:
        return estimate(self.values, self.within)

    def text(self, digits: int = 1) -> str:
        return self.estimate().text(digits)


def figure_of(scenario: Scenario, values: np.ndarray, measure: str = "casualties", varies: bool = False) -> Figure:
    """`measure` is one of the outcomes, a `difference` of casualties, or a `bound` on them.

    `varies` says that the episodes differed in some other outcome, as under a policy that draws.
    """
    kind, people = scenario.threat.kind, int(scenario.people.sum())
    at_risk = 0 if kind == "none" else people
    most = {"escaped": people, "inside": people, "exposure": at_risk * scenario.horizon, "seconds": scenario.horizon}
    limit = most.get(measure, at_risk)
    orderly = measure == "bound" or (scenario.behaviour.kind == "comply" and scenario.blocking is None)
    by_chance = kind not in ("none", "static", "scripted") or not orderly or varies or np.ptp(values) > 0
    return Figure(values, (-limit * (measure == "difference"), limit) if limit and by_chance else None)
