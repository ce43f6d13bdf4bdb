"""Episodes second by second, for replays and for curves over time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from evacgym.core.errors import InputError, require_memory
from evacgym.rollout.loop import Sample, begin, seconds_of
from evacgym.rollout.policies import make_policy
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim import episode
from evacgym.sim.threat.danger import unpack
from evacgym.sim.view import Sighting, View


class Trace(NamedTuple):
    """Every array has leading axes [episodes, seconds].

    Row t is the world at the start of second t. The last row is the end, at the horizon or with everyone out.
    """

    view: View  # what the policy saw
    requests: Int[np.ndarray, "episodes seconds arcs"]  # what it asked for; nothing in the last row
    threat: Sighting  # where the threat really was
    seen: Bool[np.ndarray, "episodes seconds nodes"]
    deadly: Bool[np.ndarray, "episodes seconds nodes"]
    casualties: Int[np.ndarray, "episodes seconds"]  # running totals
    escaped: Int[np.ndarray, "episodes seconds"]
    exposure: Int[np.ndarray, "episodes seconds"]


def trace(scenario: ScenarioLike, policy: Any, *, episodes: int | range = 1, seed: int = 0) -> Trace:
    """Record the episodes that `compare` runs with the same seed: the first so many, or a range of their numbers."""
    scenario = load_scenario(scenario)
    with reporting_idle("this trace", scenario):
        return record(scenario, policy, episodes, seed)


def record(
    scenario: Scenario, policy: Any, episodes: int | range, seed: int, watch: Callable[..., None] | None = None
) -> Trace:
    """`watch` is shown each second's states and the requests made in it."""
    numbers = episodes if isinstance(episodes, range) else range(episodes)
    Sample.parse({"episodes": len(numbers), "seed": seed}, "trace")
    if not all(0 <= end < 2**31 for end in (numbers[0], numbers[-1])):
        raise InputError(f"trace: episodes are numbered from 0 to {2**31 - 1}")
    policy, world, nodes = make_policy(policy, scenario), make_world(scenario), scenario.building.graph.nodes
    require_memory("this trace", 24 * len(numbers) * scenario.horizon * world.crowd.walking.size, "use fewer episodes")

    rows = []
    memory, key = begin(policy, scenario), episode.seed_key(seed)
    for states, requests in seconds_of(world, policy, memory, key, np.array(numbers, np.int32)):
        if watch and requests is not None:
            watch(states, requests)
        view, threat, danger, totals = jax.device_get(_snapshot(world, states))
        asked = np.zeros_like(view.walking[:, 0]) if requests is None else np.array(requests)
        rows.append(Trace(view, asked, threat, unpack(danger.seen, nodes), unpack(danger.deadly, nodes), *totals))
    return jax.tree.map(lambda *seconds: np.stack(seconds, axis=1), *rows)


@jax.jit
def _snapshot(world: episode.World, states: episode.State) -> tuple[Any, ...]:
    def one(state: episode.State) -> tuple[Any, ...]:
        totals = state.crowd.casualties, state.crowd.escaped, state.crowd.exposure
        return episode.observe(state), state.track.threat.at, world.tracker.danger(state.track), totals

    return jax.vmap(one, -1)(states)
