"""Playing numbered episodes under an actor. An episode depends only on the seed and its own number.

There are two drivers. `play` steps from Python, takes any actor, and shows each step to its recorders. `play_compiled`
is one loop on the device, for an actor in JAX.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Array, Bool, Int, PyTree
from pydantic import Field

from evacgym.core.schema import Schema, Whole
from evacgym.rollout.actor import Act, Actor
from evacgym.rollout.memory import Memory, Own
from evacgym.sim.batching import select
from evacgym.sim.episode import seed_key
from evacgym.sim.machine.compiling import quickly_compiled

Numbers = Int[np.ndarray, " episodes"]


class Sample(Schema):
    episodes: Whole = Field(ge=1, le=100_000_000)
    seed: Whole = Field(ge=0)


class Cue(NamedTuple):
    """What one episode hands its actor."""

    seen: PyTree
    key: Array
    is_first: Bool[Array, ""] | None = None  # in a game where new episodes take the places of those that end


States = TypeVar("States")
Answer = Callable[[PyTree, Cue], PyTree]


class Game(Protocol[States]):
    """A pytree that steps many episodes at once. Their actions have a leading axis of episodes."""

    def reset(self, key: Array, numbers: Numbers) -> States: ...

    def step(self, states: States, actions: Array) -> States: ...

    def goes_on(self, states: States) -> Bool[Array, ""]: ...

    def cues(self, states: States) -> Cue: ...

    def each(self, answer: Answer, own: PyTree, states: States) -> PyTree:
        """`answer` for every episode, given its row of `own` and its cue."""


@dataclass(frozen=True)
class Rollout(Generic[States]):
    """An actor that has started, and a game."""

    game: Game[States]
    actor: Actor
    memory: PyTree  # a `Memory`, unless the actor is on the host

    @classmethod
    def of(cls, game: Game[States], actor: Actor, start: PyTree) -> Self:
        """`start` is what the actor's `start` gave."""
        if actor.host:
            return cls(game, actor, start)
        cue = _example_cue.eval_shape(game)
        return cls(game, actor, Memory.of(actor.act, start, cue.seen, cue.key))

    def draws(self) -> bool:
        """Whether tracing shows that an actor in JAX uses its key, or asks Python, which might draw."""
        cue = _example_cue.eval_shape(self.game)
        program = _call.trace(self.actor.act, cue.key, self.memory, cue.seen).jaxpr.jaxpr
        _, (uses_key, *_) = dce_jaxpr(program, [True] * len(program.outvars))
        return uses_key or any(call in str(program) for call in ("pure_callback", "io_callback"))


class Step(NamedTuple, Generic[States]):
    states: States
    actions: Array | None  # taken in those states; None in the last


Recorder = Callable[[States, Array], None]
Note = Callable[[States, Array], PyTree]


def play(rollout: Rollout[States], key: Array, numbers: Numbers, *recorders: Recorder[States]) -> States:
    """The states in which these episodes end. Each recorder is shown every step's states and the actions taken."""
    for step in steps(rollout, key, numbers):
        if step.actions is not None:
            for record in recorders:
                record(step.states, step.actions)
    return step.states


def steps(rollout: Rollout[States], key: Array, numbers: Numbers) -> Iterator[Step[States]]:
    """`play`, a step at a time, for a caller who may stop early."""
    if not rollout.actor.host:
        choose = _on_device(rollout, len(numbers))
    elif rollout.actor.in_turn and len(numbers) > 1:
        choose = _in_turn(rollout, key, numbers)
    else:
        choose = _on_host(rollout)
    states, goes_on = _reset(rollout.game, key, numbers)
    while np.asarray(goes_on):
        actions = choose(states)
        yield Step(states, actions)
        states, goes_on = _step(rollout.game, states, actions)
    yield Step(states, None)


@quickly_compiled()
def _reset(game: Game[States], key: Array, numbers: Numbers) -> tuple[States, Array]:
    states = game.reset(key, numbers)
    return states, game.goes_on(states)


@jax.jit
def _step(game: Game[States], states: States, actions: Array) -> tuple[States, Array]:
    states = game.step(states, actions)
    return states, game.goes_on(states)


def _on_device(rollout: Rollout[States], episodes: int) -> Callable[[States], Array]:
    own = rollout.memory.for_episodes(episodes)

    def choose(states: States) -> Array:
        nonlocal own
        own, actions = _ask(rollout.actor.act, rollout.game, rollout.memory, own, states)
        return actions

    return choose


