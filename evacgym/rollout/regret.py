"""The causal bound of numbered episodes, and the regrets of the moves that people make in them."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.core.errors import InputError, require_memory
from evacgym.rollout import loop
from evacgym.rollout.bound import follow_threat
from evacgym.rollout.devices import Progress, in_chunks, summed_over_processes
from evacgym.rollout.policy import Policy
from evacgym.rollout.trace import Trace, record
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim import crowd, episode
from evacgym.sim.episode import State, World
from evacgym.solvers.markov import joint
from evacgym.solvers.markov.causal import Causal, solve_alone
from evacgym.solvers.markov.chain import Numbering, make_chain
from evacgym.solvers.markov.regrets import CASUALTY, Regrets
from evacgym.solvers.markov.tolls import busy_seconds

_NO_CHAIN = {
    "sweep": "a sweep remembers the rooms that it has visited, so its next move does not follow from a sighting",
    "scripted": "a scripted threat follows a route that policies are not told, so its moves have no known chances",
    "fire": "a fire has too many states, one for each set of burning nodes",
    "static": "a static threat has no future to hide, so the hindsight bound is already causal",
    "none": "a drill has no threat",
}


def why_not(scenario: Scenario) -> str | None:
    """The reason that a scenario has no regrets to add up, if it has none."""
    if scenario.threat.kind in _NO_CHAIN:
        return _NO_CHAIN[scenario.threat.kind]
    graph = scenario.building.graph
    states = scenario.threat.most_states(graph, scenario.threat.kind)
    cells = (scenario.horizon + min(scenario.horizon, 200)) * (graph.nodes + 3 * len(graph.tail))
    size = 4 * states * (cells + 8 * int(graph.walk(scenario.crowd.speed).sum()))
    try:
        require_memory("its table of regrets", size, "shorten the horizon")
    except InputError as error:
        return str(error)
    return None


class Scored(NamedTuple):
    outcomes: loop.Outcomes
    expected: Float[np.ndarray, " episodes"]  # each an unbiased estimate of the policy's mean casualties
    regret: Float[np.ndarray, "seconds nodes"]  # the mean over episodes, in casualties


class Accounts:
    """For a scenario of which `why_not` says nothing."""

    def __init__(self, scenario: Scenario, world: World, seed: int) -> None:
        self.world, self.key, self.horizon = episode.compact(world), episode.seed_key(seed), scenario.horizon
        self.numbering, problem = _problem(world)
        seconds = busy_seconds(scenario.building.graph, scenario.people.sum(), scenario.crowd.speed, self.horizon)
        self.causal = Causal(problem, scenario.people, seconds, self.horizon)

    def bound(self, episodes: int, progress: Progress) -> Float[np.ndarray, " episodes"]:
        """Their mean is the bound. Each is no bound on its own episode's casualties."""
        solve = lru_cache(maxsize=256)(lambda path: self.causal.least_regret(np.frombuffer(path, np.int32)))

        def chunk(numbers: np.ndarray) -> np.ndarray:
            paths = self._paths(numbers)
            return _bits(self.causal.casualties(paths, np.array([solve(path.tobytes()) for path in paths])))

        return _floats(in_chunks(chunk, episodes, 16, progress))

    def run(self, policy: Policy, memory: Any, episodes: int, progress: Progress) -> Scored:
        """As `loop.run`, with the regrets of every move added up."""
        world, act, size = self.world, loop.act_of(policy), loop.stepped_chunk(self.world, episodes)
        by_node = np.zeros((self.horizon, len(world.layout.kind)))

        def chunk(numbers: np.ndarray) -> np.ndarray:
            # The last chunk is filled out with repeats, and a process with no chunk of its own repeats another's.
            own = numbers[0] // size % jax.process_count() == jax.process_index()
            counted = (np.diff(numbers, prepend=-1) > 0) & own

            def watch(second: int, state: np.ndarray, made: np.ndarray) -> None:
                by_node[second] += _by_node(world, self.causal.plain, second, state[counted], made[counted])

            outcomes, expected = self.play(policy, memory, numbers, act, watch)
            return np.hstack([outcomes, _bits(expected)], dtype=np.int32)

        rows = in_chunks(chunk, episodes, size, progress)
        outcomes = loop.Outcomes(*rows[:, :-2].T.astype(np.int64))
        regret = summed_over_processes(by_node)[: outcomes.seconds.max()] / episodes
        return Scored(outcomes, _floats(rows[:, -2:]), regret)

    def play(
        self, policy: Policy, memory: Any, numbers: np.ndarray, act: loop.Act, watch: Callable[..., None] | None = None
    ) -> tuple[np.ndarray, Float[np.ndarray, " episodes"]]:
        """The outcomes of one chunk, and its estimates of the mean casualties. `watch` is shown each second's moves."""
        world, totals = self.world, np.zeros(len(numbers), np.int64)

        def tallied() -> Iterator[tuple[State, np.ndarray | None]]:
            for second, (states, requests) in enumerate(loop.seconds_of(world, policy, memory, self.key, numbers, act)):
                if requests is not None:
                    state, made = jax.device_get(_moves(world, self.numbering, states, requests))
                    totals[:] += np.einsum("em,em->e", made, self.causal.tolled.tables[second][state], dtype=np.int64)
                    if watch:
                        watch(second, state, made)
                yield states, requests

        return loop.outcomes_of(world, tallied()), self.causal.casualties(self._paths(numbers), totals)

    def _paths(self, numbers: np.ndarray) -> Int[np.ndarray, "episodes seconds"]:
        return np.asarray(_paths(self.world, self.numbering, self.key, numbers, self.causal.seconds), np.int32)


