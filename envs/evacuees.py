"""`Evacuees-v0`: an agent for each person, competing for doors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree
from pydantic import Field

from evacgym.building.graph import thousandths
from evacgym.core.errors import InputError
from evacgym.core.schema import Number, Schema
from evacgym.rollout.actions import require_shape
from evacgym.scenario.geometry import make_geometry
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim import episode, persons
from evacgym.sim import people as engine
from evacgym.sim.compliance import Compliance
from evacgym.sim.crowd import Crowd
from evacgym.sim.layout import Size, pad
from evacgym.sim.observation import Observation, observe
from evacgym.sim.people import People
from evacgym.sim.persons import draw_lots
from evacgym.sim.threat.tracker import Track
from evacgym.sim.view import Sighting

from .changes import COMPACT, GRAPH, LOCAL
from .observations.seen import Place, Seen
from .outcomes import at_nodes, make_weights, totals
from .persons import as_a_person_sees, homes, own_graph, own_mask, own_rewards, place_of
from .pure import PureEnv


class _Speeds(Schema):
    speeds: list[Annotated[Number, Field(ge=0.01, le=100)]]


class State(NamedTuple):
    track: Track
    people: People
    cohort: Int[Array, " people"]
    crowd: Crowd  # the same people, counted
    behaviour: PyTree
    key: Array

    @property
    def scene(self) -> Track:
        """Another name, which users' subclasses of the environments may read."""
        return self.track

    @property
    def counted(self) -> episode.State:
        return episode.State(self.track, self.crowd, self.behaviour, self.key)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Evacuees(PureEnv):
    people: People  # at second 0
    weights: Float[Array, "2"]

    @classmethod
    def adapt_scenario(cls, scenario: Scenario, speeds: Sequence[float] | None = None) -> Scenario:
        if not scenario.people.any():
            raise InputError("Evacuees-v0 needs people, and the scenario has none")
        if speeds is None:
            return scenario
        speeds = _Speeds.parse({"speeds": np.asarray(speeds, object).tolist()}, "Evacuees-v0").speeds
        if len(speeds) != scenario.people.sum():
            raise InputError(f"speeds: give one for each of the {scenario.people.sum()} people, not {len(speeds)}")
        return load_scenario(scenario, {"crowd.speed": max(speeds)})  # so that its hindsight bound holds for all

    @classmethod
    def build(
        cls,
        scenario: Scenario,
        size: Size,
        speeds: Sequence[float] | None = None,
        exposure_weight: float = 0.0,
        escape_weight: float = 0.0,
    ) -> Self:
        each = np.broadcast_to(scenario.crowd.speed if speeds is None else speeds, scenario.people.sum())
        size = size._replace(walk=max(size.walk, int(scenario.building.graph.walk(each.min()).max())))
        people = engine.place(homes(scenario, size), pad(thousandths(each), size.people, fill=1))
        weights = make_weights(exposure_weight, escape_weight)
        return cls(make_world(scenario, size), make_geometry(scenario, size), people, weights)

    def start(self, key: Array) -> State:
        track, crowd, memory, _ = episode.reset(self.world, key)
        cohort = engine.cohorts(self.people, crowd.standing, draw_lots(key, self.world.horizon, len(self.people.node)))
        return State(track, self.people, cohort, crowd, memory, key)

    def advance(self, state: State, action: Array) -> tuple[State, Array]:
        require_shape(action, state.cohort.shape)
        wishes = engine.wishes(self.world.layout, state.people, action)
        after, people = persons.step(self.world, state.counted, state.people, state.cohort, wishes)
        reward = own_rewards(self.weights, state.people, people)
        return State(after.track, people, state.cohort, after.crowd, after.behaviour, after.key), reward

    def _redraw(self, state: State, key: Array) -> State:
        world, people, cohort = self.world, state.people, state.cohort
        track, crowd, memory, _ = episode.reseed(world, state.counted, key)
        if isinstance(world.behaviour, Compliance) and len(memory) > 1:
            # Those who have started follow their response to its new cohort. The rest draw lots for the others.
            waiting, response = world.behaviour.waiting(track.second), state.behaviour[cohort]
            undecided = people._replace(fate=jnp.where(waiting[response], people.fate, engine.ABSENT))
            lot = draw_lots(key, world.horizon + track.second, len(cohort))
            drawn = engine.cohorts(undecided, crowd.standing * waiting[memory], lot)
            cohort = jnp.where(waiting[response], drawn, jnp.argsort(memory)[response]).astype(jnp.int32)
        return State(track, people, cohort, crowd, memory, key)

    def observe(self, state: State) -> Observation:
        view, people = as_a_person_sees(episode.observe(state.counted)), state.people
        choices = {"action_mask": own_mask(self.world.layout, people)}
        return self._show(Seen(view, choices, place_of(people), people.speed))

    def _graph(self, seen: Seen) -> Observation:
        layout, speed = self.world.layout, cast(Array, seen.speed)[:, None] / 1000
        own = own_graph(layout, cast(Place, seen.place)) | {"speed": speed.astype(jnp.float32)}
        return observe(layout, self.geometry, seen.view, self.world.horizon) | own

    def _own_keys(self) -> dict[str, tuple[str, ...]]:
        return {
            GRAPH: ("own", "own_arc", "speed", "action_mask"),
            COMPACT: ("place", "speed", "action_mask"),
            LOCAL: ("features", "action_mask"),
        }

    def terminated(self, state: State) -> Array:
        return ~state.people.inside | (state.track.second >= self.world.horizon)

    def info(self, state: State) -> dict[str, Array]:
        return totals(state.crowd, episode.head_count(self.world))

    def picture(self, state: State) -> tuple[Array, Sighting, Array]:
        return at_nodes(self.world, state.crowd), state.track.threat.at, self.world.tracker.danger(state.track).seen
