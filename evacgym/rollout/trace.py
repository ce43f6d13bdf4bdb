"""Episodes second by second, for replays and for curves over time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from evacgym.core.errors import InputError, require_memory
from evacgym.rollout.actor import Actor
from evacgym.rollout.crowd import Crowds, crowd_rollout
from evacgym.rollout.play import Recorder, Sample, play
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim import episode
from evacgym.sim.episode import State, World
from evacgym.sim.threat.danger import unpack
from evacgym.sim.view import Sighting, View


class Trace(NamedTuple):
    """Episodes second by second, from `trace`. It is a named tuple, whose arrays all start with episodes × seconds.

    Row t is the world at the start of second t. The last row is the end, at the horizon or with nobody left inside.

    Attributes:
        view: The `View` that the policy saw.
        requests: How many it asked to take each arc. The last row is all 0.
        threat: Where the threat really was, as a `Sighting`.
        seen: A mask of the nodes in the threat's sight.
        deadly: A mask of the nodes at which people became casualties, if any were there.
        casualties: The casualties so far.
        escaped: How many have escaped so far.
        exposure: The person-seconds in the threat's sight so far.
    """

    view: View
    requests: Int[np.ndarray, "episodes seconds arcs"]
    threat: Sighting
    seen: Bool[np.ndarray, "episodes seconds nodes"]
    deadly: Bool[np.ndarray, "episodes seconds nodes"]
    casualties: Int[np.ndarray, "episodes seconds"]
    escaped: Int[np.ndarray, "episodes seconds"]
    exposure: Int[np.ndarray, "episodes seconds"]


def record_trace(scenario: Scenario, actor: Actor, numbers: range, seed: int, *others: Recorder[Crowds]) -> Trace:
    """Of an actor that sees a view. The `others` record the same episodes."""
    if numbers and not all(0 <= end < 2**31 for end in (numbers[0], numbers[-1])):
        raise InputError(f"episodes are numbered from 0 to {2**31 - 1}")
    Sample.parse({"episodes": len(numbers), "seed": seed}, "trace")
    world, nodes = make_world(scenario), scenario.building.graph.nodes
    require_memory("this trace", 24 * len(numbers) * scenario.horizon * world.crowd.walking.size, "use fewer episodes")
    rows = []

    def record(states: Crowds, requests: Array) -> None:
        row = jax.device_get(_packed_row(world, states.episodes, requests))
        rows.append(row._replace(seen=unpack(row.seen, nodes), deadly=unpack(row.deadly, nodes)))

    rollout = crowd_rollout(world, actor, actor.start(scenario))
    last = play(rollout, episode.seed_key(seed), np.array(numbers, np.int32), record, *others)
    record(last, jnp.zeros((len(numbers), len(world.layout.tail)), jnp.int32))
    return jax.tree.map(lambda *seconds: np.stack(seconds, axis=1), *rows)


@jax.jit
def _packed_row(world: World, episodes: State, requests: Array) -> Trace:
    """With its sets of nodes as bits."""

    def one(state: State, requests: Array) -> Trace:
        danger, crowd = world.tracker.danger(state.track), state.crowd
        totals = crowd.casualties, crowd.escaped, crowd.exposure
        return Trace(episode.observe(state), requests, state.track.threat.at, danger.seen, danger.deadly, *totals)  # type: ignore[arg-type]

    return jax.vmap(one, (-1, 0))(episodes, requests)
