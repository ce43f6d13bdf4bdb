"""Exact answers for one person whose sightings of a Markov threat come every k seconds, and arrive d seconds late.

That is the same as seeing the threat at once, and having to fix one's moves d seconds ahead. So when a sighting is
taken, the state is the threat's and the path of d seconds to which the person is bound. They choose its next k moves:

    W(s, y₀ … y_d−1) = max over y_d … y_d+k−1 of U(s, y₀ … y_d+k−1)
    U(s, y₀ y₁ …) = reward(s, y₀) + lives(s, y₀) · Σ P(s'|s) · U(s', y₁ …)

where U of a path of d seconds is W at the next sighting.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from evacgym.building.graph import EXIT, allowance
from evacgym.core.errors import InputError, require_memory
from evacgym.solvers.markov.forward import Chooser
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
        self._reward, self._lives = problem.reward.T[links.spent], ~problem.ends.T[links.spent]
        self._paths = self._all_paths()
        self.longest = self._paths[-1].links

        # Of each longest path, that of d seconds with which it begins, and that with which it ends.
        self._bound_to = self.leaves = np.arange(len(self.longest))
        for paths in self._paths[: delay - 1 : -1]:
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

    def _is_open(self, second: int, links: Int[np.ndarray, " paths"]) -> Bool[np.ndarray, " paths"]:
        arc = self.links.arc[links]
        return (arc < 0) | (allowance(self.problem.layout.flow[arc], second) > 0)

    def _backward(self, choose: Callable[[int, Values], Values]) -> Values:
        """W at second 0. Given the second in which a sighting is taken, and U, `choose` gives W."""
        values = np.zeros((len(self.first_choice), len(self.problem.reward)), np.float32)
        for taken in reversed(range(0, self.horizon, self.every)):
            for second, paths in zip(range(taken + self.every - 1, -1, -1), self._paths[self.delay :], strict=False):
                values = np.ascontiguousarray((self._steps @ values.T).T)[paths.rest]
                values *= self._lives[paths.links[:, 0]]
                if second < self.horizon:
                    values += self._reward[paths.links[:, 0]]
            values = choose(taken, values)
        return values

    def _from_a_reset(self, values: Float[np.ndarray, "nodes states"], start: Float[np.ndarray, " nodes"]) -> float:
        initial = self.problem.chain.initial.astype(float)
        return float(start @ values @ initial / initial.sum())

    def solve(self, start: Float[np.ndarray, " nodes"]) -> "Plans":
        states, forks = len(self.problem.reward), np.flatnonzero(self._choices > 1)
        shape, kind = (-(-self.horizon // self.every), len(forks), states), np.min_scalar_type(self._choices.max())
        require_memory("the optimal plans", int(np.prod(shape)) * kind.itemsize, "shorten the horizon or the delay")
        chosen = np.zeros(shape, kind)

        def best(taken: int, values: Values) -> Values:
            for ahead in range(self.delay, self.delay + self.every):
                values[~self._is_open(taken + ahead, self.longest[:, ahead])] = -np.inf
            top = values[self.first_choice]  # to stay throughout, which no door can forbid
            for option in range(1, self._choices.max()):
                [rows] = np.nonzero(self._choices[forks] > option)
                offered, held = values[self.first_choice[forks[rows]] + option], top[forks[rows]]
                plan = chosen[taken // self.every]
                plan[rows] = np.where(offered > held, option, plan[rows])
                top[forks[rows]] = np.maximum(offered, held)
            return top

        values, bound = self._backward(best), self._paths[self.delay - 1].links
        for second in range(self.delay):
            values[~self._is_open(second, bound[:, second])] = -np.inf
        opening = np.zeros((len(start), states), int)
        for node in np.flatnonzero(start):
            [own] = np.nonzero(self.links.begins[bound[:, 0]] == node)
            opening[node] = own[values[own].argmax(axis=0)]
        at_nodes = np.where(start[:, None] > 0, np.take_along_axis(values, opening, axis=0), 0)
        return Plans(self, self._from_a_reset(at_nodes, start), opening, forks, chosen)

    def evaluate(self, start: Float[np.ndarray, " nodes"], choose: Chooser, reads_clock: bool) -> float:
        """The return of a policy that goes by the latest sighting to have arrived."""
        period = self.delay + self.every
        asked = [self._ask(choose, second) for second in range(self.horizon if reads_clock else period)]

        def chances(second: int, links: Int[np.ndarray, " paths"]) -> Values:
            age = second if second < period else self.delay + (second - self.delay) % self.every
            return self._by_link(second, asked[min(second, self.horizon - 1) if reads_clock else age])[links]

        def mean(taken: int, values: Values) -> Values:
            for ahead in range(self.delay, period):
                values *= chances(taken + ahead, self.longest[:, ahead])
            total = values[self.first_choice]
            for option in range(1, self._choices.max()):
                [rows] = np.nonzero(self._choices > option)
                total[rows] += values[self.first_choice[rows] + option]
            return total

        values, bound = self._backward(mean), self._paths[self.delay - 1].links
        for second in range(self.delay):
            values *= chances(second, bound[:, second])
        begins_at = self.links.begins[bound[:, 0]] == np.arange(len(start))[:, None]
        return self._from_a_reset(begins_at @ values.astype(float), start)

    def _ask(self, choose: Chooser, second: int) -> Values:
        """The chance of asking for each link, by the state sighted. A walker has no choice."""
        layout, links, states = self.problem.layout, self.links, len(self.problem.reward)
        nodes = np.flatnonzero((layout.kind >= 0) & (layout.kind != EXIT))
        answers = choose(second, np.tile(np.arange(states), len(nodes)), nodes.repeat(states))
        [doors] = np.nonzero(links.arc >= 0)
        chances = np.ones((len(links.arc), states), np.float32)
        by_node = answers.reshape(len(nodes), states, -1)
        chances[doors] = by_node[nodes.searchsorted(links.begins[doors]), :, links.action[doors]]
        return chances

    def _by_link(self, second: int, asked: Values) -> Values:
        """The chance of taking each link. Whoever takes no open door stays."""
        links = self.links
        going = asked * ((links.arc >= 0) & self._is_open(second, np.arange(len(asked))))[:, None]
        [stays] = np.nonzero(links.arc < 0)
        going[stays] = 1 - np.add.reduceat(going, stays)
        return going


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