class Alone:
    """The regrets of single episodes, which need no tolls."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.world = scenario, make_world(scenario)
        self.numbering, problem = _problem(self.world)
        self.regrets = solve_alone(problem, scenario.people, range(scenario.horizon))

    def trace(self, policy: Policy, number: int, seed: int) -> tuple[Trace, Float[np.ndarray, "seconds nodes"]]:
        rows: list[np.ndarray] = []

        def watch(states: State, requests: np.ndarray) -> None:
            state, made = jax.device_get(_moves(self.world, self.numbering, states, requests))
            rows.append(_by_node(self.world, self.regrets, len(rows), state, made))

        played = record(self.scenario, policy, range(number, number + 1), seed, watch)
        return played, np.reshape(rows, (-1, len(self.scenario.people)))


def _problem(world: World) -> tuple[Numbering, joint.Problem]:
    threat: Any = world.tracker.threat
    numbering, chain = make_chain(world.layout, threat)
    return numbering, jax.device_get(joint.make_problem(world.layout, chain, threat.seen, threat.deadly))


def _by_node(world: World, regrets: Regrets, second: int, state: np.ndarray, made: np.ndarray) -> np.ndarray:
    """Summed over episodes. A walker's regret goes to the node that they last left."""
    tail, nodes = np.asarray(world.layout.tail), np.arange(len(world.layout.kind))
    each = np.einsum("em,em->m", made, regrets.tables[second][state], dtype=np.int64)
    return np.bincount(np.concatenate([nodes, tail, tail, tail]), each) / CASUALTY


def _bits(values: Float[np.ndarray, " episodes"]) -> Int[np.ndarray, "episodes 2"]:
    """Processes exchange 32 bits at a time, and would round a double."""
    return values[:, None].astype(float).view(np.int32)


def _floats(bits: Int[np.ndarray, "episodes 2"]) -> Float[np.ndarray, " episodes"]:
    return np.ascontiguousarray(bits).view(float)[:, 0]


@jax.jit
def _moves(world: World, numbering: Numbering, states: State, requests: Array) -> tuple[Array, Array]:
    """The threat's state in each episode, and the moves made."""

    def one(state: State, requests: Array) -> tuple[Array, Array]:
        second = episode.begin_second(world, state, requests)
        made = crowd.moves(world.layout, state.crowd, second.asked, second.doors, second.danger)
        return numbering.state(world.layout, state.track.threat.at), made

    return jax.vmap(one, (-1, 0))(states, requests)


@partial(jax.jit, static_argnums=4)
def _paths(world: World, numbering: Numbering, key: Array, numbers: Array, seconds: int) -> Array:
    return follow_threat(world, key, numbers, seconds, lambda track: numbering.state(world.layout, track.threat.at))
