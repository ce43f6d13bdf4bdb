"""Policies that carry out a schedule, planned at the start. They know of a static threat, and of no other."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from evacgym.core.errors import InputError
from evacgym.scenario.methods import Gamma, Limits, make_problem, solve
from evacgym.scenario.model import Scenario
from evacgym.sim.layout import Size, pad, scalar
from evacgym.sim.view import View
from evacgym.solvers.flows.bb_evac import Onward
from evacgym.solvers.flows.schedule import Schedule


class Table(NamedTuple):
    """A row for each second of a schedule. The last is for ever after: nobody should be left, and all go."""

    moves: Int[Array, "rows arcs"]
    standing: Int[Array, "rows nodes"]
    catch_up: Int[Array, "rows nodes"]  # the arc for whoever should have left already, or −1
    tail: Int[Array, " arcs"]
    row: Int[Array, ""]


def make_table(schedule: Schedule, size: Size) -> Table:
    problem, graph = schedule.problem, schedule.problem.graph
    moves = np.zeros((problem.deadline + 1, len(graph.tail)), int)
    for move in schedule.moves:
        if move.arrival <= problem.deadline:
            moves[move.second, graph.arc_between(graph.index(move.source), graph.index(move.target))] += move.people
    standing = problem.occupancy(moves[:-1]) * ~(graph.is_exit | problem.is_closed)
    standing[-1] = 0

    # Until the schedule is over, latecomers follow the last who left their node as planned.
    # After it they take the way out, or, if cut off beside an exit that a threat holds, that exit.
    onward = graph.towards(problem.exit_time, problem.lengths)
    catch_up = np.tile(graph.arcs[np.arange(graph.nodes), onward], (len(moves), 1))
    for second in range(np.flatnonzero(standing.any(axis=1)).max(initial=-1) + 1):
        busiest_last = np.flatnonzero(moves[second])[np.argsort(moves[second][moves[second] > 0], kind="stable")]
        catch_up[second] = catch_up[second - 1]
        catch_up[second, graph.tail[busiest_last]] = busiest_last
    rows = len(moves)
    return Table(
        pad(moves, rows, size.arcs),
        pad(standing, rows, size.nodes),
        pad(catch_up, rows, size.nodes, fill=-1),
        pad(graph.tail, size.arcs),
        scalar(0),
    )


def keep_time(table: Table, view: View, key: Array) -> tuple[Table, Array]:
    """Ask for this second's moves. While the whole crowd has yet to respond, the schedule waits for it.

    Args:
        table: The memory, which is the schedule as arrays.
        view: The `View` of this second.
        key: A random key, which is not used.
    """
    last = jnp.maximum(table.row - 1, 0)
    unmoved = ((view.standing == table.standing[last]) | (view.standing == 0)).all() & ~view.walking.any()
    unheeded = ((table.moves[last] > 0) & (view.standing[table.tail] > 0)).any()
    row = jnp.where(unmoved & unheeded & (view.standing != table.standing[table.row]).any(), last, table.row)

    late = jnp.maximum(view.standing - table.standing[row], 0)[table.tail]
    requests = table.moves[row] + late * (table.catch_up[row, table.tail] == jnp.arange(len(table.tail)))
    return table._replace(row=jnp.minimum(row + 1, len(table.moves) - 1)), requests


@dataclass(frozen=True)
class OnSchedule:
    """The `Policy` that carries out a given schedule.

    Latecomers follow the last who left their node, and once the schedule is over they take the quickest open route.

    Args:
        schedule: A `Schedule` for the same building, which passes `check("weak")`.
    """

    schedule: Schedule

    def start(self, scenario: Scenario) -> Table:
        """Give the first memory, which is the schedule as arrays.

        Args:
            scenario: The `Scenario` in which it is carried out.
        """
        graph, problem = scenario.building.graph, self.schedule.problem
        if graph.ids != problem.graph.ids or not np.array_equal(graph.tail, problem.graph.tail):
            raise InputError("this schedule was made for another building; plan again for this one")
        if fault := self.schedule.check("weak"):
            raise InputError(f"this schedule cannot be carried out: {fault.message}")
        return make_table(self.schedule, Size.of(graph))

    act = staticmethod(keep_time)


class _Planner(Limits):
    method: ClassVar[str]

    def start(self, scenario: Scenario) -> Table:
        problem = make_problem(scenario, self.deadline)
        settings = self.model_dump(exclude={"deadline"})
        flow = solve(self.method, problem, scenario.behaviour.model(), **settings)
        if flow.timed_out:  # what it had found would depend on the machine
            raise InputError(
                f"policies.{self.method}.time_limit: the planner had not finished after {self.time_limit:g} s; "
                "raise the limit, or use ccrp"
            )
        return make_table(Schedule.from_flow(problem, flow), Size.of(problem.graph))

    act = staticmethod(keep_time)


class Lp(_Planner):
    """The policy `lp`, which brings the most people out by the deadline, each as early as can be."""

    method = "lp"


class Ccrp(_Planner):
    """The policy `ccrp`, the Capacity Constrained Route Planner. Each group books the earliest route with room."""

    method = "ccrp"


class BbIp(_Planner):
    """The policy `bb-ip`, which has the most people expected out by the deadline under the scenario's behaviour.

    A behaviour with no method `worth` is planned for as if people complied.
    """

    method = "bb-ip"


class BbEvac(_Planner):
    """The policy `bb-evac`, of Mazumdar et al. It joins exact plans for small graphs around the exits.

    Attributes:
        gamma: The paper's γ. A small graph grows from its exit an edge at a time, until this share of its farthest
            nodes have people or it can grow no more.
        onward: How people go on from a temporary exit. With `earliest` they take the earliest route with room. With
            `copied`, which is the paper's rule, they copy someone who began there.
    """

    method = "bb-evac"
    gamma: Gamma = 0.25
    onward: Onward = "earliest"
