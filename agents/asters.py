"""ASTERS: everyone follows the NHSMDP's best action, as if doors had no limits."""

from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from evacgym.building.graph import is_large
from evacgym.configs import SCENARIOS
from evacgym.core.errors import require_memory, require_time
from evacgym.core.notes import only_a_warning
from evacgym.core.overrides import Overrides
from evacgym.rollout.resolve import create
from evacgym.scenario import by_threat
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.sim.batching import Table
from evacgym.sim.layout import pad, scalar
from evacgym.sim.view import View, since_news
from evacgym.solvers.nhsmdp import Objective, Process, Stay, best_actions, make_process, solve

from .advice import Advice, advice_rows, take_advice


class Waiting(NamedTuple):
    """For stays of more than a second."""

    advice: Advice
    held: Int[Array, "stay-1 nodes"]  # row k has those whose stay ends in k + 1 seconds
    delay: Int[Array, ""]  # of the sightings


class Asters(Objective):
    """The policy `asters`, the planner of Lavalle-Rivera et al. (2023). It also has the settings of `Objective`.

    It takes the threat for a random walk from the last sighting, and refuses a fire.

    Attributes:
        real_speed: Whether it plans for the crowd's speed. The paper plans at the threat's.
        stay: The seconds that a stay lasts. The paper's tables have 1, and its text 10.
        values: With `exact` the decision process is solved exactly. With `rising`, values start at 0 and change only
            where they improve.
    """

    is_local: ClassVar[bool] = True

    real_speed: bool = False
    stay: Stay = 1
    values: Literal["exact", "rising"] = "exact"

    def process(self, scenario: Scenario) -> Process:
        scenario.threat.require_walking("asters")
        graph, speed = scenario.building.graph, scenario.crowd.speed if self.real_speed else 1.0
        return make_process(graph, scenario.horizon, self, speed, stay=self.stay, rising=self.values == "rising")

    def start(self, scenario: Scenario) -> Advice | Waiting:
        ages = scenario.sightings.ages(scenario.horizon)
        advice = Advice(scenario.layout, _table(scenario, self.process(scenario), ages))
        if self.stay == 1:
            return advice
        nobody = pad(np.zeros((self.stay - 1, scenario.building.graph.nodes), int))
        return Waiting(advice, nobody, scalar(scenario.sightings.delay))

    @staticmethod
    def act(memory: Advice | Waiting, view: View, key: Array) -> tuple[Advice | Waiting, Array]:
        """Whoever chooses to stay does so for the whole of a stay, or until the next sighting."""
        if isinstance(memory, Advice):
            return take_advice(memory, view, key)
        advice, held = memory.advice, memory.held * (since_news(view, memory.delay) > 0) * (view.standing > 0)
        deciding = (view.standing - held.sum(axis=0, dtype=jnp.int32)).clip(0)
        _, requests = take_advice(advice, view._replace(standing=deciding), key)
        staying = deciding - jnp.zeros_like(deciding).at[advice.layout.tail].add(requests)
        return memory._replace(held=jnp.concatenate([held[1:], staying[None]])), requests


def _table(scenario: Scenario, process: Process, ages: int) -> Table:
    graph, hop = scenario.building.graph, np.ones_like(scenario.building.graph.tail)

    def rows(threats: np.ndarray) -> np.ndarray:
        return advice_rows(by_threat.distances(graph, threats, hop), best_actions(process, ages, threats))

    large = is_large(graph.nodes)
    held = scenario.threat.held(graph) if large and scenario.threat.kind in ("static", "none") else None
    what, cells = "ASTERS's table of advice", graph.nodes * (graph.nodes if held is None else len(held))
    require_memory(what, 12 * cells * ages, "use fewer nodes or a static threat, or sight more often")
    with only_a_warning(unless=large):
        require_time(what, 1.5e-7 * cells * scenario.horizon, "shorten the horizon")
    if held is None:
        return by_threat.whole(rows, graph.nodes, graph.nodes)
    return by_threat.one_row(by_threat.heeding(rows, graph.nearest(held, hop)[0]), graph.nodes)


class Route(NamedTuple):
    """One person's best route under ASTERS, from `route`. It is a named tuple.

    Attributes:
        route: The id of the node at each decision. A repeat is one stay.
        seconds: The second at which each is reached.
        value: The value of the start, which is its expected discounted reward.
        harm: For each node's id, the harm there from second 0 to the horizon.
        settings: The settings of `asters` that were used.
    """

    route: list[int | str]
    seconds: list[int]
    value: float
    harm: dict[int | str, list[float]]
    settings: dict[str, Any]


def route(
    scenario: ScenarioLike, start: int | str, seen_at: int | str, overrides: Overrides = (), *, tuned: bool = False
) -> Route:
    """Find ASTERS's best route for one person, when the threat has just been seen and is not seen again.

    Args:
        scenario: Anything that `load_scenario` takes.
        start: The id of the person's node.
        seen_at: The id of the node at which the threat was seen.
        overrides: Settings to change, as in `load_scenario`.
        tuned: Whether a bundled scenario keeps its tuned settings for `asters`. By default it gets the paper's. Any
            other scenario always keeps its own.

    Returns:
        A `Route`.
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
    asters: Asters = create("asters", scenario)
    process = asters.process(scenario)
    process, solution = jax.device_get((process, solve(process, np.array([sighting], np.int32))))
    while not graph.is_exit[nodes[-1]] and seconds[-1] < scenario.horizon:
        move = nodes[-1], solution.actions[seconds[-1], nodes[-1], 0]
        nodes.append(process.to[move])
        seconds.append(seconds[-1] + int(process.seconds[move]))
    harm = dict(zip(graph.ids, solution.harm[: scenario.horizon + 1, :, 0].T.tolist(), strict=True))
    value = float(solution.values[0, nodes[0], 0])
    return Route([graph.ids[node] for node in nodes], seconds, value, harm, asters.model_dump())
