"""From a scenario to the arrays that the rules run on."""

import itertools
from typing import Any

import numpy as np

from evacgym.building.graph import Graph
from evacgym.core.errors import InputError, require_memory
from evacgym.core.notes import warn
from evacgym.scenario.model import Scenario
from evacgym.scenario.settings import NO_ROOMS, BlockingSettings, ThreatSettings
from evacgym.sim.batching import Table
from evacgym.sim.blocking import Jamming
from evacgym.sim.crowd import Crowd
from evacgym.sim.episode import World
from evacgym.sim.layout import Size, make_layout, pad, scalar
from evacgym.sim.threat.danger import Danger, pack
from evacgym.sim.threat.fire import Fire
from evacgym.sim.threat.kinds import MovingThreat, Still, Threat
from evacgym.sim.threat.scripts import Patrol, RandomWalk, Scripted, Sweep
from evacgym.sim.threat.tracker import Delay, Tracker


def size_of(scenario: Scenario) -> Size:
    return Size.of(scenario.building.graph, scenario.crowd.speed)


def can_press(scenario: Scenario) -> bool:
    """Whether asking a door for more than it passes makes a difference: it may jam, or some may not heed the call."""
    return scenario.blocking is not None or scenario.behaviour.kind != "comply"


def make_world(scenario: Scenario, size: Size | None = None) -> World:
    graph, size = scenario.building.graph, size or size_of(scenario)
    require_memory("an episode's walkers", 64 * size.walk * size.arcs, "shorten the longest edge")
    covered = graph.seen_from(scenario.sightings.cameras or ())
    delay = Delay(scenario.sightings.delay) if scenario.sightings.delay else None
    threat = make_threat(graph, scenario.threat, size)
    walking, nobody = pad(np.zeros((size.walk, size.arcs, 1), int)), scalar(0)
    behaviour = scenario.behaviour.model()
    if behaviour is not None and not hasattr(behaviour, "build"):
        raise InputError(
            f"behaviour: to be simulated, {scenario.behaviour.kind!r} needs a method build(scenario, size)"
        )
    return World(
        layout=make_layout(graph, scenario.crowd.speed, size),
        tracker=Tracker(threat, scalar(scenario.sightings.interval or 0), pad(covered, size.nodes), delay),
        crowd=Crowd(pad(scenario.people[:, None], size.nodes), walking, nobody, nobody, nobody),
        horizon=scalar(scenario.horizon),
        behaviour=None if behaviour is None else behaviour.build(scenario, size),
        blocking=None if scenario.blocking is None else make_blocking(scenario.blocking),
    )


def make_blocking(blocking: BlockingSettings) -> Jamming:
    return Jamming(scalar(min(blocking.alpha, 1e30)), scalar(blocking.blocked_flow))  # 1e30 fits in 32 bits


def make_threat(graph: Graph, threat: ThreatSettings, size: Size) -> Threat:
    nodes = threat.held(graph)
    held = pad(np.isin(np.arange(size.nodes), nodes))
    if threat.kind in ("static", "none"):
        seen, deadly = (np.bitwise_or.reduce(sets) for sets in _harm(graph, nodes, threat.reach_in_force, size))
        harm = Danger(pad(seen), pad(deadly), scalar(-1))
        return Still(scalar(nodes[0]), held, harm) if nodes.size else Still(scalar(-1), None, harm)
    spawns = [graph.index(name) for name in threat.route[:1] or threat.nodes[:1] or threat.spawn or graph.ids]
    reach = 0 if threat.kind == "fire" else threat.reach  # a fire harms only where it burns
    seen, deadly = (pad(sets, size.nodes) for sets in _harm(graph, np.arange(graph.nodes), reach, size))
    spawn = pad(np.bincount(spawns), size.nodes)
    if threat.kind == "fire":
        return Fire(spawn, held, pad(threat.spread_by_arc(graph), size.arcs), seen)
    return MovingThreat(_script(graph, threat, size), spawn, seen, deadly)


def _harm(graph: Graph, nodes: np.ndarray, reach: int, size: Size) -> tuple[np.ndarray, np.ndarray]:
    """What a threat at each of `nodes` sees and reaches, packed a block at a time to keep memory low."""
    blocks = np.array_split(nodes, len(nodes) // 256 + 1)
    seen = [pack(graph.sight[block].toarray(), size.nodes) for block in blocks]
    deadly = [pack(graph.deadly(block, reach), size.nodes) for block in blocks]
    return np.concatenate(seen), np.concatenate(deadly)


def _script(graph: Graph, threat: ThreatSettings, size: Size) -> Any:
    if threat.kind == "random-walk":
        return RandomWalk()
    if threat.kind == "patrol":
        return Patrol(scalar(threat.dwell))
    if threat.kind == "scripted":
        moves = [graph.arc_between(*pair) for pair in itertools.pairwise(map(graph.index, threat.route))]
        return Scripted(pad(np.array(moves, int), _round_up(len(moves) + 1), fill=-1))
    if not graph.rooms.size:
        warn(NO_ROOMS)
    require_memory("the sweep's table of routes", 48 * size.rooms * size.nodes, "use another kind of threat")
    seconds = graph.distances(graph.rooms, graph.walk())
    first = -1 if threat.first_target is None else graph.rooms.searchsorted(graph.index(threat.first_target))
    return Sweep(
        dwell=scalar(threat.dwell),
        first=scalar(int(first)),
        rooms=pad(graph.rooms, size.rooms, fill=-1),
        weights=Table(
            pad(1 / np.where(seconds > 0, seconds, np.inf).astype(np.float32).T ** 2, size.nodes, size.rooms)
        ),
        action=Table(pad(graph.towards(seconds, graph.walk()).astype(np.uint16), size.rooms, size.nodes)),
    )


def _round_up(length: int) -> int:
    """To a power of two, so that nearby settings share their compiled code."""
    return max(16, 1 << (length - 1).bit_length())
