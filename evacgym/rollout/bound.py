"""The hindsight bound of numbered episodes."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Int

from evacgym.building.graph import is_large
from evacgym.core.errors import require_memory
from evacgym.rollout.devices import Progress, in_chunks
from evacgym.rollout.play import Numbers
from evacgym.scenario.model import Scenario
from evacgym.sim import episode
from evacgym.sim.episode import Stream, World
from evacgym.sim.rules import SIGHTINGS, Supported, rules_of
from evacgym.sim.threat.danger import Danger, unpack
from evacgym.sim.threat.tracker import Track
from evacgym.solvers.flows.hindsight import Hindsight

_THREATS = {"none", "static", "random-walk", "patrol", "sweep", "scripted", "fire"}
SUPPORTED = Supported("the hindsight bound", frozenset({*_THREATS, *SIGHTINGS, "behaviour", "blocking"}))


def require_room(scenario: Scenario) -> None:
    """A large building is unrolled only where the threat comes, but a fire may come everywhere."""
    graph = scenario.building.graph
    each = 12 if is_large(graph.nodes) and scenario.threat.kind != "fire" else 200
    size = each * scenario.horizon * (graph.nodes + len(graph.tail))
    require_memory("the hindsight bound's time-expanded network", size, "shorten the horizon or pass --no-bound")


def bound(
    scenario: Scenario, world: World, episodes: int, seed: int, progress: Progress = lambda _: None
) -> Int[np.ndarray, " episodes"]:
    """The fewest casualties that hindsight allows in episodes 0 to `episodes` − 1."""
    graph, horizon, key = scenario.building.graph, scenario.horizon, episode.seed_key(seed)
    SUPPORTED.require(rules_of(world))
    require_room(scenario)
    hindsight = Hindsight(graph, scenario.people, horizon, scenario.crowd.speed)

    @lru_cache(maxsize=16)  # a threat with no chance in it is solved once
    def solve(deadly: bytes, edge: bytes) -> int:
        words = np.frombuffer(deadly, np.uint32).reshape(horizon, -1)
        return hindsight.casualties(unpack(words, graph.nodes), np.frombuffer(edge, np.int32))

    def chunk(numbers: np.ndarray) -> np.ndarray:
        paths = jax.device_get(dangers(world, key, numbers, horizon))
        return np.array([solve(a.tobytes(), b.tobytes()) for a, b in zip(paths.deadly, paths.edge, strict=True)])

    return in_chunks(chunk, episodes, 16, progress)


@partial(jax.jit, static_argnums=3)
def dangers(world: World, key: Array, numbers: Int[Array, " episodes"], horizon: int) -> Danger:
    """What the threat does in every second of each episode, with leading axes [episodes, horizon]."""
    return follow_threat(world, key, numbers, horizon, world.tracker.danger)


def follow_threat(
    world: World, key: Array, numbers: Array | Numbers, seconds: int, read: Callable[[Track], Any]
) -> Any:
    def second(track: Track, _: None) -> tuple[Track, Any]:
        return world.tracker.advance(world.layout, track), read(track)

    def one(number: Array | Numbers) -> Any:
        track = world.tracker.start(world.layout, episode.stream(jax.random.fold_in(key, number), Stream.THREAT))
        return jax.lax.scan(second, track, length=seconds)[1]

    return jax.vmap(one)(numbers)
