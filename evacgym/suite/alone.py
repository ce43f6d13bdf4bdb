"""One evacuee's chance of becoming a casualty: exact where that is quick, and else from the regrets of their moves."""

from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from evacgym.envs.bridges.game import EnvGame
from evacgym.envs.bridges.seat import seated
from evacgym.envs.evacuee import Evacuee, State
from evacgym.envs.make import build_each, prepare_each
from evacgym.envs.oracles.asking import question_for
from evacgym.envs.oracles.joint import JointOracle
from evacgym.envs.pure import shown
from evacgym.rollout.actor import Actor
from evacgym.rollout.memory import Own
from evacgym.rollout.play import Answer, Cue, Numbers, Rollout, play_noting
from evacgym.rollout.resolve import resolve
from evacgym.sim.batching import select, where_needed
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.people import starting_places
from evacgym.solvers.markov.backward import regrets_of
from evacgym.solvers.markov.chain import Numbering
from evacgym.solvers.markov.model import make_model
from evacgym.suite.definition import Case, Definition
from evacgym.suite.entrants import Entrant, Unfit
from evacgym.suite.sampling import Sampler


class LoneScorer:
    """An entrant in the cases of one task."""

    def __init__(self, entrant: Entrant, task: Definition) -> None:
        self.entrant, self.task = entrant, task

    def exact(self, case: Case) -> float | None:
        """For a run, or one who answers for every node at once. In twenty buildings, only a host planner gains."""
        given = self.entrant.actor
        if (given.local or given.training) and (given.host or not self.task.unseen):
            env, actor = self._set_up(case)
            if question_for(Rollout.of(EnvGame(env), actor, actor.start(env)), env):
                return -JointOracle(env, env.weights, reachable_only=True).evaluate(actor)
        if given.slow:
            raise Unfit(f"{given.label} keeps a plan for a whole crowd")
        return None

    def sampler(self, case: Case) -> Sampler:
        if self.task.is_sparing:
            return regret_sampler(*self._set_up(case), case.seed)
        return regret_sampler(*self._set_up(case), case.seed, slots=32 if self.task.unseen else 128, sparing=False)

    def _set_up(self, case: Case) -> tuple[Evacuee, Actor]:
        [recipe] = prepare_each(self.task.env.id, self.task.tuned(case), self.entrant.options)
        [env], actor = build_each([recipe]), self.entrant.actor
        if actor.home is None:
            planner = resolve(self.entrant.given, recipe.scenario).anew()
            actor = seated(planner, recipe.scenario, self.task.env, every_node=True)
        return cast(Evacuee, env), actor


def regret_sampler(env: Evacuee, actor: Actor, seed: int, slots: int = 128, sparing: bool = True) -> Sampler:
    """From each episode, an unbiased estimate of the chance of a casualty.

    Whatever the sightings, the value and the regrets are those of one who sees the threat every second.
    """
    model = make_model(env.world, env.weights, starting_places(env.world.layout))
    relay = Relay(env, model.numbering, np.int32(0), sparing)
    rollout, key = Rollout.of(relay, actor, actor.start(env)), seed_key(seed)

    def sampler(numbers: Numbers) -> np.ndarray:
        if actor.host:
            choices = np.hstack([_choices(rollout, key, one, 1) for one in numbers[:, None]])
        else:
            choices = _choices(rollout, key, numbers, slots)
        *fields, taken = choices
        place, arcs = Place(*fields), np.asarray(model.layout.arcs)
        # The environment takes an action out of range as JAX takes an index.
        taken = np.where(taken < 0, taken + arcs.shape[1], taken).clip(0, arcs.shape[1] - 1)
        moves = model.moves_on_host(place.second, place.node, arcs[place.node, taken])
        value, regrets = regrets_of(model, place.second, place.threat, moves)
        return np.bincount(place.number - numbers[0], regrets, len(numbers)) - value

    return sampler


Column = TypeVar("Column", Array, np.ndarray)


