"""The experiment of Mazumdar et al., BB_Evac, section 8: measuring functions for studies."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from evacgym.building.generate import generate_building
from evacgym.building.graph import Graph
from evacgym.building.mesh import mesh
from evacgym.building.parts import MAX_PEOPLE, MAX_SECONDS
from evacgym.core.schema import Number, Schema, Whole
from evacgym.scenario.methods import expected_curve, solve
from evacgym.scenario.settings import BehaviourSettings
from evacgym.solvers.flows.lp import too_soon
from evacgym.solvers.flows.problem import Problem
from evacgym.solvers.flows.schedule import Schedule
from evacgym.studies.measures import Rows

_METHODS = ("bb-ip", "lp", "bb-evac", "ccrp")
_LONGEST = 225  # seconds: the paper's latest deadline


class _Trial(Schema):
    people: Whole = Field(ge=1, le=MAX_PEOPLE)
    buildings: Whole = Field(ge=1)
    seed: Whole = Field(ge=0)


class _TimedTrial(_Trial):
    deadline: Whole = Field(ge=1, le=MAX_SECONDS)


class _MeshTrial(_Trial):
    nodes: Whole = Field(ge=20, le=2000)
    share: Number = Field(gt=0, le=1)


def crowded(number: int, nodes: int, people: int, deadline: int) -> Problem:
    """A building of the test split, in which each person picks a node with a chance in proportion to its capacity."""
    return _spread(generate_building(number, split="test", nodes=nodes).graph, number, people, deadline)


def pressed(number: int, nodes: int, people: int, share: float) -> Problem:
    """The same on a mesh, with a deadline that is a `share` of the least time in which a plain flow clears it."""
    problem = _spread(mesh(number, nodes).graph, number, people, MAX_SECONDS)
    return replace(problem, deadline=min(max(round(share * (too_soon(problem) + 1)), 1), _LONGEST))


def _spread(graph: Graph, number: int, people: int, deadline: int) -> Problem:
    room = np.where(graph.is_exit, 0, graph.capacity)
    return Problem(graph, np.random.default_rng(number).multinomial(people, room / room.sum()), deadline)


def time_and_quality(nodes: int, people: int, deadline: int, model: str, buildings: int = 1, seed: int = 0) -> Rows:
    """A row for each building and method, under the behaviour `model`. No two cells share a building."""
    given = {"people": people, "deadline": deadline, "buildings": buildings, "seed": seed}
    trial, behaviour = _TimedTrial.parse(given, "settings"), BehaviourSettings.parse({"kind": model}, "model").model()
    cell = np.random.SeedSequence([trial.seed, *f"{nodes} {people} {deadline} {model}".encode()])
    for number in cell.generate_state(trial.buildings).tolist():
        yield from _against_the_best(crowded(number, nodes, trial.people, trial.deadline), behaviour, _METHODS)


def on_meshes(nodes: int, people: int, share: float, model: str, buildings: int = 1, seed: int = 0) -> Rows:
    """`time_and_quality` on graphs of the paper's density, with deadlines that bind, and with its own onward routes."""
    given = {"nodes": nodes, "people": people, "share": share, "buildings": buildings, "seed": seed}
    trial, behaviour = _MeshTrial.parse(given, "settings"), BehaviourSettings.parse({"kind": model}, "model").model()
    cell = np.random.SeedSequence([trial.seed, *f"{nodes} {people} {share} {model}".encode()])
    for number in cell.generate_state(trial.buildings).tolist():
        problem = pressed(number, trial.nodes, trial.people, trial.share)
        rows = _against_the_best(problem, behaviour, (*_METHODS, "bb-evac, copied"))
        yield from ({"deadline": problem.deadline} | row for row in rows)


def _against_the_best(problem: Problem, behaviour: Any, methods: Sequence[str]) -> Rows:
    rows, people = {}, problem.people.sum()
    for label in methods:
        (method, _, copied), start = label.partition(", "), time.process_time()
        flow = solve(method, problem, behaviour, math.inf, onward="copied" if copied else "earliest")
        seconds, schedule = time.process_time() - start, Schedule.from_flow(problem, flow)
        curve, expected = schedule.curve(), expected_curve(behaviour, schedule)
        rows[label] = {
            "cpu_seconds": seconds,
            "evacuated": curve[-1],
            "expected": curve[-1] if expected is None else expected[-1],
            "seconds_inside": (people - curve[:-1]).sum() / people,  # a person, up to the deadline
        }
    for label, row in rows.items():
        shares = {f"{name}_ratio": value / best if (best := rows["bb-ip"][name]) else 1 for name, value in row.items()}
        yield {"method": label, **row, **shares}
