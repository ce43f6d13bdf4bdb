"""A replay's seconds, as marks on the floor plan. The page and the GIF both draw these."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from evacgym.building.drawing.floor_plan import between_floors, plan_of
from evacgym.rollout.trace import Trace
from evacgym.scenario.model import Scenario

TOTALS = ("casualties", "escaped", "inside", "exposure")


class Crowds(NamedTuple):
    """A dot for the people standing at each node, and one for those walking each arc."""

    points: Float[np.ndarray, "dots 2"]
    counts: Int[np.ndarray, " dots"]


class Danger(NamedTuple):
    points: Float[np.ndarray, "threats 2"]
    seen: Int[np.ndarray, " seen"]  # node numbers, as are the rest
    deadly: Int[np.ndarray, " deadly"]
    sighted: int  # where policies last saw a threat that walks, or −1


class Frames:
    def __init__(
        self, scenario: Scenario, traces: dict[str, Trace], regret: dict[str, np.ndarray] | None = None
    ) -> None:
        self.regret = regret or {}
        self.scenario, self.traces, self.graph = scenario, traces, scenario.building.graph
        self.longest = max(traces.values(), key=lambda each: each.casualties.size)
        self.seconds, plan = self.longest.casualties.size - 1, plan_of(self.graph)
        self.points, self.walk = plan.points, self.graph.walk(scenario.crowd.speed)
        self.along = plan.points[self.graph.head] - plan.points[self.graph.tail]
        length = np.linalg.norm(self.along, axis=1, keepdims=True) + 1e-12
        # Whoever takes the stairs is drawn near the floor they left, not in the space between the floors.
        self.along *= np.where(between_floors(self.graph).repeat(2)[:, None], np.minimum(1, plan.gap / length), 1)

    def totals(self, policy: str) -> Int[np.ndarray, "seconds 4"]:
        """Casualties, escaped, inside and exposure, at the start of every second and at the end."""
        played = self.traces[policy]
        inside = self.scenario.people.sum() - played.casualties - played.escaped
        rows = np.concatenate([played.casualties, played.escaped, inside, played.exposure]).T
        return np.pad(rows, [(0, self.seconds + 1 - len(rows)), (0, 0)], mode="edge")

    def regrets(self, policy: str) -> list[tuple[int, int, float]]:
        """The second, the node and the casualties added, wherever moves added any."""
        regret = self.regret.get(policy, np.zeros((0, 0)))
        return [(second, node, float(regret[second, node])) for second, node in np.argwhere(regret > 0).tolist()]

    def crowds(self, policy: str, second: int) -> Crowds:
        view = self.traces[policy].view
        second = min(second, view.second.size - 1)
        standing, walking = np.asarray(view.standing[0, second]), np.asarray(view.walking[0, second])
        nodes, arcs = np.flatnonzero(standing), np.flatnonzero(walking.any(axis=0))
        walkers = walking[:, arcs].sum(axis=0)
        left = np.arange(1, len(walking) + 1) @ walking[:, arcs] / walkers  # mean seconds to go
        # Kept off the ends of the arc, where they would hide those who stand.
        on_arcs = self._on(arcs, 0.3 + 0.5 * (1 - left / self.walk[arcs]))
        points, counts = np.concatenate([self.points[nodes], on_arcs]), np.concatenate([standing[nodes], walkers])
        order = np.argsort(counts, kind="stable")  # where dots overlap, the larger number can be read
        return Crowds(points[order], counts[order])

    def danger(self, second: int) -> Danger:
        played = self.longest
        at, sighted = played.threat, int(played.view.sighting.node[0, second])
        node, arc, elapsed = (int(each[0, second]) for each in (at.node, at.arc, at.elapsed))
        if at.nodes is not None:
            points, sighted = self.points[np.flatnonzero(at.nodes[0, second])], -1
        elif arc >= 0:
            points = self._on(np.array([arc]), np.array([elapsed * 1000 / self.graph.time[arc]]))
        else:
            points = self.points[[node] if node >= 0 else []]
        return Danger(points, np.flatnonzero(played.seen[0, second]), np.flatnonzero(played.deadly[0, second]), sighted)

    def _on(self, arcs: np.ndarray, share: np.ndarray) -> np.ndarray:
        return self.points[self.graph.tail[arcs]] + self.along[arcs] * share[:, None]
