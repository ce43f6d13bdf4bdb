"""A crowd's episodes as a game, and their outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PyTree

from evacgym.building.graph import is_large
from evacgym.rollout.actor import Act, Actor
from evacgym.rollout.devices import Progress, in_chunks, on_every_device, replicate
from evacgym.rollout.memory import Memory
from evacgym.rollout.play import Answer, Cue, Numbers, Rollout, play, play_compiled
from evacgym.sim import episode
from evacgym.sim.batching import select, where_needed
from evacgym.sim.episode import State, Stream, World
from evacgym.sim.rules import SIGHTINGS, rules_of

# On a CPU, compiling an actor into a loop of its own takes as long as stepping this many episodes from Python.
_STEPPED_UP_TO = 2048
_FROM_PYTHON = 256  # episodes at once, on any device, since a host policy keeps tables for each
_WITHOUT_CHANCE = {"static", "none", *SIGHTINGS}


class Outcomes(NamedTuple):
    """How one policy's episodes ended. It is a named tuple of arrays, with a whole number for each episode.

    Attributes:
        casualties: How many people became casualties.
        escaped: How many reached an exit.
        inside: How many were still inside, and safe, at the horizon.
        exposure: The person-seconds in the threat's sight.
        seconds: The seconds until nobody was left inside, or else the horizon.
    """

    casualties: Int[np.ndarray, " episodes"]
    escaped: Int[np.ndarray, " episodes"]
    inside: Int[np.ndarray, " episodes"]
    exposure: Int[np.ndarray, " episodes"]
    seconds: Int[np.ndarray, " episodes"]

    @classmethod
    def of(cls, rows: Int[np.ndarray, "episodes outcomes"]) -> "Outcomes":
        return cls(*rows.T.astype(np.int64))


class Crowds(NamedTuple):
    episodes: State  # on the last axis, where the engine is quickest
    second: Int[Array, ""]  # they share one clock, so what depends on it alone is worked out once
    so_far: Outcomes  # in JAX arrays

    @property
    def outcomes(self) -> Int[Array, "episodes outcomes"]:
        return jnp.stack(self.so_far, axis=1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class CrowdGame:
    """An actor sees a `View`, and answers with requests."""

    world: World
    shadowed: bool = field(default=False, metadata={"static": True})  # see `Actor.shadows`
    sparing: bool = field(default=False, metadata={"static": True})  # whether to ask only in episodes that go on

    def reset(self, key: Array, numbers: Numbers) -> Crowds:
        return _reset(self.world, key, numbers)

    def step(self, states: Crowds, actions: Array) -> Crowds:
        return _step(self.world, states, actions)

    def goes_on(self, states: Crowds) -> Bool[Array, ""]:
        return (states.second < self.world.horizon) & states.so_far.inside.any()

    @jax.jit
    def cues(self, states: Crowds) -> Cue:
        return self.each(lambda _, cue: cue, None, states)

    def each(self, answer: Answer, own: PyTree, states: Crowds) -> PyTree:
        def one(own: PyTree, state: State) -> PyTree:
            key = state.key if self.shadowed else episode.stream(state.key, Stream.POLICY, states.second)
            return answer(own, Cue(episode.observe(_at(state, states.second)), key))

        if not self.sparing:
            return jax.vmap(one, (0, -1))(own, states.episodes)
        episodes = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), states.episodes)
        return where_needed(one, jnp.asarray(states.so_far.inside > 0), own, episodes)


def crowd_rollout(world: World, actor: Actor, start: PyTree, sparing: bool = False) -> Rollout[Crowds]:
    """For an actor that sees a view. `start` is what its `start` gave."""
    return Rollout.of(CrowdGame(episode.compact(world), actor.shadows, sparing and not actor.host), actor, start)


def run(
    world: World, actor: Actor, start: PyTree, episodes: int, seed: int, progress: Progress = lambda _: None
) -> Outcomes:
    """Episodes 0 to `episodes` − 1, in chunks."""
    rollout, key = crowd_rollout(world, actor, start), episode.seed_key(seed)
    share = -(-episodes // jax.process_count())

    def stepped(numbers: Numbers) -> Array:
        return play(rollout, key, numbers).outcomes

    if episodes > 1 and is_large(len(world.layout.kind)) and is_certain(world, rollout):
        rows = np.repeat(stepped(np.zeros(1, np.int32)), episodes, axis=0)
        progress(episodes)
    elif actor.host or (share <= _STEPPED_UP_TO and jax.default_backend() == "cpu"):
        rows = in_chunks(stepped, episodes, stepped_chunk(world, episodes), progress)
    else:
        devices = jax.local_device_count()
        chunk = min(_round_up(-(-share // devices)), _chunk_size(world))
        in_a_row = 16 if share >= 128 * chunk * devices else 1  # a long run makes fewer calls from Python
        call = partial(_compiled(actor.act, chunk), replicate((rollout.game, rollout.memory, key)))
        rows = in_chunks(call, episodes, chunk * devices * in_a_row, progress)
    return Outcomes.of(rows)


def is_certain(world: World, rollout: Rollout[Crowds]) -> bool:
    """Whether every episode must come out the same, so that one may stand for all."""
    return rules_of(world) <= _WITHOUT_CHANCE and not rollout.actor.host and not rollout.draws()


def stepped_chunk(world: World, episodes: int) -> int:
    """Episodes to step from Python at once."""
    return min(-(-episodes // jax.process_count()), _chunk_size(world), _FROM_PYTHON)


def _chunk_size(world: World) -> int:
    """Episodes for one device: on a CPU what stays in its cache, elsewhere enough to fill it."""
    cells, most = (2**19, 256) if jax.default_backend() == "cpu" else (2**25, 2**14)
    least = 4 if is_large(len(world.layout.kind)) else 32  # a network's working for each episode is large there
    fitting = cells // world.crowd.walking.size
    return int(np.clip(_round_up(fitting + 1) // 2, least, most))


def _round_up(number: int) -> int:
    """To a power of two, so that few sizes are compiled."""
    return 1 << (number - 1).bit_length()


@lru_cache(maxsize=32)
def _compiled(act: Act, chunk: int) -> Callable[..., Array]:
    def chunks(shared: tuple[CrowdGame, Memory, Array], numbers: Array) -> Array:
        rows = jax.lax.map(lambda some: play_compiled(act, *shared, some).outcomes, numbers.reshape(-1, chunk))
        return rows.reshape(len(numbers), -1)

    return on_every_device(chunks)


@jax.jit
def _reset(world: World, key: Array, numbers: Array) -> Crowds:
    episodes = jax.vmap(lambda number: episode.reset(world, jax.random.fold_in(key, number)), out_axes=-1)(numbers)
    second = jnp.zeros((), jnp.int32)
    outcomes = _outcomes(world, episodes, seconds=jnp.zeros_like(numbers, jnp.int32))
    return Crowds(episodes, second, outcomes)


@jax.jit
def _step(world: World, states: Crowds, requests: Array) -> Crowds:
    def one(state: State, requests: Array) -> State:
        return episode.step(world, _at(state, states.second), requests)

    episodes = jax.vmap(one, (-1, 0), -1)(states.episodes, requests)
    before = states.so_far
    outcomes = _outcomes(world, episodes, seconds=before.seconds + (before.inside > 0))
    outcomes = select(states.second < world.horizon, outcomes, before)  # a GPU plays on past the end
    return Crowds(episodes, states.second + 1, outcomes)


def _at(state: State, second: Array) -> State:
    return state._replace(track=state.track._replace(second=second))


def _outcomes(world: World, episodes: State, seconds: Array) -> Outcomes:
    crowd = episodes.crowd
    return Outcomes(crowd.casualties, crowd.escaped, episode.inside(world, crowd), crowd.exposure, seconds)  # type: ignore[arg-type]
