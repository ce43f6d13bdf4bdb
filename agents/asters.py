"""ASTERS: everyone follows the NHSMDP's best action, as if doors had no limits."""

from typing import Any, NamedTuple

import jax
import numpy as np

from evacgym.configs import SCENARIOS
from evacgym.core.errors import require_memory
from evacgym.core.overrides import Overrides
from evacgym.rollout.policies import make_policy
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.solvers.nhsmdp import Objective, Process, best_actions, make_process, solve

from .advice import Advice, make_advice, take_advice


class Asters(Objective):
    """The planner of Lavalle-Rivera et al. (2023). As there, it plans at the threat's speed, unless `real_speed`."""

    real_speed: bool = False

    def process(self, scenario: Scenario) -> Process:
        scenario.threat.require_walking("asters")
        speed = scenario.crowd.speed if self.real_speed else 1.0
        return make_process(scenario.building.graph, scenario.horizon, self, speed)

    def start(self, scenario: Scenario) -> Advice:
        ages = min(scenario.sightings.interval or scenario.horizon, scenario.horizon)
        return make_advice(scenario, best_actions(self.process(scenario), ages))

    act = staticmethod(take_advice)


class Route(NamedTuple):
    route: list[int | str]  # the node at each decision; a repeat is one second's stay
    seconds: list[int]  # when each is reached
    value: float
    harm: dict[int | str, list[float]]  # for each node, from second 0 to the horizon
    settings: dict[str, Any]  # of `asters` in the scenario


def route(
    scenario: ScenarioLike, start: int | str, seen_at: int | str, overrides: Overrides = (), *, tuned: bool = False
) -> Route:
    """The best route from `start` when the threat has just been seen at `seen_at`, and is not seen again.

    It takes the scenario's settings for `asters`, but for a bundled name the paper's, unless `tuned`.
    """
    if not tuned and scenario in SCENARIOS.names():
        scenario = load_scenario(scenario, {"policies": {}})
    scenario = load_scenario(scenario, overrides)
    with reporting_idle("this route", scenario, overrides_only=True):
        return _route(scenario, start, seen_at)


def _route(scenario: Scenario, start: int | str, seen_at: int | str) -> Route:
    graph = scenario.building.graph
    nodes, seconds, sighting = [graph.index(start)], [0], graph.index(seen_at)
    require_memory("this route's table of harm", 64 * graph.nodes * scenario.horizon, "shorten the horizon")
    asters: Any = make_policy("asters", scenario)
    process = asters.process(scenario)
    process, solution = jax.device_get((process, solve(process, np.array([sighting], np.int32))))
    while not graph.is_exit[nodes[-1]] and seconds[-1] < scenario.horizon:
        move = nodes[-1], solution.actions[seconds[-1], nodes[-1], 0]
        nodes.append(process.to[move])
        seconds.append(seconds[-1] + int(process.seconds[move]))
    harm = dict(zip(graph.ids, solution.harm[: scenario.horizon + 1, :, 0].T.tolist(), strict=True))
    value = float(solution.values[0, nodes[0], 0])
    return Route([graph.ids[node] for node in nodes], seconds, value, harm, asters.model_dump())
