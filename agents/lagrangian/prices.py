"""The Lagrangian guide's plan, with its prices on the doors."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from evacgym.building.graph import Graph
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath
from evacgym.draw.figures import new_figure, save_figure
from evacgym.draw.tables import text_table
from evacgym.rollout.crowd import crowd_rollout
from evacgym.rollout.devices import on_the_cpu
from evacgym.rollout.play import Sample, steps
from evacgym.rollout.resolve import resolve
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim import episode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Id = int | str

_MOST_DOORS = 24


class DoorPrices(NamedTuple):
    """A plan of `lagrangian` with its prices on the doors, from `door_prices`. It is a named tuple.

    Row 0 of each table is `second`, and the last ends the planner's view or the episode.

    Attributes:
        second: The second in which the plan was made.
        doors: The ids of the two ends of each edge, in file order.
        prices: The seconds of reward charged to each person who presses on a door, as seconds × edges. They rank the
            doors, but have not converged.
        desired: How many are expected to press on each door, as seconds × edges.
        routes: For the id of each group's starting node, the way that its signs now point from there.
    """

    second: int
    doors: list[tuple[Id, Id]]
    prices: Float[np.ndarray, "seconds edges"]
    desired: Float[np.ndarray, "seconds edges"]
    routes: dict[Id, list[Id]]

    def plot(self, path: StrPath) -> None:
        """Draw the dearest doors' prices and desired flows through time.

        Args:
            path: A `.png` file.
        """
        save_figure(_figure(self), path, ["png"])

    def __str__(self) -> str:
        return _text(self)


@on_the_cpu
def door_prices(scenario: ScenarioLike, *, second: int = 0, seed: int = 0) -> DoorPrices:
    """Show which doors hold the evacuation back, by the prices that `lagrangian` puts on them in the first episode.

    Args:
        scenario: Anything that `load_scenario` takes. It holds the settings of `lagrangian`.
        second: The plan in force at this second is given, or the last one if all are out by then.
        seed: The seed, as in `compare`.

    Returns:
        The `DoorPrices`.
    """
    scenario, seed = load_scenario(scenario), Sample.parse({"episodes": 1, "seed": seed}, "prices").seed
    if not 0 <= second < scenario.horizon:
        raise InputError(f"prices: second {second} is outside the episode; choose from 0 to {scenario.horizon - 1}")
    if not scenario.people.any():
        raise InputError("prices: there is nobody to guide; raise crowd.per_node, or list people in the building")
    with reporting_idle("these prices", scenario):
        return _prices(scenario, second, seed)


def _prices(scenario: Scenario, second: int, seed: int) -> DoorPrices:
    actor, graph = resolve("lagrangian", scenario), scenario.building.graph
    guide = actor.start(scenario)
    # The rollout plays with a copy of the guide, so this one is shown the same seconds.
    rollout = crowd_rollout(make_world(scenario), actor, guide)
    for step in steps(rollout, episode.seed_key(seed), np.zeros(1, np.int32)):
        views = jax.device_get(jax.vmap(episode.observe, -1)(step.states.episodes))
        guide.requests(views)
        if views.second[0] == second:
            break
    plan = guide.episodes[0].plan
    rows = scenario.horizon - plan.second
    return DoorPrices(
        plan.second,
        [(edge.source, edge.target) for edge in scenario.building.edges],
        plan.prices[:rows],
        plan.desired[:rows],
        {graph.ids[node]: _route(graph, node, signs[0]) for node, signs in zip(guide.starts, plan.signs, strict=True)},
    )


def _route(graph: Graph, start: int, signs: np.ndarray) -> list[Id]:
    nodes = [start]
    while signs[nodes[-1]] >= 0 and graph.head[signs[nodes[-1]]] not in nodes:
        nodes.append(graph.head[signs[nodes[-1]]])
    return [graph.ids[node] for node in nodes]


def _text(plan: DoorPrices) -> str:
    routes = [[group, " > ".join(map(str, route[1:])) or "wait"] for group, route in plan.routes.items()]
    doors = [
        [name, f"{prices.max():.2f}", plan.second + prices.argmax(), f"{plan.desired[:, door].max():.1f}"]
        for door, name in _dearest(plan).items()
        if (prices := plan.prices[:, door]).any()
    ]
    header = ["door", "highest price", "at second", "highest desired flow"]
    return "\n\n".join(
        [
            f"The plan made at second {plan.second}",
            text_table(["group", "its signs now lead to"], routes),
            text_table(header, doors) if doors else "No door has a price: none is asked for more than it passes.",
        ]
    )


def _figure(plan: DoorPrices) -> "Figure":
    from matplotlib.ticker import MaxNLocator

    doors = _dearest(plan)
    figure = new_figure(10, 1.6 + 0.25 * len(doors))
    extent = plan.second - 0.5, plan.second + len(plan.prices) - 0.5, len(doors) - 0.5, -0.5
    panels = ("Price, in seconds a person", plan.prices, "Reds"), ("Desired flow, in people", plan.desired, "Blues")
    for chart, (title, table, colours) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        shown = table[:, list(doors)].T
        figure.colorbar(chart.imshow(shown, colours, aspect="auto", extent=extent, vmin=0, vmax=max(shown.max(), 1)))
        chart.set(title=title, xlabel="second")
        chart.set_yticks(range(len(doors)), doors.values(), parse_math=False)
        chart.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _dearest(plan: DoorPrices) -> dict[int, str]:
    """Doors and their names, by price and then by use."""
    order = np.lexsort((-plan.desired.sum(axis=0), -plan.prices.sum(axis=0)))[:_MOST_DOORS]
    return {door: "{} - {}".format(*plan.doors[door]) for door in order.tolist()}
