"""The causal bound of numbered episodes, and the regrets of the moves that people make in them."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from evacgym.core.errors import InputError, require_memory
from evacgym.rollout.actor import Actor
from evacgym.rollout.bound import follow_threat
from evacgym.rollout.crowd import Crowds, Outcomes, crowd_rollout, stepped_chunk
from evacgym.rollout.devices import Progress, in_chunks, summed_over_processes
from evacgym.rollout.play import Numbers, Rollout, play
from evacgym.rollout.trace import Trace, record_trace
from evacgym.scenario.model import Scenario
from evacgym.sim import episode
from evacgym.sim.episode import State, World
from evacgym.sim.machine.compiling import quickly_compiled
from evacgym.sim.rules import SIGHTINGS, Supported
from evacgym.solvers.markov import joint
from evacgym.solvers.markov.causal import Causal, solve_alone
from evacgym.solvers.markov.chain import Numbering, make_chain
from evacgym.solvers.markov.regrets import CASUALTY, Regrets
from evacgym.solvers.markov.tolls import busy_seconds

SUPPORTED = Supported(
    "the causal bound",
    frozenset({"patrol", "random-walk", *SIGHTINGS, "behaviour", "blocking"}),
    {
        "sweep": "a sweep remembers the rooms that it has visited, so its next move does not follow from a sighting",
        "scripted": "a scripted threat follows a route that policies are not told, so its moves have no known chances",
        "fire": "a fire has too many states, one for each set of burning nodes",
        "static": "a static threat has no future to hide, so the hindsight bound is already causal",
        "none": "a drill has no threat",
    },
)


def why_not(scenario: Scenario, rules: Iterable[str]) -> str | None:
    """The reason that a scenario with these rules has no regrets to add up, if it has none."""
    if reason := SUPPORTED.why_not(rules):
        return reason
    graph = scenario.building.graph
    states = scenario.threat.most_states(graph, scenario.threat.kind)
    cells = (scenario.horizon + min(scenario.horizon, 200)) * (graph.nodes + 3 * len(graph.tail))
    size = 4 * states * (cells + 8 * int(graph.walk(scenario.crowd.speed).sum()))
    try:
        require_memory("its table of regrets", size, "shorten the horizon")
    except InputError as error:
        return str(error)
    return None


class Mistakes(NamedTuple):
    """The same regrets, by what people did."""

    stayed: Float[np.ndarray, " nodes"]  # or queued, where they should have gone
    went: Float[np.ndarray, " nodes"]  # where they should have stayed
    wrong_door: Float[np.ndarray, " nodes"]
    held_up: Float[np.ndarray, " nodes"]  # at the end of a walk; or they were not, where that would have been safer


class Scored(NamedTuple):
    outcomes: Outcomes
    expected: Float[np.ndarray, " episodes"]  # each an unbiased estimate of the policy's mean casualties
    regret: Float[np.ndarray, "seconds nodes"]  # the mean over episodes, in casualties
    mistakes: Mistakes


class Moves(NamedTuple):
    second: int
    threat: Int[np.ndarray, " episodes"]  # its state
    made: Int[np.ndarray, "episodes moves"]  # how many people made each move

    def of(self, episodes: Bool[np.ndarray, " episodes"]) -> "Moves":
        return Moves(self.second, self.threat[episodes], self.made[episodes])


class CausalBound:
    """The bound, and the regrets against it. It is for a scenario of which `why_not` says nothing."""

    def __init__(self, scenario: Scenario, world: World) -> None:
        self.world, self.horizon = episode.compact(world), scenario.horizon
        self.numbering, problem = _problem(world)
        seconds = busy_seconds(scenario.building.graph, scenario.people.sum(), scenario.crowd.speed, self.horizon)
        self.causal = Causal(problem, scenario.people, seconds, self.horizon)

    def bound(self, episodes: int, seed: int, progress: Progress) -> Float[np.ndarray, " episodes"]:
        """Their mean is the bound. Each is no bound on its own episode's casualties."""
        key = episode.seed_key(seed)
        solve = lru_cache(maxsize=256)(lambda path: self.causal.least_regret(np.frombuffer(path, np.int32)))

        def chunk(numbers: Numbers) -> np.ndarray:
            paths = self._paths(key, numbers)
            return _bits(self.causal.casualties(paths, np.array([solve(path.tobytes()) for path in paths])))

        return _floats(in_chunks(chunk, episodes, 16, progress))

    def run(self, actor: Actor, start: PyTree, episodes: int, seed: int, progress: Progress) -> Scored:
        """As `crowd.run`, with the regrets of every move added up."""
        key = episode.seed_key(seed)
        rollout, size = crowd_rollout(self.world, actor, start), stepped_chunk(self.world, episodes)
        sums = np.zeros((self.horizon, len(Mistakes._fields), len(self.world.layout.kind)))

        def chunk(numbers: Numbers) -> np.ndarray:
            # The last chunk is filled out with repeats, and a process with no chunk of its own repeats another's.
            is_own = numbers[0] // size % jax.process_count() == jax.process_index()
            counted = (np.diff(numbers, prepend=-1) > 0) & is_own

            def add_by_node(moves: Moves) -> None:
                sums[moves.second] += _mistakes(self.world, self.causal.plain, moves.of(counted))

            last, expected = self.play(rollout, key, numbers, add_by_node)
            return np.hstack([last.outcomes, _bits(expected)], dtype=np.int32)

        rows = in_chunks(chunk, episodes, size, progress)
        outcomes = Outcomes.of(rows[:, :-2])
        means = summed_over_processes(sums)[: outcomes.seconds.max()] / episodes
        return Scored(outcomes, _floats(rows[:, -2:]), means.sum(axis=1), Mistakes(*means.sum(axis=0)))

    def play(
        self, rollout: Rollout[Crowds], key: Array, numbers: Numbers, watch: Callable[[Moves], None] = lambda _: None
    ) -> tuple[Crowds, Float[np.ndarray, " episodes"]]:
        """How these episodes end, and from each an unbiased estimate of the mean casualties."""
        totals = np.zeros(len(numbers), np.int64)

        def record(states: Crowds, requests: Array) -> None:
            moves = jax.device_get(_moves(self.world, self.numbering, states, requests))
            regrets = self.causal.tolled.tables[int(moves.second)][moves.threat]
            totals[:] += np.einsum("em,em->e", moves.made, regrets, dtype=np.int64)
            watch(moves)

        last = play(rollout, key, numbers, record)
        return last, self.causal.casualties(self._paths(key, numbers), totals)

    def _paths(self, key: Array, numbers: Numbers) -> Int[np.ndarray, "episodes seconds"]:
        return np.asarray(_paths(self.world, self.numbering, key, numbers, self.causal.seconds), np.int32)


