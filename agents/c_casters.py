"""C-CASTERS: ASTERS with a timetable, so that nobody is sent to a door or a node that has no room."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from jaxtyping import Array, Int

from evacgym.building.graph import is_large
from evacgym.core.errors import require_memory, require_time
from evacgym.core.notes import counted, only_a_warning
from evacgym.rollout.devices import on_the_cpu
from evacgym.rollout.resolve import create
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.sim.view import View, since_news
from evacgym.solvers.casters.timetable import Booking, Planner
from evacgym.solvers.nhsmdp import Objective, make_process


@dataclass
class Timetables:
    """Each episode's latest plan, by seconds since its sighting arrived."""

    planner: Planner
    delay: int  # of the sightings
    standing: Int[np.ndarray, "episodes ages nodes"]
    departing: Int[np.ndarray, "episodes ages arcs"]
    advice: Int[np.ndarray, "episodes ages nodes"]

    def __deepcopy__(self, _: object) -> Self:
        """Chunks of episodes share the planner, and what it has worked out."""
        return type(self)(self.planner, self.delay, self.standing.copy(), self.departing.copy(), self.advice.copy())


class CCasters(Objective):
    """The policy `c-casters`, which adds a timetable to ASTERS. It also has the settings of `Objective`.

    It is the planner of "An Optimized Evacuation Plan for an Active-Shooter Situation Constrained by Network Capacity".
    It plans again at each sighting, and takes a late sighting for a fresh one. Whoever is at a node where the plan does
    not expect them, being slow or having gone their own way, follows ASTERS until the next plan.

    Attributes:
        reward: As in `Objective`, but with another default, which we rebuilt from the paper's prose.
        real_speed: Whether it plans for the crowd's speed, and not the threat's.
    """

    host: ClassVar[bool] = True
    is_slow: ClassVar[bool] = True  # too slow to be sampled for one evacuee

    reward: Literal["shaped", "steps"] = "steps"
    real_speed: bool = False

    def planner(self, scenario: Scenario) -> Planner:
        graph, speed = scenario.building.graph, scenario.crowd.speed if self.real_speed else 1.0
        return Planner(graph, make_process(graph, scenario.horizon, self, speed))

    @on_the_cpu
    def start(self, scenario: Scenario) -> Timetables:
        graph, ages = scenario.building.graph, scenario.sightings.ages(scenario.horizon)
        widths = graph.nodes, len(graph.tail), graph.nodes
        _require_room(1, ages * sum(widths))
        sightings = max(scenario.horizon / (scenario.sightings.interval or scenario.horizon), 1)
        _mind_the_time(scenario, "one episode", plans=sightings / 4)  # they shrink as people leave
        tables = (np.zeros((0, ages, width), np.int32) for width in widths)
        return Timetables(self.planner(scenario), scenario.sightings.delay, *tables)

    @staticmethod
    @on_the_cpu
    def act(memory: Timetables, view: View, key: Array) -> tuple[Timetables, Int[np.ndarray, "episodes arcs"]]:
        if len(memory.standing) != len(view.age):
            tables = memory.standing, memory.departing, memory.advice
            _require_room(len(view.age), sum(table.shape[1] * table.shape[2] for table in tables))
            blank = (np.zeros((len(view.age), *table.shape[1:]), np.int32) for table in tables)
            memory = Timetables(memory.planner, memory.delay, *blank)
        _plan_again(memory, view)
        graph = memory.planner.graph
        now = np.arange(len(view.age)), np.minimum(since_news(view, memory.delay), memory.standing.shape[1] - 1)
        strays = np.maximum(view.standing - memory.standing[now], 0)[:, graph.tail]
        return memory, memory.departing[now] + strays * (memory.advice[now][:, graph.tail] == graph.action)


def _mind_the_time(scenario: Scenario, what: str, plans: float) -> None:
    """Each route of a plan may solve the whole table again."""
    graph, routes = scenario.building.graph, np.count_nonzero(scenario.people)
    seconds = 4e-9 * plans * routes * scenario.horizon * graph.arcs.size
    with only_a_warning(unless=is_large(graph.nodes)):
        require_time(f"{what} of C-CASTERS", seconds, "start people at fewer nodes, or shorten the horizon")


def _require_room(episodes: int, counts: int) -> None:
    what = f"C-CASTERS's timetables for {counted(episodes, 'episode')} at once"
    require_memory(what, 4 * episodes * counts, "sight more often, shorten the horizon or run fewer episodes")


def _plan_again(memory: Timetables, view: View) -> None:
    """For each episode with a new sighting and someone inside. Episodes in the same state share a plan."""
    standing, walking, ages = np.asarray(view.standing), np.asarray(view.walking), memory.standing.shape[1]
    sighted = np.flatnonzero(since_news(view, memory.delay) == 0)
    alike: dict[tuple[tuple[int, ...], int, bytes, bytes], list[int]] = {}
    for episode in sighted[standing[sighted].any(axis=1) | walking[sighted].any(axis=(1, 2))]:
        node, nodes = int(view.sighting.node[episode]), view.sighting.nodes
        threat = (node,) * (node >= 0) if nodes is None else tuple(np.flatnonzero(nodes[episode]).tolist())
        state = threat, int(view.second[episode]), standing[episode].tobytes(), walking[episode].tobytes()
        alike.setdefault(state, []).append(episode)
    for (threat, second, *_), episodes in alike.items():
        plan = memory.planner.plan(threat, standing[episodes[0]], walking[episodes[0]], second)
        memory.standing[episodes] = np.asarray(plan.standing)[:ages]
        memory.departing[episodes] = np.asarray(plan.departing)[:ages]
        memory.advice[episodes] = memory.planner.advice(threat)[:ages]


@on_the_cpu
def timetable(scenario: ScenarioLike, seen_at: int | str | None = None) -> list[Booking]:
    """List the routes that C-CASTERS books for the whole crowd at second 0.

    Args:
        scenario: Anything that `load_scenario` takes. It holds the settings of `c-casters`.
        seen_at: The id of the node at which the threat has just been seen. By default it is seen nowhere.

    Returns:
        A `Booking` for each route, in the order of booking.
    """
    scenario = load_scenario(scenario)
    threat = () if seen_at is None else (scenario.building.graph.index(seen_at),)
    with reporting_idle("this timetable", scenario, overrides_only=True):
        _mind_the_time(scenario, "this timetable", plans=1)
        planner = create("c-casters", scenario).planner(scenario)
        return planner.routes(threat, scenario.people)
