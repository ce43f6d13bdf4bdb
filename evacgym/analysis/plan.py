"""A plan and what comes of it, as numbers, as text and as its escape curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from evacgym.core.files import StrPath
from evacgym.core.statistics import Estimate
from evacgym.draw.figures import new_figure, save_figure
from evacgym.draw.tables import text_table
from evacgym.scenario.model import Scenario
from evacgym.scenario.record import settings_of
from evacgym.solvers.flows.schedule import Schedule

PICTURES = ("png", "svg", "pdf")


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A schedule and what comes of it, from `plan`. It prints as a table.

    Attributes:
        method: The method that made it.
        scenario: The `Scenario` as planned for. It has what personnel add, has no moving threat, and ends at the
            deadline.
        schedule: The `Schedule`.
        optimal: Whether it is proved the best of the feasible schedules whose walks end by the deadline. For `lp` that
            is the most people out, and for `bb-ip` the most expected out.
        timed_out: Whether the solver reached its time limit, so that this is only the best so far.
        expected_curve: How many are expected out after each second under the scenario's behaviour, or None if the
            behaviour cannot say. As in the paper, those who deviate ignore capacities.
        simulated: An `Estimate` of how many are out by the deadline in the simulator. It is None unless there is a
            behaviour or blocking, and nobody has limited mobility.
        least_time: The fewest seconds in which the building can be cleared. Only `lp` finds it, and only if it is
            within the deadline or the scenario's horizon. It is otherwise None.
    """

    method: str
    scenario: Scenario
    schedule: Schedule
    optimal: bool
    timed_out: bool
    expected_curve: Float[np.ndarray, " deadline+1"] | None
    simulated: Estimate | None
    least_time: int | None

    @property
    def curve(self) -> Int[np.ndarray, " deadline+1"]:
        """How many are out after 0, 1, ... seconds, up to the deadline, if all do as they are told."""
        return self.schedule.curve()

    @property
    def people(self) -> int:
        """How many people start in the building."""
        return int(self.schedule.problem.people.sum())

    @property
    def deadline(self) -> int:
        """The seconds by which people must be out."""
        return self.schedule.problem.deadline

    @property
    def evacuated(self) -> int:
        """How many are out by the deadline, if all do as they are told."""
        return int(self.curve[-1])

    @property
    def expected(self) -> float | None:
        """How many are expected out by the deadline under the scenario's behaviour, or None if it cannot say."""
        return None if self.expected_curve is None else float(self.expected_curve[-1])

    @property
    def clearance_time(self) -> int | None:
        """The seconds after which the last person is out, or None if some are left."""
        return clearance(self.curve, self.people)

    @property
    def message(self) -> str:
        """A few sentences on what the plan achieves, and what it does not."""
        left, trapped = self.people - self.evacuated, self.people - self.schedule.problem.could_leave
        if left:
            said = [f"A partial plan: {self.evacuated} of {self.people} people are out by {self.deadline} s."]
        else:
            said = [f"All {self.people} people are out after {self.clearance_time} s."]
        if trapped:
            said.append(f"No open route leads out for {trapped}.")
        if self.timed_out:
            said.append("The solver reached its time limit, so this is only the best found so far; raise the limit.")
        elif self.optimal and left > trapped and self.method == "lp":
            said.append("The deadline is too short to save everyone, and no plan saves more.")
        elif self.optimal and left > trapped:
            said.append("The deadline is too short to save everyone, and no plan is expected to save more.")
        else:
            said.append("No plan does better." if self.optimal else "Another plan may do better.")
        if left and self.least_time is not None:
            said.append(f"Clearing the building takes {self.least_time} s.")
        if self.expected is None:
            said.append(f"The behaviour {self.scenario.behaviour.kind!r} gives no expectation.")
        return " ".join(said)

    def summary(self) -> dict[str, Any]:
        """Give what `evacgym plan --json` prints.

        Returns:
            The members `method`, `people`, `deadline`, `evacuated`, `expected`, `clearance_time`, `least_time`,
            `optimal`, `timed_out`, `message` and `curve`. It also has the mean `simulated` with its interval
            `simulated_ci`, the scenario's `settings`, and the `moves`, each with the fields of a `Move`.
        """
        names = "method people deadline evacuated expected clearance_time least_time optimal timed_out message"
        return {name: getattr(self, name) for name in names.split()} | {
            "simulated": self.simulated and self.simulated.mean,
            "simulated_ci": self.simulated and self.simulated.interval,
            "settings": settings_of(self.scenario),
            "curve": self.curve.tolist(),
            "moves": [move._asdict() for move in self.schedule.moves],
        }

    def plot(self, path: StrPath) -> None:
        """Draw the escape curve.

        Args:
            path: A `.png`, `.svg` or `.pdf` file.
        """
        _plot(self, path)

    def __repr__(self) -> str:
        return _text(self)


