"""`Evacuee-v0`: one person in the simulator, alone or among a crowd that a policy moves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.core.errors import InputError
from evacgym.envs.bridges.crowd import for_crowd
from evacgym.envs.observations.seen import Place, Seen
from evacgym.envs.oracles.joint import JointOracle
from evacgym.envs.oracles.plans import GlimpseOracle, LateOracle
from evacgym.envs.persons import as_a_person_sees, homes, own_graph, own_mask, own_rewards, place_of
from evacgym.rollout.actions import require_shape
from evacgym.rollout.actor import Act
from evacgym.rollout.crowd import CrowdGame
from evacgym.rollout.memory import Memory, Own
from evacgym.rollout.play import Rollout
from evacgym.rollout.resolve import resolve
from evacgym.scenario.geometry import make_geometry
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world, size_of
from evacgym.sim import episode, persons
from evacgym.sim import people as engine
from evacgym.sim.draws import pick
from evacgym.sim.draws.threefry import fold_in
from evacgym.sim.episode import Stream, stream, view_of_nobody
from evacgym.sim.layout import Size
from evacgym.sim.observation import Observation, observe
from evacgym.sim.people import People, starting_places
from evacgym.sim.threat.danger import Danger
from evacgym.sim.threat.kinds import MovingThreat
from evacgym.sim.threat.scripts import Patrol, RandomWalk
from evacgym.sim.threat.tracker import Track
from evacgym.sim.view import Sighting, View
from evacgym.solvers.markov.chain import markov_part

from .outcomes import at_nodes, in_hindsight, make_weights, no_danger, totals
from .pure import PureEnv


class State(NamedTuple):
    track: Track
    people: People  # the agent first
    memory: Own  # what the others' policy has changed of its memory
    struck: Danger | None  # in the second just played, if asked for
    key: Array

    @property
    def scene(self) -> Track:
        """Another name, which users' subclasses of the environments may read."""
        return self.track


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Evacuee(PureEnv):
    weights: Float[Array, "2"]
    others: Int[Array, " people"]  # where they start
    others_memory: Memory | None
    others_act: Act | None = field(metadata={"static": True})
    hindsight: bool = field(metadata={"static": True})

    @classmethod
    def adapt_scenario(
        cls,
        scenario: Scenario,
        threat: str | Mapping[str, Any] = "patrol",
        sightings: Mapping[str, Any] | None = None,
        crowd: Any = None,
    ) -> Scenario:
        threat = {"kind": threat} if isinstance(threat, str) else threat
        if not isinstance(threat, Mapping):
            raise InputError(f"threat must be a kind, such as 'patrol' or 'none', or a mapping, not {threat!r}")
        settings = {
            "horizon": scenario.horizon,
            "threat": {"kind": "patrol", "spawn": scenario.threat.spawn, **threat},
            "sightings": {"every": 1} if sightings is None else sightings,
            "crowd": scenario.crowd.model_dump(exclude={"speed"}) if crowd else {"start": "rooms", "per_node": 0},
            "policies": scenario.policies,
        }
        return load_scenario(scenario.building, settings)

    @classmethod
    def build(
        cls,
        scenario: Scenario,
        size: Size,
        crowd: Any = None,
        exposure_weight: float = 0.0,
        escape_weight: float = 0.0,
        hindsight: bool = False,
    ) -> Self:
        world, memory, act = make_world(scenario, size), None, None
        if crowd:
            actor = for_crowd(resolve(crowd, scenario))
            is_padded = size[:4] != size_of(scenario)[:4]
            if actor.host or actor.shadows or is_padded:
                raise InputError("crowd: the others need a JAX policy, such as floor-field, and one building")
            memory, act = Rollout.of(CrowdGame(world), actor, actor.start(scenario)).memory, actor.act
        weights, others = make_weights(exposure_weight, escape_weight), homes(scenario, size)
        return cls(world, make_geometry(scenario, size), weights, others, memory, act, hindsight)

    def start(self, key: Array) -> State:
        world = self.world
        nodes = jnp.append(pick(fold_in(key, Stream.START), starting_places(world.layout)), self.others)
        memory = {} if self.others_memory is None else self.others_memory.first
        track = world.tracker.start(world.layout, stream(key, Stream.THREAT))
        people = engine.place(nodes, jnp.full_like(nodes, 1000))
        return State(track, people, memory, no_danger(world) if self.hindsight else None, key)

    def advance(self, state: State, action: Array) -> tuple[State, Array]:
        require_shape(action, (), (1,))
        world, memory = self.world, state.memory
        wishes = engine.wishes(world.layout, state.people, action)
        if self.others_act and self.others_memory:
            memory, theirs = self._move_others(self.others_act, self.others_memory, state)
            wishes = theirs.at[0].set(wishes[0])
        # Only a behaviour or a jam would read the counts, and this environment has neither.
        before = episode.State(state.track, world.crowd, None, state.key)
        after, people = persons.step(world, before, state.people, jnp.zeros_like(wishes), wishes)
        struck = world.tracker.danger(state.track) if self.hindsight else None
        reward = own_rewards(self.weights, state.people, people)[0]
        return State(after.track, people, memory, struck, state.key), reward

    def _move_others(self, act: Act, shared: Memory, state: State) -> tuple[Own, Int[Array, " people"]]:
        """Their policy's next memory, and the arc that each of them asks for."""
        track, people = state.track, state.people
        key = stream(state.key, Stream.POLICY, track.second)
        memory, requests = shared.call(act, state.memory, self._view(state), key)
        free, cohort = people.standing.at[0].set(False), jnp.zeros_like(people.node)
        lots = persons.draw_lots(state.key, track.second, len(cohort))
        return memory, engine.assign(self.world.layout, people, free, requests[:, None], cohort, lots)

    def _redraw(self, state: State, key: Array) -> State:
        track = self.world.tracker.reseed(self.world.layout, state.track, stream(key, Stream.THREAT))
        return state._replace(track=track, key=key)

    def observe(self, state: State) -> Observation:
        layout, view, agent = self.world.layout, self._view(state), _part(state.people, np.s_[:1])
        if self._is_markov:  # what does not bear on the future is left out, so that exact evaluation is exact
            script = self.world.tracker.threat.script  # type: ignore[attr-defined]
            view = view._replace(sighting=markov_part(layout, script, view.sighting))
        place = Place(*(values[0] for values in place_of(agent)))
        choices = {"action_mask": own_mask(layout, agent)[0]}
        return self._show(Seen(as_a_person_sees(view), choices, place, is_alone=not len(self.others)))

    def _graph(self, seen: Seen) -> Observation:
        layout = self.world.layout
        return observe(layout, self.geometry, seen.view, self.world.horizon) | own_graph(
            layout, cast(Place, seen.place)
        )

    def _view(self, state: State) -> View:
        track = state.track
        if len(state.people.node) == 1:
            return view_of_nobody(self.world, track.second, track.sighting, track.age)
        others = engine.count(_part(state.people, np.s_[1:]), self.world.crowd)
        return View(track.second, others.standing[..., 0], others.walking[..., 0], track.sighting, track.age)

    def terminated(self, state: State) -> Array:
        return ~state.people.inside[0] | (state.track.second >= self.world.horizon)

    def info(self, state: State) -> dict[str, Array]:
        agent = engine.count(_part(state.people, np.s_[:1]), self.world.crowd)
        return totals(agent, 1) | in_hindsight(self.world, state.struck)

    def picture(self, state: State) -> tuple[Array, Sighting, Array]:
        people = at_nodes(self.world, engine.count(state.people, self.world.crowd))
        return people, state.track.threat.at, self.world.tracker.danger(state.track).seen

    @property
    def _is_markov(self) -> bool:
        threat = self.world.tracker.threat
        return isinstance(threat, MovingThreat) and isinstance(threat.script, Patrol | RandomWalk)

    def oracle(self) -> JointOracle | GlimpseOracle | LateOracle:
        if self.world.tracker.delay:
            return LateOracle(self, self.weights)
        is_in_view = (self.world.tracker.every == 1).all()
        return (JointOracle if is_in_view else GlimpseOracle)(self, self.weights)

    def observe_at(self, second: Array, threat: Sighting, node: Array) -> Observation:
        """What someone standing alone at `node` observes, given the latest of the timed sightings."""
        view = view_of_nobody(self.world, second, threat, self.world.tracker.timed_age(second))
        return self.observe_alone(view, node)

    def observe_alone(self, view: View, node: Array) -> Observation:
        """The same, at the second and with the sighting of a view that holds nobody."""
        track = Track(view.second, None, view.sighting, view.age, None)  # type: ignore[arg-type]
        return self.observe(State(track, engine.place(node[None], jnp.full(1, 1000, jnp.int32)), {}, None, view.second))


def _part(people: People, which: slice) -> People:
    return People(*(values[which] for values in people))
