"""A whole episode of the crowd engine, as pure functions of one episode's state."""

from enum import IntEnum
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PyTree

from evacgym.sim import crowd as engine
from evacgym.sim.compliance import Compliance
from evacgym.sim.crowd import Crowd, Doors
from evacgym.sim.draws import with_keys_like
from evacgym.sim.draws.threefry import as_array, fold_in
from evacgym.sim.layout import Layout, allowances
from evacgym.sim.threat.danger import Danger
from evacgym.sim.threat.tracker import Track, Tracker
from evacgym.sim.view import Sighting, View


class Stream(IntEnum):
    """An episode's random streams, kept apart so that nothing a policy does can change the threat."""

    THREAT = 0
    POLICY = 1
    BEHAVIOUR = 2
    DOORS = 3
    START = 4
    QUEUE = 5
    BUILDING = 6
    RESEED = 2**32 - 2  # apart from the numbers of episodes too, so that the seed of a reset may be used again
    AGENT = 2**32 - 1  # the same, for an agent that is not told which episode it plays


class Behaviour(Protocol):
    """How people take a policy's requests: a pytree of arrays with these methods, written for one episode."""

    def start(self, layout: Layout, people: Int[Array, " nodes"], key: Array) -> tuple[PyTree, Array]:
        """The behaviour's memory, and the people split into cohorts, as [nodes, cohorts]."""

    def respond(
        self, layout: Layout, memory: PyTree, crowd: Crowd, track: Track, requests: Int[Array, " arcs"], key: Array
    ) -> tuple[PyTree, Int[Array, "arcs cohorts"]]:
        """The next memory, and what each cohort really asks for."""


class Blocking(Protocol):
    """Doors that jam: a pytree of arrays with this method."""

    def passes(self, asking: Int[Array, " edges"], allowance: Int[Array, " edges"], key: Array) -> Array:
        """How many each edge lets in this second, which is never more than its allowance."""


class World(NamedTuple):
    """A scenario as arrays. They are traced, so another of the same shapes compiles nothing."""

    layout: Layout
    tracker: Tracker
    crowd: Crowd  # at second 0, in one cohort
    horizon: Int[Array, ""]
    behaviour: Behaviour | None = None
    blocking: Blocking | None = None

    @property
    def watch(self) -> Tracker:
        """Another name, which users' subclasses of the environments may read."""
        return self.tracker


class State(NamedTuple):
    track: Track
    crowd: Crowd
    behaviour: PyTree
    key: Array

    @property
    def scene(self) -> Track:
        """Another name, which users' subclasses of the environments may read."""
        return self.track


def seed_key(seed: int) -> Array:
    """The key of a seed of any size. `jax.random.key` would give 0 and 2³² the same one."""
    return jax.random.wrap_key_data(jnp.asarray(np.random.SeedSequence(seed).generate_state(2)), impl="threefry2x32")


def stream(key: Array, which: Stream, second: Array | None = None) -> Array:
    own = fold_in(key, np.uint32(which))
    return with_keys_like(as_array(own if second is None else fold_in(own, second)), key)


def compact(world: World) -> World:
    """With counts in 16 bits on a CPU, where they run faster. A GPU would add them by compare-and-swap.

    The largest sum must fit, which is everyone asked for at each door of one node. Worlds may be stacked.
    """
    crowd = world.crowd
    largest = int(np.sum(jax.device_get(crowd.standing), axis=(-2, -1)).max()) * world.layout.arcs.shape[-1]
    if jax.default_backend() != "cpu" or world.behaviour is not None or largest >= 2**15:
        return world
    standing, walking = (jax.device_put(np.asarray(counts, np.int16)) for counts in crowd[:2])
    return world._replace(crowd=crowd._replace(standing=standing, walking=walking))


def reset(world: World, key: Array) -> State:
    crowd, memory = world.crowd, None
    if world.behaviour is not None:
        memory, cohorts = world.behaviour.start(world.layout, crowd.standing[:, 0], stream(key, Stream.START))
        crowd = engine.gather(cohorts, len(world.layout.tail), len(crowd.walking))
    return State(world.tracker.start(world.layout, stream(key, Stream.THREAT)), crowd, memory, key)