def clearance(curve: Int[np.ndarray, " seconds"], people: int) -> int | None:
    return int(curve.argmax()) if curve[-1] == people else None


def _text(plan: Plan) -> str:
    seconds = np.unique(np.linspace(0, _last_second(plan), 11).round().astype(int))
    columns = {"after (s)": seconds, "out as planned": plan.curve[seconds]}
    if (expected := _expected(plan)) is not None:
        columns["expected out"] = np.char.mod("%.1f", expected[seconds])
    lines = [_title(plan), "", text_table([*columns], zip(*columns.values(), strict=True)), "", plan.message]
    if plan.simulated is not None:
        lines.append(f"In the simulator, {plan.simulated} are out by {plan.deadline} s (mean and 95% interval).")
    return "\n".join(lines)


def routes_text(plan: Plan) -> str:
    rows = []
    for group in sorted(plan.schedule.routes(), key=lambda group: group.moves[-1].arrival if group.moves else np.inf):
        end = group.moves[-1].target if group.moves else group.start
        route = "".join(f"{move.source} ({move.second} s) > " for move in group.moves) + str(end)
        graph = plan.schedule.problem.graph
        out = group.moves[-1].arrival if graph.is_exit[graph.index(end)] else "-"
        rows.append([route, f"{group.people}{' limited' * group.limited}", out])
    return text_table(["route, with the second of each departure", "people", "out after (s)"], rows)


def _plot(plan: Plan, path: StrPath) -> None:
    from matplotlib.ticker import MaxNLocator

    figure = new_figure(6.4, 4)
    axes, last = figure.add_subplot(), _last_second(plan)
    axes.axhline(plan.people, color="#999999", linestyle=":", label="everyone")
    axes.plot(plan.curve, drawstyle="steps-post", color="#0072b2", label="as planned")
    if (expected := _expected(plan)) is not None:
        axes.plot(expected, drawstyle="steps-post", color="#e69f00", label=f"expected: {plan.scenario.behaviour.kind}")
    if last == plan.deadline:
        axes.axvline(last, color="#999999", linestyle="--", label="deadline")
    axes.set(xlabel="seconds", ylabel="people out", xlim=(0, 1.04 * last), ylim=(0, 1.05 * max(plan.people, 1)))
    axes.set_title(_title(plan), parse_math=False, size=11)
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    for label in figure.legend(loc="outside lower center", ncols=4, frameon=False).get_texts():
        label.set_parse_math(False)
    save_figure(figure, path, PICTURES)


def _title(plan: Plan) -> str:
    return f"{plan.scenario.building.name}: {plan.method}, deadline {plan.deadline} s"


def _expected(plan: Plan) -> np.ndarray | None:
    return None if plan.scenario.behaviour.kind == "comply" else plan.expected_curve


def _last_second(plan: Plan) -> int:
    """The deadline, unless everyone is out and nothing has changed for long before it."""
    curves = [curve for curve in (plan.curve, plan.expected_curve) if curve is not None]
    settled = max(1, *(int(curve.argmax()) for curve in curves))
    return settled if plan.clearance_time is not None and settled < 0.7 * plan.deadline else plan.deadline