class Place(NamedTuple, Generic[Column]):
    """Each is [slots]."""

    number: Column  # of the episode
    second: Column
    threat: Column  # its state
    node: Column
    stands: Column  # a walker has no choice


class Slots(NamedTuple):
    key: Array  # of the seed
    states: State
    places: Int[Array, "fields slots"]  # a `Place`, as one array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Relay:
    """A game in which a slot whose episode ends takes the next number, so that a long episode holds no others up."""

    env: Evacuee
    numbering: Numbering
    last: np.int32  # the number of the last episode that is wanted
    sparing: bool = field(metadata={"static": True})  # whether to ask for an action only where it counts

    @jax.jit
    def reset(self, key: Array, numbers: Numbers) -> Slots:
        return self._slots(key, self._start(key, numbers), jnp.asarray(numbers))

    @jax.jit
    def step(self, slots: Slots, actions: Array) -> Slots:
        numbers = Place(*slots.places).number
        states, _ = jax.vmap(self.env.advance)(slots.states, actions)
        ended = jax.vmap(self.env.terminated)(states)
        numbers = jnp.where(ended, numbers.max() + ended.cumsum(dtype=jnp.int32), numbers)
        return self._slots(slots.key, jax.vmap(select)(ended, self._start(slots.key, numbers), states), numbers)

    def goes_on(self, slots: Slots) -> Bool[Array, ""]:
        return Place(*slots.places).number.min() <= self.last

    @jax.jit
    def cues(self, slots: Slots) -> Cue:
        return jax.vmap(self._cue)(slots.states)

    def each(self, answer: Answer, own: Own, slots: Slots) -> tuple[Own, Array]:
        def choose(own: Own, state: State) -> tuple[Own, Array]:
            return answer(own, self._cue(state))

        def remember(own: Own, state: State) -> Own:
            """A walker's action does not count, and XLA drops the work that serves only that."""
            own, _ = choose(own, state)
            return own

        if not self.sparing:
            return jax.vmap(choose)(own, slots.states)
        place = Place(*slots.places)
        stands, is_wanted = place.stands > 0, place.number <= self.last
        of_standing, actions = where_needed(choose, is_wanted & stands, own, slots.states)
        of_walking = where_needed(remember, is_wanted & ~stands, own, slots.states)
        return jax.vmap(select)(stands, of_standing, of_walking), actions

    def _cue(self, state: State) -> Cue:
        second = state.track.second
        return Cue(shown(self.env, state), stream(state.key, Stream.POLICY, second), is_first=second == 0)

    def _start(self, key: Array, numbers: Array | Numbers) -> State:
        return jax.vmap(lambda number: self.env.start(jax.random.fold_in(key, number)))(numbers)

    def _slots(self, key: Array, states: State, numbers: Array) -> Slots:
        track, people = states.track, states.people
        threat = jax.vmap(self.numbering.state, (None, 0))(self.env.world.layout, track.threat.at)
        place = Place(numbers, track.second, threat, people.node[:, 0], people.standing[:, 0])
        return Slots(key, states, jnp.stack(place, dtype=jnp.int32))


def _choices(rollout: Rollout[Slots], key: Array, numbers: Numbers, slots: int) -> Int[np.ndarray, "fields+1 choices"]:
    """The place and the action of each choice that is made in these episodes, whose numbers run on from the first."""
    relay = replace(cast(Relay, rollout.game), last=np.int32(numbers[-1]))
    starting = np.arange(numbers[0], numbers[0] + slots, dtype=np.int32)
    notes = np.concatenate(list(play_noting(replace(rollout, game=relay), key, starting, _noted)))
    columns = notes.transpose(1, 0, 2).reshape(notes.shape[1], -1)
    place = Place(*columns[:-1])
    return columns[:, (place.stands > 0) & (place.number <= numbers[-1])]


def _noted(slots: Slots, actions: Array) -> Int[Array, "fields+1 slots"]:
    return jnp.vstack([slots.places, actions.reshape(1, -1).astype(jnp.int32)])
