"""Lookout: the planner that minimises expected casualties, with the next sighting and the doors' limits in mind.

`belief` says where the threat may be, `risk` what each move then risks for one person, and
`plan` shares the doors among the crowd. `watched` does both better where the threat is always in view. This file
decides when to plan again.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, get_args

import numpy as np
from jaxtyping import Array, Int
from pydantic import Field

from evacgym.core.errors import InputError
from evacgym.core.notes import warn
from evacgym.core.schema import Number, Watched, Whole
from evacgym.rollout.devices import on_the_cpu
from evacgym.scenario.model import Scenario
from evacgym.sim.view import View

from .belief import MovingKind, ThreatModel, made_late, make_situations, require_room, still_model, walking_model
from .plan import DoorPlan, Planner
from .risk import FARTHEST, Moves, solve_risks
from .watched import WatchedPlanner

_MOST_LINKS = 200_000  # in one plan's flow; an episode makes dozens, and beyond this each takes seconds


class PlanInForce(NamedTuple):
    """An episode's plan, and how the crowd will stand next second if it is carried out."""

    plan: DoorPlan
    made: int
    standing: Int[np.ndarray, " nodes"]

    def holds(self, situation: int, second: int, standing: Int[np.ndarray, " nodes"]) -> bool:
        """A plan is kept for two thirds of its window, so long as the news and the crowd are what it was made for."""
        age, foreseen = second - self.made, self.plan.situations
        return (
            0 < age < len(foreseen) * 2 / 3 and foreseen[age] == situation and np.array_equal(standing, self.standing)
        )


@dataclass(frozen=True)
class Memory:
    model: ThreatModel
    number: Int[np.ndarray, "ages states"]  # of each situation
    planner: Planner
    alone: bool  # whether there is one person at most
    in_force: dict[int, PlanInForce] = field(default_factory=dict)  # by place in the batch

    def __deepcopy__(self, _: object) -> "Memory":
        """Each batch of episodes gets a copy, and all share the tables."""
        return replace(self, in_force=dict(self.in_force))


class Lookout(Watched):
    """The policy `lookout`, our own planner. It minimises expected casualties, and refuses a fire.

    Against a patrol or a random walk that is seen every second with no delay, it also uses the causal bound's tolls on
    the doors.

    Attributes:
        model: The kind of walking threat that it plans against, which is `sweep`, `patrol` or `random-walk`. By default
            it is the scenario's kind, and a sweep for a scripted threat.
        window: The seconds for which a plan shares out the doors. Times the number of nodes and arcs, it may be at most
            200,000.
        haste: What a second's delay costs, where a casualty costs 1.
    """

    model: MovingKind | None = None
    window: Whole = Field(default=16, ge=2, le=300)
    haste: Number = Field(default=3e-4, ge=0, le=0.003)

    host: ClassVar[bool] = True
    is_local: ClassVar[bool] = True  # for one person, who needs no plan

    @on_the_cpu
    def start(self, scenario: Scenario) -> Memory:
        graph = scenario.building.graph
        if (links := self.window * (graph.nodes + len(graph.tail))) > _MOST_LINKS:
            raise InputError(
                f"this building is too large for lookout: each plan would be a flow on {links:,} links, and the limit "
                f"is {_MOST_LINKS:,}; use fewer nodes, or lower policies.lookout.window"
            )
        model = self._threat_model(scenario)
        moves = Moves.of(graph, scenario.crowd.speed)
        every, delay = scenario.sightings.interval, scenario.sightings.delay
        situations = made_late(make_situations(model, every), model, delay)
        memory = partial(Memory, model, situations.number, alone=self.is_reflex(scenario))
        if every == 1 and not delay and (kind := self._kind(scenario)) in ("patrol", "random-walk"):
            try:
                return memory(WatchedPlanner(scenario, kind, self.window, self.haste))
            except InputError as error:
                warn(f"lookout plans as it does between sightings, which costs some casualties, because {error}")
        risks = solve_risks(graph, moves, model, situations, min(scenario.horizon, FARTHEST), self.haste)
        return memory(Planner(graph, moves, situations.steps, lambda _, at: risks[at], self.window, scenario.horizon))

    def is_reflex(self, scenario: Scenario) -> bool:
        """Whether its requests follow from the view alone. One person needs no plan."""
        return bool(scenario.people.sum() <= 1)

    @staticmethod
    @on_the_cpu
    def act(memory: Memory, view: View, key: Array) -> tuple[Memory, Int[np.ndarray, "episodes arcs"]]:
        situations = memory.number[np.minimum(view.age, len(memory.number) - 1), memory.model.state(view.sighting)]
        planner, requests = memory.planner, np.zeros_like(view.walking[:, 0], np.int32)
        if memory.alone:
            episodes, nodes = np.nonzero(view.standing)
            for second in np.unique(view.second[episodes]).tolist():
                rows, at = (each[view.second[episodes] == second] for each in (episodes, nodes))
                arcs = planner.alone(situations[rows], second, at) - planner.graph.nodes
                requests[rows[arcs >= 0], arcs[arcs >= 0]] = 1
            return memory, requests
        crowds = zip(
            situations.tolist(), view.second.tolist(), np.asarray(view.standing), np.asarray(view.walking), strict=True
        )
        for episode, (situation, second, standing, walking) in enumerate(crowds):
            if not (standing.any() or walking.any()):
                continue
            current = memory.in_force.get(episode)
            if current is None or not current.holds(situation, second, standing):
                current = PlanInForce(planner.plan(situation, second, standing, walking), second, standing)
            requests[episode] = leaving = current.plan.requests[second - current.made]
            memory.in_force[episode] = current._replace(standing=planner.next_second(standing, walking, leaving))
        return memory, requests

    def _threat_model(self, scenario: Scenario) -> ThreatModel:
        kind = scenario.threat.kind
        if kind in ("static", "none"):
            require_room(scenario, 1)
            return still_model(scenario)
        if kind not in ("scripted", *get_args(MovingKind)):
            raise InputError(
                f"threat.kind: lookout needs a threat that walks or stands, and this one is {kind}; "
                f"set threat.kind to one of {', '.join(get_args(MovingKind))}, or use another policy"
            )
        return walking_model(scenario, self._kind(scenario))

    def _kind(self, scenario: Scenario) -> Any:
        kind = scenario.threat.kind
        return kind if kind in ("static", "none") else self.model or ("sweep" if kind == "scripted" else kind)
