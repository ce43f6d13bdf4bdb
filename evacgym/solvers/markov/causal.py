"""The causal bound: the fewest casualties, on average, for a policy that cannot see the future.

Any such policy's expected casualties are its people's values at second 0, plus the regrets of the moves that they
really make. The least total regret that the doors allow along an episode's threat path is a minimum-cost flow, so its
mean gives a bound (information relaxation with a penalty: Brown, Smith and Sun 2010).

The flow gives each direction an edge's whole allowance and drops the nodes' capacities, and people in it may always
stay, or wait before a node that can be full. So it holds whatever people do under any behaviour, jam or sightings. It
ends with the tolls; no regret after that is negative.
"""

import jax
import numpy as np
from jaxtyping import Float, Int

from evacgym.building.graph import UNLIMITED
from evacgym.solvers.flows.layered import Links, least_cost
from evacgym.solvers.markov.joint import Problem, can_be_full
from evacgym.solvers.markov.regrets import CASUALTY, Regrets, solve_regrets
from evacgym.solvers.markov.tolls import allowances, find_tolls, state_chances


def solve_alone(problem: Problem, people: np.ndarray, seconds: range, later: Regrets | None = None) -> Regrets:
    """With no tolls."""
    return solve_regrets(problem, seconds, later, held_up=can_be_full(problem.layout, people.sum()))


class Causal:
    """`plain` are the regrets of one person alone, and `tolled` those that the bound adds up."""

    def __init__(self, problem: Problem, people: Int[np.ndarray, " nodes"], seconds: int, horizon: int) -> None:
        self.problem = problem
        self.people, self.seconds, self.held_up = people, seconds, can_be_full(problem.layout, people.sum())
        self._doors = allowances(problem.layout, seconds)
        tolls = find_tolls(problem, people, seconds, horizon, self.held_up)
        later = solve_alone(problem, people, range(seconds, horizon))
        self.plain = solve_alone(problem, people, range(seconds), later)
        self.tolled = solve_regrets(problem, range(seconds), later, tolls=tolls, held_up=self.held_up)

        # Regrets leave out the tolls paid. Adding those of full doors, less their mean, takes out most of the noise.
        chances = state_chances(problem, seconds)
        self._rent = np.einsum("ktsa,kta->ts", tolls, self._doors, dtype=float)
        self._start = chances[0] @ self.tolled.values[:, : len(people)] @ people - np.vdot(chances, self._rent)

    def casualties(
        self, paths: Int[np.ndarray, "episodes seconds"], regrets: np.ndarray
    ) -> Float[np.ndarray, " episodes"]:
        """Unbiased estimates, from the threat's states and the sums of the `tolled` regrets."""
        return self._start + self._rent[np.arange(self.seconds), paths].sum(axis=1) + regrets / CASUALTY

    def least_regret(self, path: Int[np.ndarray, " seconds"]) -> int:
        """Vertices are the nodes at the start of each second, and the ends of the arcs as it closes."""
        problem, seconds = self.problem, self.seconds
        layout = jax.device_get(problem.layout)
        nodes, arcs, t = len(self.people), len(layout.tail), np.arange(seconds)[:, None]
        costs = np.array([table[state] for table, state in zip(self.tolled.tables, path, strict=False)])
        ends = np.pad(problem.ends[path], ((0, layout.walk.max()), (0, 0)), constant_values=True)
        done = np.zeros((seconds, arcs), bool)
        for step in range(layout.walk.max()):
            done |= ends[t + step, np.minimum(problem.first + step, problem.last)] & (step < layout.walk)

        sink = seconds * (nodes + arcs)
        at_node, at_end, due = np.arange(nodes), nodes + np.arange(arcs), t + layout.walk - 1

        def vertex(second: np.ndarray, place: np.ndarray, over: np.ndarray | bool = False) -> np.ndarray:
            return np.where(over | (second >= seconds), sink, second * (nodes + arcs) + place)

        arrival = np.where(self.held_up, vertex(due, at_end, done), vertex(due + 1, layout.head, done))
        tail = vertex(t, np.concatenate([at_node, layout.tail, at_end, at_end]))
        head = np.hstack(
            [
                vertex(t + 1, at_node, ends[:seconds, :nodes]),
                arrival,
                vertex(t + 1, layout.head),
                vertex(t + 1, at_end, ends[t + 1, problem.last]),
            ]
        )
        free = np.full((seconds, max(nodes, arcs)), UNLIMITED)
        limits = np.hstack([free[:, :nodes], *self._doors, free[:, :arcs]])
        links = Links(tail, head, costs.astype(np.int64), limits)
        return least_cost(links, (np.s_[: nodes + arcs], np.s_[nodes + arcs :]), self.people, sink)
