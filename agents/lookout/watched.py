"""Planning against a patrol or a random walk that is seen every second, where one person's risks are exact.

They are then worked out for each second up to the horizon, with the tolls of `solvers/markov/tolls.py` on the doors, so
that they take account of the queues beyond the window. Tolls come from mean flows, and miss the rare pile-up in one
room. So a room also charges for each person beyond those that its doors would clear in a few seconds.
"""

import numpy as np
from jaxtyping import Float, Int

from evacgym.core.errors import require_memory
from evacgym.scenario.model import Scenario
from evacgym.solvers.markov import joint, regrets
from evacgym.solvers.markov.chain import make_chain
from evacgym.solvers.markov.tolls import busy_seconds, find_tolls

from .belief import MovingKind, modelled
from .plan import CASUALTY, Planner, cheapest_flow
from .risk import FARTHEST, Moves

_CLEARED_IN, _CROWDING = 5, 0.01  # seconds; and casualties a second, for each person beyond that


class WatchedPlanner(Planner):
    def __init__(self, scenario: Scenario, kind: MovingKind, window: int, haste: float) -> None:
        graph, speed, threat = scenario.building.graph, scenario.crowd.speed, modelled(scenario, kind)
        moves, chain = Moves.of(graph, speed), make_chain(scenario.layout, threat)[1]
        horizon, seconds = scenario.horizon, min(scenario.horizon, FARTHEST)
        size = 12 * seconds * len(chain.initial) * len(moves.tail)
        require_memory("its table of regrets", size, "shorten the horizon")
        problem = joint.make_problem(scenario.layout, chain, threat.seen, threat.deadly)
        busy = busy_seconds(graph, scenario.people.sum(), speed, seconds) if scenario.people.sum() > 1 else 0
        solved = regrets.solve_regrets(problem, range(busy, seconds), haste=haste)
        if busy:
            tolls = find_tolls(problem, scenario.people, busy, seconds, np.zeros(len(graph.tail), bool))
            solved = regrets.solve_regrets(problem, range(busy), solved, tolls=tolls, haste=haste)

        def risks(second: int, states: np.ndarray) -> np.ndarray:
            table = solved.tables[min(second if second < busy else max(busy, seconds - horizon + second), seconds - 1)]
            return table[states] * np.float32((second < horizon) / regrets.CASUALTY)

        super().__init__(graph, moves, chain.steps(), risks, window, horizon)
        roomy = np.ceil(_CLEARED_IN * np.bincount(graph.tail, graph.flow, graph.nodes) / 1000).astype(int)
        self._tight = np.flatnonzero((roomy < np.minimum(graph.capacity, scenario.people.sum())) & ~graph.is_exit)
        self._roomy = roomy[self._tight]

    def _less_the_best(self, risks: Float[np.ndarray, "window moves"]) -> Float[np.ndarray, "window moves"]:
        """The window's own doors are shared out by the flow and charge no toll, so a regret may be negative. Each is
        taken against the best way through the rest of the window instead, which changes no route's rank."""
        moves, inside = self.moves, ~self.graph.is_exit
        best = np.zeros((self.window + moves.seconds.max(), self.graph.nodes))
        for second in reversed(range(self.window)):
            risks[second] += best[second + moves.seconds, moves.head]
            best[second] = risks[second, moves.options].min(axis=0) * inside
        return np.where(inside[moves.tail], risks - best[: self.window, moves.tail], moves.tail != moves.head)

    def _flow(self, regrets: np.ndarray, limits: np.ndarray, people: np.ndarray) -> Int[np.ndarray, "window moves"]:
        """A tight node gets a second stay, for the first few, and its own stay costs more."""
        tight, count = self._tight, len(self.moves.tail)
        both = np.append(np.arange(count), tight)
        costs, limits = regrets[:, both], limits[:, both]
        costs[:, tight] += round(_CROWDING * CASUALTY)
        limits[:, tight] -= self._roomy
        limits[:, count:] = self._roomy
        moves = Moves(*(each[both] for each in self.moves[:3]), options=self.moves.options)  # type: ignore[misc]
        return cheapest_flow(moves, costs, limits, people)[:, :count]
