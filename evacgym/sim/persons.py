"""A second of an episode whose people are held one by one, and not as counts."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, UInt32

from evacgym.sim import people as engine
from evacgym.sim.episode import State, Stream, World, begin_second, doors, end_second, stream
from evacgym.sim.layout import Layout
from evacgym.sim.people import People


def step(
    world: World, state: State, people: People, cohort: Int[Array, " people"], wishes: Int[Array, " people"]
) -> tuple[State, People]:
    """`state` holds the same `people`, counted. Each wishes for an arc, or for −1, which is to stay."""
    layout, clock = world.layout, state.track.second
    lots = draw_lots(state.key, clock, len(wishes))
    second = begin_second(world, state, tally(layout, wishes))
    if world.behaviour is not None:
        wishes = engine.amend(layout, people, wishes, second.asked, cohort, lots)
        second = second._replace(doors=doors(world, state, tally(layout, wishes)))  # only real people jam a door
    moved = engine.step(layout, people, wishes, second.doors.entering, second.danger, clock, lots)
    return end_second(world, state, second, engine.count(moved, state.crowd, cohort)), moved


def tally(layout: Layout, wishes: Int[Array, " people"]) -> Int[Array, " arcs"]:
    """How many wish for each arc."""
    return jnp.zeros_like(layout.tail).at[wishes].add((wishes >= 0).astype(jnp.int32))


def draw_lots(key: Array, second: Array, people: int) -> UInt32[Array, " people"]:
    """Places in this second's queues."""
    return jax.random.bits(stream(key, Stream.QUEUE, second), (people,), jnp.uint32)