def _on_host(rollout: Rollout[States]) -> Callable[[States], Array]:
    memory = copy.deepcopy(rollout.memory)

    def choose(states: States) -> Array:
        nonlocal memory
        cues = rollout.game.cues(states)
        memory, actions = rollout.actor.act(memory, jax.tree.map(np.asarray, cues.seen), cues.key)
        return actions

    return choose


def _in_turn(rollout: Rollout[States], key: Array, numbers: Numbers) -> Callable[[States], Array]:
    """Each episode is first played through alone. Its actions are then taken again, beside those of the others."""

    def alone(number: int) -> list[Array]:
        played = steps(rollout, key, np.array([number], np.int32))
        return [step.actions[0] for step in played if step.actions is not None]

    taken = {number: alone(number) for number in dict.fromkeys(numbers.tolist())}
    rows = [iter(taken[number]) for number in numbers.tolist()]

    def choose(states: States) -> Array:
        actions = [next(row, None) for row in rows]
        stay = np.zeros_like(next(action for action in actions if action is not None))
        return np.stack([stay if action is None else action for action in actions])  # type: ignore[return-value]

    return choose


class _Carry(NamedTuple, Generic[States]):
    states: States
    own: Own


def play_noting(rollout: Rollout[States], key: Array, numbers: Numbers, note: Note[States]) -> Iterator[PyTree]:
    """What `note` makes of each step's states and actions, for a few steps at a time, which lead each array's axes.

    For an actor in JAX those steps are one compiled call, so that the last may go on past the end.
    """
    if rollout.actor.host:
        for states, actions in steps(rollout, key, numbers):
            if actions is not None:
                yield jax.tree.map(lambda part: np.asarray(part)[None], note(states, actions))
        return
    states, goes_on = _reset(rollout.game, key, numbers)
    carry = _Carry(states, rollout.memory.for_episodes(len(numbers)))
    while np.asarray(goes_on):
        carry, notes, goes_on = _stretch(rollout.actor.act, note, rollout.game, rollout.memory, carry)
        yield jax.device_get(notes)


@partial(jax.jit, static_argnums=(0, 1))
def _stretch(
    act: Act, note: Note[States], game: Game[States], memory: Memory, carry: _Carry[States]
) -> tuple[_Carry[States], PyTree, Array]:
    def advance(carry: _Carry[States], _: None) -> tuple[_Carry[States], PyTree]:
        own, actions = _ask(act, game, memory, carry.own, carry.states)
        return _Carry(game.step(carry.states, actions), own), note(carry.states, actions)

    carry, notes = jax.lax.scan(advance, carry, length=16)
    return carry, notes, game.goes_on(carry.states)


def play_compiled(act: Act, game: Game[States], memory: Memory, key: Array, numbers: Numbers) -> States:
    """The states in which these episodes end, from one loop that is to be compiled.

    To learn whether to stop, the host must wait for a GPU. So a GPU is asked every 8 steps, and plays on meanwhile.
    """

    def advance(carry: _Carry[States]) -> _Carry[States]:
        own, actions = _ask(act, game, memory, carry.own, carry.states)
        return _Carry(game.step(carry.states, actions), own)

    def advance_eight(carry: _Carry[States]) -> _Carry[States]:
        return jax.lax.fori_loop(0, 8, lambda _, carry: advance(carry), carry)

    body = advance if jax.default_backend() == "cpu" else advance_eight
    start = _Carry(game.reset(key, numbers), memory.for_episodes(len(numbers)))
    return jax.lax.while_loop(lambda carry: game.goes_on(carry.states), body, start).states


@partial(jax.jit, static_argnums=0)
def _ask(act: Act, game: Game[States], memory: Memory, own: Own, states: States) -> tuple[Own, Array]:
    def answer(own: Own, cue: Cue) -> tuple[Own, Array]:
        if cue.is_first is not None:
            own = select(cue.is_first, memory.first, own)
        return memory.call(act, own, cue.seen, cue.key)

    return game.each(answer, own, states)


@partial(jax.jit, static_argnums=0)
def _call(act: Act, key: Array, memory: Memory, seen: PyTree) -> tuple[Own, Array]:
    return memory.call(act, memory.first, seen, key)


@jax.jit
def _example_cue(game: Game[States]) -> Cue:
    states = game.reset(seed_key(0), jnp.zeros(1, jnp.int32))  # type: ignore[arg-type]
    return jax.tree.map(lambda rows: rows[0], game.cues(states))
