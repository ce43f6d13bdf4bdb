"""The experiment of Mazumdar et al., BB_Evac, section 8, on generated buildings: a measuring function for studies."""

import math
import time

import numpy as np
from pydantic import Field

from evacgym.building.generate import generate_building
from evacgym.building.parts import MAX_PEOPLE, MAX_SECONDS
from evacgym.core.schema import Schema, Whole
from evacgym.scenario.methods import expected_curve, solve
from evacgym.scenario.settings import BehaviourSettings
from evacgym.solvers.flows.problem import Problem
from evacgym.solvers.flows.schedule import Schedule
from evacgym.studies.measures import Rows


class _Trial(Schema):
    people: Whole = Field(ge=1, le=MAX_PEOPLE)
    deadline: Whole = Field(ge=1, le=MAX_SECONDS)
    buildings: Whole = Field(ge=1)
    seed: Whole = Field(ge=0)


def crowded(number: int, nodes: int, people: int, deadline: int) -> Problem:
    """A building of the test split, in which each person picks a node with a chance in proportion to its capacity."""
    graph = generate_building(number, split="test", nodes=nodes).graph
    room = np.where(graph.is_exit, 0, graph.capacity)
    return Problem(graph, np.random.default_rng(number).multinomial(people, room / room.sum()), deadline)


def time_and_quality(nodes: int, people: int, deadline: int, model: str, buildings: int = 1, seed: int = 0) -> Rows:
    """A row for each building and method, under the behaviour `model`. No two cells share a building."""
    trial = _Trial.parse({"people": people, "deadline": deadline, "buildings": buildings, "seed": seed}, "settings")
    behaviour = BehaviourSettings.parse({"kind": model}, "model").model()
    cell = np.random.SeedSequence([trial.seed, *f"{nodes} {people} {deadline} {model}".encode()])
    for number in cell.generate_state(trial.buildings).tolist():
        problem, rows = crowded(number, nodes, trial.people, trial.deadline), {}
        for method in ("bb-ip", "lp", "bb-evac", "ccrp"):
            start = time.process_time()
            flow = solve(method, problem, behaviour, math.inf)
            seconds, schedule = time.process_time() - start, Schedule.from_flow(problem, flow)
            curve, expected = schedule.curve(), expected_curve(behaviour, schedule)
            rows[method] = {
                "cpu_seconds": seconds,
                "evacuated": curve[-1],
                "expected": curve[-1] if expected is None else expected[-1],
                "seconds_inside": (people - curve[:-1]).sum() / people,  # a person, up to the deadline
            }
        for method, row in rows.items():
            shares = {
                f"{name}_ratio": value / best if (best := rows["bb-ip"][name]) else 1 for name, value in row.items()
            }
            yield {"method": method, **row, **shares}
