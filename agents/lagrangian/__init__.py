"""Guidance for groups that foresees jammed doors and spreading fire, after Luh et al. (2012)."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from pydantic import Field

from evacgym.building.graph import EXIT, allowance
from evacgym.building.parts import MAX_SECONDS
from evacgym.core.errors import require_memory
from evacgym.core.schema import Number, Watched, Whole
from evacgym.rollout.devices import on_the_cpu
from evacgym.scenario.impatient import Impatient
from evacgym.scenario.model import Scenario
from evacgym.scenario.settings import BlockingSettings, Chance, NodeIds
from evacgym.scenario.world import make_blocking, size_of
from evacgym.sim.blocking import Jamming
from evacgym.sim.impatience import Impatience, beside
from evacgym.sim.layout import Layout, pad, scalar
from evacgym.sim.view import View
from evacgym.solvers.lagrangian.guidance import Outlook
from evacgym.solvers.lagrangian.relaxation import coordinate

from .groups import Groups
from .hazard import Hazard, Ways


class Lagrangian(Watched):
    """The policy `lagrangian`, the planner of Luh et al. (2012) for fire and jams.

    Those who start at one node are a group. Each group gets a sign at every node, and all of it follows that sign, so
    doors are never metered. It knows the behaviour `impatient`, and under any other expects people to comply.

    Attributes:
        window: The seconds of guidance in a plan.
        hold: The seconds for which signs stand, and between plans.
        rollout: The seconds after the window that are played out with everyone making for the nearest exit.
        weight: What getting out at all is worth, in seconds (equation 24).
        risk: No sign points to a node whose chance of burning is over this (β of equation 21).
        lookahead: The seconds after a walker's arrival at which that chance is taken (its K).
        rounds: The passes over the groups in a plan.
        step: The most that a door's price moves in the first round.
        foresee_jams: Whether it knows the scenario's jams. Otherwise it expects orderly queues.
        failed_sensors: The ids of nodes that get even odds of being deadly.
        failed_signs: The ids of nodes at which people take the quickest way out.
    """

    host: ClassVar[bool] = True
    is_slow: ClassVar[bool] = True  # too slow to be sampled for one evacuee

    window: Whole = Field(default=30, ge=1, le=MAX_SECONDS)
    hold: Whole = Field(default=5, ge=1, le=MAX_SECONDS)
    rollout: Whole = Field(default=30, ge=0, le=MAX_SECONDS)
    weight: Number = Field(default=100.0, ge=0, le=1e4)
    risk: Chance = 0.5
    lookahead: Whole = Field(default=2, ge=0, le=MAX_SECONDS)
    rounds: Whole = Field(default=6, ge=1, le=1000)
    step: Number = Field(default=3.0, ge=0, le=1e4)
    foresee_jams: bool = True
    failed_sensors: NodeIds = ()
    failed_signs: NodeIds = ()

    @on_the_cpu
    def start(self, scenario: Scenario) -> Guide:
        return Guide(self, scenario)

    @staticmethod
    @on_the_cpu
    def act(guide: Guide, views: View, keys: Array) -> tuple[Guide, Int[np.ndarray, "episodes arcs"]]:
        return guide, guide.requests(views)


class SignPlan(NamedTuple):
    second: int  # when it was made
    signs: Int[np.ndarray, "groups stages nodes"]  # an arc, or −1 to wait
    reward: Float[np.ndarray, ""]  # that the planner expects
    desired: Float[np.ndarray, "seconds edges"]
    prices: Float[np.ndarray, "seconds edges"]


@dataclass
class Episode:
    groups: Groups
    plan: SignPlan | None = None


class Model(NamedTuple):
    """What stays the same from plan to plan."""

    layout: Layout
    jamming: Jamming
    people: Impatience
    stage: Int[Array, " seconds"]
    unsensed: Bool[Array, " nodes"]
    horizon: Int[Array, ""]
    weight: Float[Array, ""]
    rounds: Int[Array, ""]
    step: Float[Array, ""]


class Guide:
    """The policy's memory: the plan in force, and who belongs to which group, for each episode of a batch."""

    def __init__(self, settings: Lagrangian, scenario: Scenario) -> None:
        graph, size, self.settings = scenario.building.graph, size_of(scenario), settings
        self.starts = np.flatnonzero(scenario.people) if scenario.people.any() else np.zeros(1, int)
        self.stages = -(-settings.window // settings.hold)
        stage = np.minimum(np.arange(self.stages * settings.hold + settings.rollout) // settings.hold, self.stages)
        times = max(len(stage), settings.hold + settings.lookahead) + size.walk + 1
        cells = (len(self.starts) + 8) * (times + 64) * (graph.nodes + graph.edges)
        require_memory("guidance for this many groups", 64 * cells, "start people at fewer nodes")

        unsensed = graph.numbers(settings.failed_sensors, "policies.lagrangian.failed_sensors")
        self.hazard = Hazard(
            scenario, unsensed, graph.numbers(settings.failed_signs, "policies.lagrangian.failed_signs"), times
        )
        blocking = scenario.blocking if scenario.blocking and settings.foresee_jams else None
        behaviour = scenario.behaviour.model()
        if not isinstance(behaviour, Impatient):
            behaviour = Impatient(trust=1, familiar_trust=1, impatience=1, danger_impatience=1)
        self.model = Model(
            self.hazard.layout,
            make_blocking(blocking or BlockingSettings(alpha=1e30)),  # with so large an α, no door jams
            behaviour.build(scenario, size),
            pad(stage),
            pad(self.hazard.unsensed),
            *map(scalar, (scenario.horizon, settings.weight, settings.rounds, settings.step)),
        )
        self.episodes: list[Episode] = []
        self.ways: dict[bytes, Ways] = {}  # by the arcs that are barred

    def requests(self, views: View) -> Int[np.ndarray, "episodes arcs"]:
        """Plan again where the hold is over, or a sign in use points at likely fire, and follow the signs."""
        hazard, settings = self.hazard, self.settings
        if not self.episodes:
            self.episodes = [Episode(Groups(hazard.graph, hazard.walk, self.starts)) for _ in views.second]
        requests, pressing = np.zeros_like(views.walking[:, 0]), np.asarray(self.model.people.calm)
        # Episodes often agree, above all at first. They then share a forecast, and a plan.
        forecasts: dict[Hashable, np.ndarray] = {}
        plans: dict[Hashable, SignPlan] = {}
        for number in np.flatnonzero(views.standing.any(axis=1) | views.walking.any(axis=(1, 2))):
            episode, view = self.episodes[number], jax.tree.map(partial(np.take, indices=number, axis=0), views)
            news, last = (hazard.sighted(view), int(view.age)), episode.plan
            if news not in forecasts:
                forecasts[news] = hazard.chances(*news)
            standing = episode.groups.standing(view)
            barred = hazard.barred(forecasts[news], settings.lookahead, settings.risk)
            if last is None or view.second - last.second >= settings.hold or self._asked(last, standing)[barred].any():
                arrivals = episode.groups.arrivals(view)
                case = news, arrivals.tobytes(), last and (last.second, last.signs.tobytes())
                if case not in plans:
                    plans[case] = self.plan(int(view.second), forecasts[news], arrivals, last)
                last = episode.plan = plans[case]
            asked = self._asked(last, standing)
            episode.groups.move(view, asked, pressing)
            requests[number] = asked.sum(axis=1)
        return requests

    def plan(self, second: int, chances: np.ndarray, arrivals: np.ndarray, last: SignPlan | None = None) -> SignPlan:
        """Solve one window, beginning from what is left of the `last` plan, and from nearest exits beyond that."""
        settings = self.settings
        barred = self.hazard.barred(chances, settings.hold - 1 + settings.lookahead, settings.risk)
        if (ways := self.ways.get(barred.tobytes())) is None:
            ways = self.ways[barred.tobytes()] = self.hazard.ways(barred)
        signs = np.tile(ways.nearest, (len(self.starts), self.stages, 1))
        if last is not None:
            rest = last.signs[:, (second - last.second) // settings.hold :]
            allowed = np.where(rest < 0, ways.options[:, 0], ~barred[rest])
            signs[:, : rest.shape[1]] = np.where(allowed, rest, ways.nearest)
        return SignPlan(second, *jax.device_get(_solve(self.model, np.int32(second), chances, ways, signs, arrivals)))

    def _asked(self, plan: SignPlan, standing: Int[np.ndarray, "nodes groups"]) -> Int[np.ndarray, "arcs groups"]:
        tail = self.hazard.graph.tail
        return standing[tail] * (plan.signs[:, 0, tail] == np.arange(len(tail))).T


@jax.jit
def _solve(model: Model, now: Array, chances: Array, ways: Ways, signs: Array, arrivals: Array) -> tuple[Array, ...]:
    arrivals = jnp.pad(arrivals, ((0, 0), (0, len(chances) - arrivals.shape[1]), (0, 0)))
    best, prices = coordinate(_outlook(model, now, chances, ways), signs, arrivals, model.rounds, model.step)
    return best.signs, best.reward, best.desired.sum(0), prices


def _outlook(model: Model, now: Array, chances: Float[Array, "times nodes"], ways: Ways) -> Outlook:
    layout, seconds = model.layout, jnp.arange(len(model.stage), dtype=jnp.int32)[:, None]
    alarm = jax.vmap(partial(beside, layout))(chances[: len(seconds)])
    # A node without a sensor is given even odds. No node is hopeless, so that there is always a better way to go.
    spared = jnp.maximum((1 - chances) * (1 - model.unsensed.astype(jnp.float32) / 2), 0.01)

    # Equation 24 for one person, and 1 for being alive, so that those with no way out still draw back from the fire.
    times = jnp.arange(len(chances), dtype=jnp.int32)[:, None]
    to_spare = model.horizon - now - times - ways.seconds
    worth = spared * (1 + jnp.where(to_spare >= 0, model.weight + to_spare, 0))
    return Outlook(
        layout=layout,
        jamming=model.jamming,
        options=jnp.asarray(ways.options),
        nearest=jnp.asarray(ways.nearest),
        stage=model.stage,
        allowance=allowance(layout.flow[::2], now + seconds).astype(jnp.float32),
        pressing=model.people.calm + alarm * (model.people.alarmed - model.people.calm),
        spared=spared[seconds + layout.walk - 1, layout.tail],  # fire never goes out, so the last second there decides
        worth=jnp.where((layout.kind == EXIT) | (times >= len(seconds)), worth, 0),
    )
