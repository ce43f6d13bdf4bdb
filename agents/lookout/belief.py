"""Lookout's model of the threat, and what can be known of it between sightings. Both are Markov chains."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Int
from scipy import sparse

from evacgym.core.errors import require_memory
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_threat, size_of
from evacgym.sim.episode import seed_key
from evacgym.sim.layout import Layout
from evacgym.sim.threat.kinds import MovingThreat, Threat
from evacgym.sim.view import Sighting
from evacgym.solvers.markov.chain import Numbering, make_chain, states_of

MovingKind = Literal["sweep", "patrol", "random-walk"]

# A sweep is fitted to its first 100 seconds, in which most is decided. The seed is the model's own.
_PATHS, _SECONDS, _SEED = 2048, 100, 0x100C0
_OLDEST = 40  # seconds after a sighting, from which the belief is held as it is


class ThreatModel(NamedTuple):
    steps: sparse.csr_array  # [states, states]: the chance of each state one second later
    deadly: Bool[np.ndarray, "states nodes"]
    edge: Int[np.ndarray, " states"]  # the edge that the threat is on, or −1
    covered: Bool[np.ndarray, " states"]  # by a camera
    state: Callable[[Sighting], Int[np.ndarray, " episodes"]]  # that each of a batch of sightings shows


def still_model(scenario: Scenario) -> ThreatModel:
    """A static threat, or none, has one state."""
    deadly = scenario.threat.deadly(scenario.building.graph)[None]
    steps = sparse.eye_array(1, dtype=np.float32, format="csr")
    return ThreatModel(steps, deadly, np.array([-1]), np.array([True]), lambda seen: np.zeros_like(seen.node))


def walking_model(scenario: Scenario, kind: MovingKind) -> ThreatModel:
    """A chain over (edge, progress, dwell), with the scenario's spawns, reach and dwell.

    It is exact for a patrol and a random walk. For a sweep it counts the steps of sampled paths, and one step of a
    patrol from every state, so that it has an answer for a sighting that no sample held.
    """
    graph, layout, threat = scenario.building.graph, scenario.layout, scenario.threat
    ages = _ages(scenario.sightings.interval) + scenario.sightings.delay
    require_room(scenario, threat.most_states(graph, kind) * ages)

    numbering, chain = jax.device_get(make_chain(layout, modelled(scenario, "patrol" if kind == "sweep" else kind)))
    states, options = chain.successors.shape
    links = np.arange(states).repeat(options), chain.successors.ravel()
    steps = sparse.csr_array((chain.chances.ravel(), links), (states, states))
    if kind == "sweep":
        paths = np.asarray(_sample_paths(layout, numbering, modelled(scenario, kind), seed_key(_SEED)))
        links = paths[:, :-1].ravel(), paths[:, 1:].ravel()
        steps += sparse.csr_array((np.ones(len(links[0]), np.float32), links), steps.shape)

    covered = graph.seen_from(scenario.sightings.cameras or ())
    deadly, node = graph.deadly(np.arange(graph.nodes), threat.reach), chain.at.node
    state = partial(states_of, layout, numbering)
    return ThreatModel(_normalised(steps), deadly[node], chain.at.arc >> 1, covered[node], state)


def modelled(scenario: Scenario, kind: MovingKind) -> MovingThreat:
    settings = scenario.threat.model_copy(update={"kind": kind, "route": (), "first_target": None})
    return make_threat(scenario.building.graph, settings, size_of(scenario))  # type: ignore[return-value]


def require_room(scenario: Scenario, situations: int) -> None:
    """Refuse a scenario whose tables of risk would not fit, before any is made."""
    graph = scenario.building.graph
    longest = int(graph.walk(scenario.crowd.speed).max())
    size = 4 * situations * (8 * (graph.nodes + len(graph.tail)) + 3 * longest * graph.nodes)
    mend = "use a smaller building, shorter walks or more frequent sightings"
    require_memory(f"lookout's table of risks for {graph.nodes:,} nodes", size, mend)


@jax.jit
def _sample_paths(layout: Layout, numbering: Numbering, threat: Threat, key: Array) -> Int[Array, "paths seconds"]:
    def path(key: Array) -> Array:
        keys = jax.random.split(key, _SECONDS + 1)
        return jax.lax.scan(
            lambda now, key: (threat.advance(layout, now, key), numbering.state(layout, now.at)),
            threat.start(layout, keys[0]),
            keys[1:],
        )[1]

    return jax.vmap(path)(jax.random.split(key, _PATHS))


class Situations(NamedTuple):
    """A situation is all that a policy knows of the threat: the state last seen, and how long ago that was."""

    number: Int[np.ndarray, "ages states"]  # an age that the model rules out has the number of the last that it allows
    belief: sparse.csr_array  # [situations, states]: where the threat is now, given that no camera has seen it since
    steps: sparse.csr_array  # [situations, situations]: the chance of each one second later


def make_situations(model: ThreatModel, every: int | None) -> Situations:
    """Each second a sighting either comes, and the age starts again, or does not, which rules out what cameras see.

    Where there are cameras as well as timed sightings, the next timed one is taken to be a whole interval away.
    """
    states, ages = len(model.edge), _ages(every)
    number, seen_in = np.zeros((ages, states), int), np.arange(states)
    belief = sparse.eye_array(states, dtype=np.float32, format="csr")
    beliefs, links, count = [], [], 0
    for age in range(ages):
        rows = number[age:, seen_in] = count + np.arange(len(seen_in))
        count += len(rows)
        beliefs.append(belief)

        later, visible = belief @ model.steps, model.covered | (age + 1 == every)
        sighted, unseen = sparse.coo_array(later * visible), sparse.csr_array(later * ~visible)
        chance = unseen.sum(axis=1)
        possible = chance > 1e-12
        older = rows[possible] if age + 1 == ages else count + np.arange(possible.sum())
        links += [(sighted.data, rows[sighted.row], sighted.col), (chance[possible], rows[possible], older)]
        seen_in, belief = seen_in[possible], _normalised(unseen[possible])
    chances, before, after = map(np.concatenate, zip(*links, strict=True))
    steps = _normalised(sparse.csr_array((chances, (before, after)), (count, count)))
    return Situations(number, sparse.vstack(beliefs, format="csr"), steps)


def made_late(situations: Situations, model: ThreatModel, delay: int) -> Situations:
    """What is known now is what was known `delay` seconds ago. Until then, the first sighting only grows older."""
    if not delay:
        return situations
    count, states = situations.belief.shape
    moved = [sparse.eye_array(states, dtype=np.float32, format="csr")]
    for _ in range(delay):
        moved.append(moved[-1] @ model.steps)
    early = count + np.arange(delay * states).reshape(delay, states)
    older = np.vstack([early[1:], situations.number[0]])
    size = count + early.size
    known = sparse.coo_array(situations.steps)
    links = np.append(known.row, early), np.append(known.col, older)
    steps = sparse.csr_array((np.append(known.data, np.ones(early.size, np.float32)), links), (size, size))
    belief = sparse.vstack([situations.belief @ moved[-1], *moved[:-1]], format="csr")
    return Situations(np.vstack([early, situations.number]), belief, steps)


def _ages(every: int | None) -> int:
    return min(every or _OLDEST, _OLDEST)


def _normalised(rows: sparse.csr_array) -> sparse.csr_array:
    rows = sparse.csr_array(sparse.diags_array(1 / rows.sum(axis=1)) @ rows)
    rows.eliminate_zeros()
    return rows
