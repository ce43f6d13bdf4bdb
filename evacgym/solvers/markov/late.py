"""The optimum for one person whose sightings of a Markov threat come every k seconds, and arrive d seconds late.

That is the same as seeing the threat at once, and having to fix one's moves d seconds ahead. So when a sighting is
taken, the state is the threat's and the path of d seconds to which the person is bound. They choose its next k moves:

    W(s, y₀ … y_d−1) = max over y_d … y_d+k−1 of U(s, y₀ … y_d+k−1)
    U(s, y₀ y₁ …) = reward(s, y₀) + lives(s, y₀) · Σ P(s'|s) · U(s', y₁ …)

where U of a path of d seconds is W at the next sighting.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from evacgym.building.graph import EXIT, allowance
from evacgym.core.errors import InputError, require_memory
from evacgym.solvers.markov.joint import Problem

Values = Float[np.ndarray, "paths states"]

_MOST_CELLS = 5e7  # values of one second. An episode's take some minutes at this size.


class Links(NamedTuple):
    """Each way to spend a second, in the order of the places at which it begins."""

    begins: Int[np.ndarray, " links"]
    arc: Int[np.ndarray, " links"]  # along which it sets off, or −1
    spent: Int[np.ndarray, " links"]  # the place
    action: Int[np.ndarray, " links"]

    @classmethod
    def of(cls, problem: Problem) -> "Links":
        layout = problem.layout
        inside = (layout.kind >= 0) & (layout.kind != EXIT)
        arcs = np.flatnonzero(inside[layout.tail] & (layout.flow > 0))
        going_on = np.union1d(np.flatnonzero(layout.kind >= 0), problem.then[len(inside) :])
        begins = np.append(going_on, layout.tail[arcs])
        arc = np.append(np.full(len(going_on), -1), arcs)
        spent = np.append(going_on, problem.first[arcs])
        action = np.append(np.zeros_like(going_on), layout.action[arcs])
        order = np.argsort(begins, kind="stable")
        return cls(begins[order], arc[order], spent[order], action[order])


class Paths(NamedTuple):
    """All those of one length. Any that begin alike stand together."""

    links: Int[np.ndarray, "paths seconds"]
    beginning: Int[np.ndarray, " paths"]  # among those of a second less: itself without its last link
    rest: Int[np.ndarray, " paths"]  # the same, without its first


class Late:
    def __init__(self, problem: Problem, horizon: int, every: int, delay: int) -> None:
        self.problem, self.horizon, self.every, self.delay = problem, horizon, every, delay
        self.links = links = Links.of(problem)
        self._steps = problem.chain.steps()
        self.reward, self.lives = problem.reward.T[links.spent], ~problem.ends.T[links.spent]
        self.paths = self._all_paths()
        self.longest = self.paths[-1].links

        # Of each longest path, that of d seconds with which it begins, and that with which it ends.
        self._bound_to = self.leaves = np.arange(len(self.longest))
        for paths in self.paths[: delay - 1 : -1]:
            self._bound_to, self.leaves = paths.beginning[self._bound_to], paths.rest[self.leaves]
        self.first_choice = np.flatnonzero(np.diff(self._bound_to, prepend=-1))  # of each path of d seconds
        self._choices = np.diff(self.first_choice, append=len(self.longest))

    def _all_paths(self) -> list[Paths]:
        """Of 1 second, 2 seconds, and so on."""
        links, states = self.links, len(self.problem.reward)
        ends = np.take(self.problem.then, links.spent)
        first_next, next_count = np.searchsorted(links.begins, ends), np.bincount(links.begins)[ends]
        found = [Paths(np.arange(len(ends), dtype=np.int32)[:, None], links.begins, ends)]
        longer_from = np.searchsorted(links.begins, np.arange(len(self.problem.then)))
        for seconds in range(2, self.delay + self.every + 1):
            shorter = found[-1]
            counts = next_count[shorter.links[:, -1]]
            if counts.sum() * (states + seconds) > _MOST_CELLS:
                raise InputError(
                    f"sightings every {self.every} s and {self.delay} s late leave too many paths for an exact answer; "
                    f"in this building the two may add up to {seconds - 1} s"
                )
            beginning, firsts = np.arange(len(counts)).repeat(counts), counts.cumsum() - counts
            option = np.arange(len(beginning)) - firsts[beginning]
            last = first_next[shorter.links[beginning, -1]] + option
            rest = longer_from[shorter.rest[beginning]] + option
            found.append(Paths(np.column_stack([shorter.links[beginning], last]).astype(np.int32), beginning, rest))
            longer_from = firsts
        return found

    def is_open(self, second: int, links: Int[np.ndarray, " paths"]) -> Bool[np.ndarray, " paths"]:
        arc = self.links.arc[links]
        return (arc < 0) | (allowance(self.problem.layout.flow[arc], second) > 0)

    def solve(self, start: Float[np.ndarray, " nodes"]) -> "Plans":
        states, forks = len(self.problem.reward), np.flatnonzero(self._choices > 1)
        sightings, kind = range(0, self.horizon, self.every), np.min_scalar_type(self._choices.max())
        size = len(sightings) * len(forks) * states * kind.itemsize
        require_memory("the optimal plans", size, "shorten the horizon or the delay")
        chosen = np.zeros((len(sightings), len(forks), states), kind)
        values = np.zeros((len(self.first_choice), states), np.float32)
        for taken, plan in zip(reversed(sightings), chosen[::-1], strict=True):
            for ahead in reversed(range(self.every)):
                values = self._a_second_sooner(values, taken + ahead, self.paths[-1 - ahead])
            values = self._best(values, taken, forks, plan)

        bound = self.paths[self.delay - 1].links
        for second in range(self.delay):
            values[~self.is_open(second, bound[:, second])] = -np.inf
        opening = np.zeros((len(start), states), int)
        for node in np.flatnonzero(start):
            [own] = np.nonzero(self.links.begins[bound[:, 0]] == node)
            opening[node] = own[values[own].argmax(axis=0)]
        at_nodes = np.where(start[:, None] > 0, np.take_along_axis(values, opening, axis=0), 0)
        initial = self.problem.chain.initial.astype(float)
        return Plans(self, float(start @ at_nodes @ initial / initial.sum()), opening, forks, chosen)

    def _a_second_sooner(self, later: Values, second: int, paths: Paths) -> Values:
        """U of these paths, from that of their rests."""
        first = paths.links[:, 0]
        values = np.ascontiguousarray((self._steps @ later.T).T)[paths.rest]
        values *= self.lives[first]
        if second < self.horizon:
            values += self.reward[first]
        return values

    def _best(self, values: Values, taken: int, forks: np.ndarray, plan: Int[np.ndarray, "forks states"]) -> Values:
        """W from U. It fills in the plan."""
        for ahead in range(self.delay, self.delay + self.every):
            values[~self.is_open(taken + ahead, self.longest[:, ahead])] = -np.inf
        top = values[self.first_choice]  # to stay throughout, which no door can forbid
        for option in range(1, self._choices.max()):
            [rows] = np.nonzero(self._choices[forks] > option)
            offered, held = values[self.first_choice[forks[rows]] + option], top[forks[rows]]
            plan[rows] = np.where(offered > held, option, plan[rows])
            top[forks[rows]] = np.maximum(offered, held)
        return top


class Plans(NamedTuple):
    """A plan is one of the longest paths. It runs from the second in which the latest sighting was taken."""

    late: Late
    value: float
    opening: Int[np.ndarray, "nodes states"]  # the first path of d seconds
    forks: Int[np.ndarray, " forks"]  # the paths of d seconds that can go on in several ways
    chosen: Int[np.ndarray, "sightings forks states"]

    def first(self, node: np.ndarray, state: np.ndarray) -> Int[np.ndarray, " people"]:
        return self._going_on(self.opening[node, state], np.zeros_like(node), state)

    def next(self, plan: np.ndarray, taken: np.ndarray, state: np.ndarray) -> Int[np.ndarray, " people"]:
        return self._going_on(self.late.leaves[plan], taken, state)

    def action(self, plan: np.ndarray, age: np.ndarray) -> Int[np.ndarray, " people"]:
        return self.late.links.action[self.late.longest[plan, age]]

    def _going_on(self, bound_to: np.ndarray, taken: np.ndarray, state: np.ndarray) -> Int[np.ndarray, " people"]:
        fork = self.forks.searchsorted(bound_to).clip(max=len(self.forks) - 1)
        option = self.chosen[taken // self.late.every, fork, state] * (self.forks[fork] == bound_to)
        return self.late.first_choice[bound_to] + option
