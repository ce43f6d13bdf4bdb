"""The exact optimum for one person who sees a Markov threat every k seconds.

Between sightings the person learns only that they are alive, so within an interval a policy is a path. Going back
through an interval, each path from each place has a vector: its value for every state of the threat. At the sighting
the state is known, and each takes the path that is best for it. Those values end the interval before.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from evacgym.building.graph import EXIT, allowance
from evacgym.core.errors import InputError, require_memory
from evacgym.solvers.markov.joint import Problem

_HELD = 2**24  # numbers in the vectors of one second, beyond which paths are followed a few at a time
_MOST_WORK = 2e11  # numbers in all the vectors, which take several minutes


class Paths(NamedTuple):
    """Some of those from one place to the end of an interval."""

    values: Float[np.ndarray, "states paths"]
    actions: Int[np.ndarray, "paths seconds"]


class Glimpses:
    """`values` are those of second 0. A plan is by the state sighted, the place at that time, and the seconds since."""

    values: Float[np.ndarray, "states places"]
    plans: Int[np.ndarray, "intervals states places every"]

    def __init__(self, problem: Problem, horizon: int, every: int) -> None:
        self.problem = problem
        layout, (states, places), every = problem.layout, problem.reward.shape, min(every, horizon)
        _require_time(problem, horizon, every)
        starts, kind = range(0, horizon, every), np.min_scalar_type(layout.arcs.shape[1])
        size = len(starts) * every * states * places * kind.itemsize
        require_memory("the optimal plans", size, "shorten the horizon or use a smaller building")

        self._steps, self._exits = problem.chain.steps(), np.flatnonzero(layout.kind == EXIT).tolist()
        self._reward, self._lives = problem.reward.T[..., None].copy(), (~problem.ends.T[..., None]).astype(np.float32)
        self._open = allowance(layout.flow, np.arange(horizon)[:, None]) > 0
        self._before = _ways_in(problem)
        self.plans = np.zeros((len(starts), states, places, every), kind)
        self.values = np.zeros((states, places), np.float32)
        for start, plan in zip(reversed(starts), self.plans[::-1], strict=True):
            self._interval(start, min(start + every, horizon), plan)

    def _interval(self, start: int, end: int, plan: np.ndarray) -> None:
        later, best = self.values, np.full_like(self.values.T, -np.inf, order="C")

        def follow(second: int, place: int, paths: Paths) -> None:
            """Take paths from `place` in `second` back to the sighting, and keep those that are best so far."""
            if second > start + 1:
                for before, longer in self._back(second, place, paths):
                    follow(second - 1, before, longer)
                return
            expected = self._steps @ paths.values
            choice = expected.argmax(axis=1)
            top = np.take_along_axis(expected, choice[:, None], axis=1)
            for before, action, values in self._spend(start, place, top):
                [better] = (values[:, 0] > best[before]).nonzero()
                best[before, better], plan[better, before, 0] = values[better, 0], action
                plan[better, before, 1 : end - start] = paths.actions[choice[better]]

        def ending(second: int, values: np.ndarray) -> Paths:
            return Paths(values[:, None], np.zeros((1, end - second), plan.dtype))

        second, held = end, {place: ending(end, later[:, place]) for place in self._before}
        nothing = np.zeros(len(later), np.float32)
        while second > start + 1 and sum(each.values.size + each.actions.size for each in held.values()) < _HELD:
            found = defaultdict(list)
            for place, paths in held.items():
                for before, longer in self._back(second, place, paths):
                    found[before].append(longer)
            second -= 1
            held = {place: _joined(some) for place, some in found.items()}
            held |= {door: ending(second, nothing) for door in self._exits}
        for place, paths in held.items():
            follow(second, place, paths)
        for sooner in range(start + 1, second):
            for door in self._exits:
                follow(sooner, door, ending(sooner, nothing))
        self.values = np.where(np.isfinite(best), best, 0).T

    def _back(self, second: int, place: int, paths: Paths) -> Iterator[tuple[int, Paths]]:
        """The same paths, begun a second sooner in each way that leads to `place`."""
        for before, action, values in self._spend(second - 1, place, self._steps @ paths.values):
            actions = np.empty((len(paths.actions), paths.actions.shape[1] + 1), paths.actions.dtype)
            actions[:, 0], actions[:, 1:] = action, paths.actions
            yield before, Paths(values, actions)

    def _spend(self, second: int, place: int, expected: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
        for before, arc, spent in self._before.get(place, ()):
            if arc < 0 or self._open[second, arc]:
                values = expected * self._lives[spent]
                values += self._reward[spent]
                yield before, 0 if arc < 0 else int(self.problem.layout.action[arc]), values


def _joined(some: list[Paths]) -> Paths:
    if len(some) == 1:
        return some[0]
    return Paths(np.hstack([each.values for each in some]), np.vstack([each.actions for each in some]))


def _ways_in(problem: Problem) -> dict[int, list[tuple[int, int, int]]]:
    """For each place, where one may have been a second sooner, the arc then taken or −1, and where it was spent."""
    layout, then, ways = problem.layout, problem.then.tolist(), defaultdict(list)
    inside = (layout.kind >= 0) & (layout.kind != EXIT)
    for node in np.flatnonzero(inside).tolist():
        ways[node].append((node, -1, node))
    for arc in np.flatnonzero(inside[layout.tail] & (layout.flow > 0)).tolist():
        first, last = int(problem.first[arc]), int(problem.last[arc])
        ways[then[first]].append((int(layout.tail[arc]), arc, first))
        for place in range(first + (then[first] != first), last + 1):
            ways[then[place]].append((place, -1, place))
    return dict(ways)


def _require_time(problem: Problem, horizon: int, every: int) -> None:
    """Count the paths before making any."""
    later, sooner = np.array(
        [(place, way[0]) for place, ways in _ways_in(problem).items() for way in ways] or [(0, 0)]
    ).T
    paths, work = np.ones(len(problem.then)), 0.0
    for seconds in range(2, every + 1):
        paths = np.maximum(np.bincount(sooner, paths[later], len(paths)), 1)
        work += paths.sum() * (len(problem.reward) + seconds)
        if work * horizon / seconds > _MOST_WORK:
            raise InputError(
                f"sightings every {every} s leave too many paths between them for an exact optimum; in this building "
                f"the limit is every {seconds - 1} s, or more with a shorter horizon"
            )
