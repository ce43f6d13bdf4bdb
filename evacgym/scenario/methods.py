"""From a scenario to a planner's problem, and from a method's name to its solver."""

from typing import Annotated, Any

import numpy as np
from jaxtyping import Float
from pydantic import Field

from evacgym.building.parts import MAX_SECONDS
from evacgym.core.errors import InputError
from evacgym.core.schema import Number, Schema, Whole
from evacgym.scenario.model import Scenario
from evacgym.solvers.flows import bb_evac, ccrp, lp
from evacgym.solvers.flows.bb_evac import Onward
from evacgym.solvers.flows.problem import Flow, Problem, Worth
from evacgym.solvers.flows.schedule import Schedule

METHODS = ("lp", "ccrp", "bb-ip", "bb-evac")
Gamma = Annotated[Number, Field(gt=0, le=1)]


class Limits(Schema):
    """The settings that `lp`, `ccrp`, `bb-ip` and `bb-evac` share.

    Attributes:
        deadline: The seconds by which people must be out. By default it is the scenario's horizon.
        time_limit: The seconds that the solver may take. `plan` then gives the best so far, but a policy is refused.
    """

    deadline: Whole | None = Field(default=None, ge=1, le=MAX_SECONDS)
    time_limit: Number = Field(default=300.0, gt=0)


def make_problem(scenario: Scenario, deadline: int | None = None) -> Problem:
    """A static threat closes its nodes, and those where it would make casualties. Other threats are left out."""
    graph, threat = scenario.building.graph, scenario.threat
    closed = np.zeros(graph.nodes, bool)
    if threat.kind == "static":
        closed = threat.deadly(graph) & ~graph.is_exit  # whoever enters an exit is out
        closed[threat.held(graph)] = True
    return Problem(graph, scenario.people, deadline or scenario.horizon, scenario.crowd.speed, closed)


def solve(
    method: str, problem: Problem, behaviour: Any, time_limit: float, gamma: float = 0.25, onward: Onward = "earliest"
) -> Flow:
    if len(problem.classes) > 1 and method in ("ccrp", "bb-evac"):
        raise InputError(f"limited: {method} plans for one class of people; use lp or bb-ip")
    if method == "lp":
        return lp.solve(problem, None, time_limit)
    if method == "ccrp":
        return ccrp.solve(problem, time_limit)
    worth = _worth(behaviour, problem)
    if method == "bb-evac":
        return bb_evac.solve(problem, worth, gamma, time_limit, onward)
    flow = lp.solve(problem, worth, time_limit)
    # Without a behaviour's worth, the best plan for people who comply is all that can be offered.
    return flow if behaviour is None or worth is not None else flow._replace(optimal=False)


def expected_curve(behaviour: Any, schedule: Schedule) -> Float[np.ndarray, " deadline+1"] | None:
    """How many are expected out after each second, if the behaviour can say."""
    if behaviour is None:
        return schedule.curve().astype(float)
    if not hasattr(behaviour, "outcomes"):
        return None
    outcomes = list(behaviour.outcomes(schedule))
    if not all(isinstance(each, tuple) and len(each) == 2 and isinstance(each[1], Schedule) for each in outcomes):
        raise InputError("behaviour: outcomes(schedule) must give pairs of a chance and a Schedule")
    chances = np.array([chance for chance, _ in outcomes], float)
    if (chances < 0).any() or not np.isclose(chances.sum(), 1):
        raise InputError(f"behaviour: the chances of its outcomes are {chances.tolist()}; make them add up to 1")
    return np.sum([chance * outcome.curve() for chance, outcome in outcomes], axis=0, dtype=float)


def _worth(behaviour: Any, problem: Problem) -> Worth | None:
    if not hasattr(behaviour, "worth"):
        return None
    given, graph = np.asarray(behaviour.worth(problem.deadline), float), problem.graph
    shapes = (problem.deadline + 1,), (problem.deadline + 1, len(graph.exits))
    if given.shape not in shapes or not ((given >= 0) & (given <= 1 + 1e-9)).all():
        raise InputError(
            f"behaviour: worth(deadline) must give chances from 0 to 1, of shape {shapes[0]} or, for each exit, "
            f"{shapes[1]}; it gave shape {given.shape}"
        )
    worth = np.zeros((problem.deadline + 1, graph.nodes))
    worth[:, graph.exits] = given.reshape(len(given), -1)
    return worth
