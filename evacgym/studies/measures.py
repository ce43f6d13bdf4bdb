"""Measuring functions for studies: a cell's settings in, tidy rows out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field
from scipy.stats import wasserstein_distance

from evacgym.analysis.cameras import place_cameras
from evacgym.analysis.compare import compare
from evacgym.analysis.tracing import trace
from evacgym.automaton.episodes import cells
from evacgym.building.graph import KINDS
from evacgym.core.schema import Schema, Whole
from evacgym.rollout import bound
from evacgym.rollout.play import Sample
from evacgym.rollout.trace import Trace
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world

Rows = Iterator[dict[str, Any]]

_CHUNK = 128  # episodes traced at once


class _Clock(Schema):
    step: Whole = Field(ge=1)
    until: Whole | None = Field(ge=0)


def outcomes(scenario: Scenario, policy: str, episodes: int = 256, seed: int = 0) -> Rows:
    """A row for each episode of `compare`. The policy `hindsight` stands for the bound, which has casualties only."""
    if policy == "hindsight":
        sample = Sample.parse({"episodes": episodes, "seed": seed}, "settings")
        fewest = bound.bound(scenario, make_world(scenario), sample.episodes, sample.seed, lambda _: None)
        measured = {"casualties": fewest}
    else:
        measured = compare(scenario, [policy], episodes=episodes, seed=seed, bound=False).outcomes[policy]._asdict()
    for number, values in enumerate(zip(*measured.values(), strict=True)):
        yield {"episode": number, **dict(zip(measured, values, strict=True))}


def spawns(scenario: Scenario, policy: str, episodes: int = 256, seed: int = 0) -> Rows:
    """`outcomes` for each kind of node among the scenario's spawns."""
    graph = scenario.building.graph
    for number, kind in enumerate(KINDS):
        if nodes := [node for node in scenario.threat.spawn or graph.ids if graph.kind[graph.index(node)] == number]:
            narrowed = load_scenario(scenario, {"threat.spawn": nodes})
            yield from ({"spawn": kind} | row for row in outcomes(narrowed, policy, episodes, seed))


def cameras(scenario: Scenario, policy: str, episodes: int = 256, seed: int = 0) -> Rows:
    """`outcomes` with the first 0, 1, 2, ... of `place_cameras` as the only sightings.

    Each count's first row has the earth mover's `distance` between its casualties and those with one camera fewer.
    """
    placed, before = place_cameras(scenario), None
    for count in range(len(placed) + 1):
        watched = load_scenario(scenario, {"sightings": {"cameras": placed[:count]}})
        rows = list(outcomes(watched, policy, episodes, seed))
        casualties = [row["casualties"] for row in rows]
        rows[0]["distance"] = None if before is None else wasserstein_distance(before, casualties)
        yield from ({"cameras": count} | row for row in rows)
        before = casualties


def curves(
    scenario: Scenario, policy: str, episodes: int = 256, seed: int = 0, step: int = 10, until: int | None = None
) -> Rows:
    """The running totals of each episode, every `step` seconds."""
    seconds = _seconds(scenario, step, until)
    for numbers, record in _traces(scenario, policy, episodes, seed):
        for second in seconds:
            row = min(second, record.casualties.shape[1] - 1)
            totals = {name: getattr(record, name)[:, row].tolist() for name in ("casualties", "escaped", "exposure")}
            for index, number in enumerate(numbers):
                yield {"second": second, "episode": number} | {name: each[index] for name, each in totals.items()}


def occupancy(
    scenario: Scenario, policy: str, episodes: int = 256, seed: int = 0, step: int = 1, until: int | None = 60
) -> Rows:
    """How many stand at each node beside an exit, every `step` seconds."""
    graph, seconds = scenario.building.graph, _seconds(scenario, step, until)
    beside = np.unique(graph.head[graph.is_exit[graph.tail] & ~graph.is_exit[graph.head]])
    for numbers, record in _traces(scenario, policy, episodes, seed):
        standing = np.asarray(record.view.standing)
        for node in beside:
            place = f"{scenario.building.name} {graph.ids[node]}"
            for second in seconds:
                counts = standing[:, min(second, standing.shape[1] - 1), node].tolist()
                for number, count in zip(numbers, counts, strict=True):
                    yield {"node": place, "second": second, "episode": number, "occupancy": count}


def advice(scenario: Scenario, policy: str, episodes: int = 256, seed: int = 0) -> Rows:
    """How often a sign in each node would change, if it showed the way that most of those who leave it are sent.

    A sign is set only while someone stands at its node. `changes` counts all, to and from "stay" as well;
    `turns` counts those to a different edge from the last one shown.
    """
    arcs = scenario.building.graph.arcs
    for numbers, record in _traces(scenario, policy, episodes, seed):
        sign, way = np.full((2, len(numbers), len(arcs)), -1)
        changes, turns = np.zeros((2, len(numbers)), int)
        for second in range(record.requests.shape[1] - 1):
            shown = np.where(arcs >= 0, record.requests[:, second][:, arcs], 0).argmax(axis=-1)
            read = record.view.standing[:, second] > 0
            going = read & (shown > 0)
            changes += (read & (sign >= 0) & (shown != sign)).sum(axis=1)
            turns += (going & (way >= 0) & (shown != way)).sum(axis=1)
            sign, way = np.where(read, shown, sign), np.where(going, shown, way)
        for number, changed, turned in zip(numbers, changes, turns, strict=True):
            yield {"episode": number, "changes": changed, "turns": turned}


def escape_curve(scenario: Scenario, episodes: int = 8, seed: int = 0) -> Rows:
    """A row for each episode of the automaton at the start, and at the end of each cycle."""
    run = cells(scenario, episodes=episodes, seed=seed)
    for episode, (saved, casualties) in enumerate(zip(run.saved, run.casualties, strict=True)):
        for step in (*range(0, scenario.horizon, scenario.cells.cycle), scenario.horizon):
            counts = {"saved": saved[step], "percent_saved": 100 * saved[step] / run.people}
            yield {"episode": episode, "step": step, **counts, "casualties": casualties[step]}


def _seconds(scenario: Scenario, step: int, until: int | None) -> list[int]:
    clock = _Clock.parse({"step": step, "until": until}, "settings")
    last = scenario.horizon if clock.until is None else min(clock.until, scenario.horizon)
    return [*range(0, last, clock.step), last]


def _traces(scenario: Scenario, policy: str, episodes: int, seed: int) -> Iterator[tuple[range, Trace]]:
    sample = Sample.parse({"episodes": episodes, "seed": seed}, "settings")
    for first in range(0, sample.episodes, _CHUNK):
        numbers = range(first, min(first + _CHUNK, sample.episodes))
        yield numbers, trace(scenario, policy, episodes=numbers, seed=sample.seed)
