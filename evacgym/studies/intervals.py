"""The intervals of a study's outcomes, which are those that `compare` gives for the same episodes."""

from collections.abc import Sequence

import numpy as np

from evacgym.analysis.intervals import figure_of
from evacgym.core import registry
from evacgym.core.statistics import Estimate
from evacgym.rollout.crowd import Outcomes
from evacgym.rollout.resolve import is_bundled
from evacgym.studies.cells import Cell
from evacgym.studies.file import Row, Study
from evacgym.studies.table import numbers

_OF_OUTCOMES = ("outcomes", "spawns", "cameras", "curves")


def intervals_of(plan: Study, cells: Sequence[Cell], group: list[Row]) -> dict[str, Estimate]:
    """By column, for some rows of one cell. The limits of any other measure's columns are not known."""
    if registry.MEASURES.get(plan.measure, plan.measure) not in [registry.MEASURES[name] for name in _OF_OUTCOMES]:
        return {}
    if len({row["episode"] for row in group}) < len(group):  # an episode comes again, at each second or camera
        return {}
    cell = next(cell for cell in cells if cell.labels.items() <= group[0].items())
    scenario, policy = cell.arguments["scenario"], cell.arguments["policy"]
    if "second" in group[0]:  # the totals so far
        second = group[0]["second"]
        if not second:
            return {}
        scenario = scenario.model_copy(update={"horizon": second})
    columns = {name: np.array(numbers(group, name)) for name in Outcomes._fields if name in group[0]}
    if policy == "hindsight":
        return {"casualties": figure_of(scenario, columns["casualties"], "bound").estimate()}
    varies = not is_bundled(policy) or any(np.ptp(values) for values in columns.values())
    return {name: figure_of(scenario, values, name, varies).estimate() for name, values in columns.items()}
