"""Planning an evacuation against a deadline."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Int
from pydantic import Field

from evacgym.analysis.plan import Plan, clearance
from evacgym.building.parts import NodeId
from evacgym.core.errors import InputError, unknown
from evacgym.core.notes import warn
from evacgym.core.reads import note_made, noting_reads
from evacgym.core.schema import Number, Whole
from evacgym.core.statistics import Estimate
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.methods import METHODS, Gamma, Limits, expected_curve, make_problem, solve
from evacgym.scenario.model import Scenario
from evacgym.scenario.settings import NodeIds, SightingSettings, ThreatSettings
from evacgym.solvers.flows.bb_evac import Onward
from evacgym.solvers.flows.problem import staffed
from evacgym.solvers.flows.schedule import Schedule

_BOOST, _EPISODES = 1.5, 256


class _Request(Limits):
    personnel: NodeIds
    boost: Number = Field(ge=1, le=100)
    limited: dict[NodeId, Whole]
    gamma: Gamma = 0.25
    onward: Onward = "earliest"
    episodes: Whole = Field(ge=0)
    seed: Whole = Field(ge=0)


def plan(
    scenario: ScenarioLike,
    method: str = "lp",
    deadline: int | None = None,
    *,
    personnel: Sequence[int | str] = (),
    boost: float = _BOOST,
    limited: Mapping[int | str, int] | None = None,
    time_limit: float | None = None,
    episodes: int = _EPISODES,
    seed: int = 0,
) -> Plan:
    """Plan who takes which edge in which second, to bring the most people out by a deadline.

    A plan avoids a static threat, and knows nothing of one that moves. The method's other settings come from the
    scenario's `policies`.

    Args:
        scenario: Anything that `load_scenario` takes.
        method: `"lp"` finds the most people out, and `"bb-ip"` the most expected out under the scenario's behaviour.
            Both are exact. `"bb-evac"` and `"ccrp"` are heuristics.
        deadline: The seconds by which people must be out. By default it is the method's setting in the scenario, or
            else the horizon.
        personnel: The ids of the nodes at which personnel stand.
        boost: The factor by which personnel multiply the flows and capacities around their nodes.
        limited: For a node's id, how many of its people cannot take stairs. Only `lp` and `bb-ip` take it.
        time_limit: After so many seconds the solver gives the best so far, though one large flow may overrun. By
            default it is the method's setting in the scenario, or else 300.
        episodes: Under a behaviour or blocking, the plan is also run in the simulator for so many episodes. With 0 it
            is not.
        seed: The seed of those episodes.

    Returns:
        A `Plan`.
    """
    if method not in METHODS:
        raise InputError(f"plan: {unknown('method', method, METHODS)}")
    scenario = load_scenario(scenario)
    given = {"deadline": deadline, "time_limit": time_limit}
    given = {key: value for key, value in given.items() if value is not None}
    inherited = {key: value for key, value in scenario._policy_settings(method).items() if key not in given}
    rest = {"personnel": personnel, "boost": boost, "limited": limited or {}, "episodes": episodes, "seed": seed}
    request = _Request.parse(rest | inherited | given, "plan")
    if request.boost != _BOOST and not request.personnel:
        warn("boost has no effect on this plan: no personnel are placed")
    with reporting_idle("this plan", scenario):
        note_made(f"policies.{method}", inherited)
        found = _plan(scenario, method, request)
    if found.simulated is None and (request.episodes not in (0, _EPISODES) or request.seed):
        warn(
            "episodes and seed have no effect on this plan: it is simulated only where there is a behaviour or "
            "blocking, and nobody is limited"
        )
    return found


def _plan(scenario: Scenario, method: str, request: _Request) -> Plan:
    drill, behaviour = _as_planned(scenario, request), scenario.behaviour.model()
    problem = replace(make_problem(drill), limited=_limited(drill, request.limited))

    flow = solve(method, problem, behaviour, request.time_limit, request.gamma, request.onward)
    schedule = Schedule.from_flow(problem, flow)
    least = _least_time(schedule, scenario, request.time_limit) if method == "lp" and flow.optimal else None
    expected, simulated = expected_curve(behaviour, schedule), _simulate(drill, schedule, behaviour, request)
    return Plan(method, drill, schedule, flow.optimal, flow.timed_out, expected, simulated, least)


def _as_planned(scenario: Scenario, request: _Request) -> Scenario:
    building = scenario.building
    if request.personnel:
        graph = staffed(building.graph, building.graph.numbers(request.personnel, "personnel"), request.boost)
        nodes = [
            node if node.capacity is None else node.model_copy(update={"capacity": int(capacity)})
            for node, capacity in zip(building.nodes, graph.capacity, strict=True)
        ]
        edges = [
            edge.model_copy(update={"flow": int(flow) / 1000})
            for edge, flow in zip(building.edges, graph.flow[::2], strict=True)
        ]
        building = building.model_copy(update={"nodes": nodes, "edges": edges})
    with noting_reads(None):  # a threat that moves is left out, and its kind then has no effect
        threat = scenario.threat if scenario.threat.kind == "static" else ThreatSettings(kind="none")
    horizon = request.deadline or scenario.horizon
    changes = {"building": building, "threat": threat, "sightings": SightingSettings(), "horizon": horizon}
    return scenario.model_copy(update=changes)


def _limited(scenario: Scenario, counts: Mapping[int | str, int]) -> Int[np.ndarray, " nodes"]:
    people = scenario.people
    limited = np.zeros_like(people)
    for node, (name, count) in zip(scenario.building.graph.numbers(counts, "limited"), counts.items(), strict=True):
        if not 0 <= count <= people[node]:
            raise InputError(f"limited: node {name!r} has {people[node]} people; give 0 to {people[node]}, not {count}")
        limited[node] = count
    return limited


def _least_time(best: Schedule, scenario: Scenario, time_limit: float) -> int | None:
    problem, curve = best.problem, best.curve()
    people = problem.people.sum()
    if curve[-1] < people == problem.could_leave and scenario.horizon > problem.deadline:
        longer = replace(problem, deadline=scenario.horizon)
        if (flow := solve("lp", longer, None, time_limit)).optimal:
            curve = longer.curve(flow.moves)
    return clearance(curve, people)


def _simulate(drill: Scenario, schedule: Schedule, behaviour: Any, request: _Request) -> Estimate | None:
    misbehaves = drill.blocking is not None if behaviour is None else hasattr(behaviour, "build")
    if not (misbehaves and request.episodes) or len(schedule.problem.classes) > 1:  # the simulator has one class
        return None
    from evacgym.agents.flows import OnSchedule  # these import JAX, which a plan alone does not need
    from evacgym.analysis.compare import compare
    from evacgym.analysis.intervals import figure_of

    policy = OnSchedule(schedule)
    result = compare(drill, {"plan": policy}, episodes=request.episodes, seed=request.seed, bound=False)
    return figure_of(drill, result.outcomes["plan"].escaped, "escaped").estimate()