class EpisodeRegrets:
    """The regrets of single episodes, which need no tolls."""

    def __init__(self, scenario: Scenario, world: World) -> None:
        self.scenario, self.world = scenario, world
        self.numbering, problem = _problem(world)
        self.regrets = solve_alone(problem, scenario.people, range(scenario.horizon))

    def trace(self, actor: Actor, number: int, seed: int) -> tuple[Trace, Float[np.ndarray, "seconds nodes"]]:
        rows: list[np.ndarray] = []

        def record(states: Crowds, requests: Array) -> None:
            moves = jax.device_get(_moves(self.world, self.numbering, states, requests))
            rows.append(np.sum(_mistakes(self.world, self.regrets, moves), axis=0))

        played = record_trace(self.scenario, actor, range(number, number + 1), seed, record)
        return played, np.reshape(rows, (-1, len(self.scenario.people)))


def _problem(world: World) -> tuple[Numbering, joint.Problem]:
    threat: Any = world.tracker.threat
    numbering, chain = make_chain(world.layout, threat)
    return numbering, joint.make_problem(world.layout, chain, threat.seen, threat.deadly)


def _mistakes(world: World, regrets: Regrets, moves: Moves) -> Mistakes:
    """Summed over episodes. A walker's regret goes to the node that they last left."""
    tail, nodes = np.asarray(world.layout.tail), len(world.layout.kind)
    table = regrets.tables[int(moves.second)][moves.threat]
    stay, go, at_ends = np.split(moves.made * table.astype(np.int64), [nodes, nodes + len(tail)], axis=1)
    should_stay = table[:, tail] == 0

    def by_node(of_arcs: Int[np.ndarray, "episodes arcs"]) -> np.ndarray:
        return np.bincount(tail, of_arcs.sum(axis=0), nodes) / CASUALTY

    return Mistakes(
        stayed=stay.sum(axis=0) / CASUALTY,
        went=by_node(go * should_stay),
        wrong_door=by_node(go * ~should_stay),
        held_up=by_node(at_ends.reshape(-1, len(tail))),
    )


def _bits(values: Float[np.ndarray, " episodes"]) -> Int[np.ndarray, "episodes 2"]:
    """Processes exchange 32 bits at a time, and would round a double."""
    return values[:, None].astype(float).view(np.int32)


def _floats(bits: Int[np.ndarray, "episodes 2"]) -> Float[np.ndarray, " episodes"]:
    return np.ascontiguousarray(bits).view(float)[:, 0]


@jax.jit
def _moves(world: World, numbering: Numbering, states: Crowds, requests: Array) -> Moves:
    def one(state: State, requests: Array) -> tuple[Array, Array]:
        return numbering.state(world.layout, state.track.threat.at), episode.moves(world, state, requests)

    return Moves(states.second, *jax.vmap(one, (-1, 0))(states.episodes, requests))  # type: ignore[arg-type]


@quickly_compiled(static_argnames="seconds")
def _paths(world: World, numbering: Numbering, key: Array, numbers: Numbers, seconds: int) -> Array:
    return follow_threat(world, key, numbers, seconds, lambda track: numbering.state(world.layout, track.threat.at))