def reseed(world: World, state: State, key: Array) -> State:
    """The same present, with a future that `key` decides. What was drawn ahead is drawn again, given the past."""
    track, crowd, memory, _ = state
    if isinstance(world.behaviour, Compliance):
        memory, crowd = world.behaviour.redraw(memory, crowd, track.second, stream(key, Stream.START, track.second))
    return State(world.tracker.reseed(world.layout, track, stream(key, Stream.THREAT)), crowd, memory, key)


def observe(state: State) -> View:
    track, crowd = state.track, state.crowd
    standing, walking = crowd.standing.sum(-1, dtype=jnp.int32), crowd.walking.sum(-1, dtype=jnp.int32)
    return View(track.second, standing, walking, track.sighting, track.age)


def view_of_nobody(world: World, second: Array, sighting: Sighting, age: Array) -> View:
    standing, walking = (jnp.zeros(counts.shape[:-1], jnp.int32) for counts in world.crowd[:2])
    return View(second, standing, walking, sighting, age)


class Second(NamedTuple):
    """What the behaviour, the doors and the threat make of one second. An engine then moves people by it."""

    behaviour: PyTree  # its next memory
    asked: Int[Array, " arcs *cohorts"]  # what people really ask for
    doors: Doors
    danger: Danger


def begin_second(world: World, state: State, requests: Int[Array, " arcs"]) -> Second:
    track, memory, asked = state.track, state.behaviour, requests
    if world.behaviour is not None:
        key = stream(state.key, Stream.BEHAVIOUR, track.second)
        memory, asked = world.behaviour.respond(world.layout, memory, state.crowd, track, requests, key)
    return Second(memory, asked, doors(world, state, asked), world.tracker.danger(track))


def end_second(world: World, state: State, second: Second, moved: Crowd) -> State:
    return State(world.tracker.advance(world.layout, state.track), moved, second.behaviour, state.key)


def step(world: World, state: State, requests: Int[Array, " arcs"]) -> State:
    """One second of a crowd that is held as counts. `persons.step` is the same for one that is held as persons."""
    second = begin_second(world, state, requests)
    moved = engine.step(world.layout, state.crowd, second.asked, second.doors, second.danger)
    return end_second(world, state, second, moved)


def moves(world: World, state: State, requests: Int[Array, " arcs"]) -> Int[Array, " moves"]:
    """Those that people really make in that second, as `crowd.moves` counts them."""
    second = begin_second(world, state, requests)
    return engine.moves(world.layout, state.crowd, second.asked, second.doors, second.danger)


def casualties_by_node(world: World, state: State, requests: Int[Array, " arcs"]) -> Int[Array, " nodes"]:
    """In that second. A walker counts at the node that they last left."""
    second = begin_second(world, state, requests)
    return engine.casualties_by_node(world.layout, state.crowd, second.asked, second.doors, second.danger)


def doors(world: World, state: State, asked: Int[Array, " arcs *cohorts"]) -> Doors:
    """No more leave an edge than its allowance in the second when an undelayed walker set off, jammed or not."""
    layout, second = world.layout, state.track.second
    entering = allowances(layout, second)[::2]
    if world.blocking is not None:
        asking = engine.demand(layout, state.crowd.standing, asked)
        entering = world.blocking.passes(asking, entering, stream(state.key, Stream.DOORS, second))
    return Doors(entering, allowances(layout, second - layout.walk + 1))


def head_count(world: World) -> Int[Array, ""]:
    return world.crowd.standing.sum(dtype=jnp.int32)


def inside(world: World, crowd: Crowd) -> Int[Array, ""]:
    return head_count(world) - crowd.casualties - crowd.escaped


def ended(world: World, state: State) -> Bool[Array, ""]:
    return (state.track.second >= world.horizon) | (inside(world, state.crowd) == 0)
