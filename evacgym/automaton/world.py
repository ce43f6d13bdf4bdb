"""From a scenario to the arrays that the automaton runs on."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from evacgym.automaton.coarse import Coarse, coarsen
from evacgym.automaton.field import destinations, static_rise
from evacgym.automaton.rules import CASUALTY, INSIDE, SAVED, Floor
from evacgym.core.errors import InputError, require_memory
from evacgym.scenario.model import Scenario
from evacgym.sim.layout import pad, scalar


class Start(NamedTuple):
    """What is drawn at the start of an episode."""

    people: Int[np.ndarray, " people"]
    hidden_exits: Int[np.ndarray, " exits"]


class CellWorld:
    """A scenario seen as cells: each node holds one person, and each edge takes one step."""

    def __init__(self, scenario: Scenario) -> None:
        self.building, self.graph, self.settings = scenario.building, scenario.building.graph, scenario.cells
        graph = self.graph
        require_memory(
            "the table of moves", 1024 * graph.nodes * (graph.degree.max() + 1), "give no cell so many edges"
        )
        self.threats = self._threats(scenario)
        reach = scenario.threat.reach if self.threats.size else 0
        self.deadly = graph.distances(self.threats, np.ones_like(graph.tail), nearest=True, limit=reach) <= reach
        self._free = np.flatnonzero(~graph.is_exit)
        self._listed = self._people(scenario)
        self.people = self.settings.people or len(self._listed)
        self._usual = self._floor(graph.is_exit)
        if scenario.behaviour.kind != "comply" or scenario.blocking or scenario.crowd.speed != 1:
            raise self._refusal("the automaton has its own ways and pace; remove behaviour, blocking and crowd.speed")

    def draw(self, seed: int, episode: int) -> Start:
        """People come from one end of a shuffle and hidden exits from the other, so neither moves the other."""
        order = np.random.default_rng([seed, episode]).permutation(self._free)
        people = order[: self.people] if self.settings.people else self._listed
        empty = order[~np.isin(order, people) & ~self.deadly[order]]
        if (wanted := self.settings.hidden_exits) > len(empty):
            raise self._refusal(f"{wanted} hidden exits do not fit in {len(empty)} safe, empty cells; ask for fewer")
        return Start(people, empty[::-1][:wanted])

    def floor(self, start: Start) -> Floor:
        return self._floor(self._exits(start)) if start.hidden_exits.size else self._usual

    def coarse(self, start: Start) -> Coarse:
        graph, exits = self.graph, self._exits(start)
        if not (exits[graph.head] & ~self.deadly[graph.head] & ~self.deadly[graph.tail]).any():
            raise self._refusal("the threats close every exit, so personnel have no plan to give; lower threat.reach")
        return coarsen(self.building, self.settings.zone, exits, self.deadly)

    def _exits(self, start: Start) -> Bool[np.ndarray, " cells"]:
        return self.graph.is_exit | np.isin(np.arange(self.graph.nodes), start.hidden_exits)

    def _floor(self, exits: Bool[np.ndarray, " cells"]) -> Floor:
        graph, settings = self.graph, self.settings
        fear = settings.fear if self.threats.size else 0
        rise = static_rise(graph, np.ones_like(graph.tail), exits, self.deadly, fear)
        if not settings.staying:
            rise[:, 0] = -np.inf
        return Floor(
            to=pad(destinations(graph)),
            pull=pad(settings.strength * rise),
            fate=pad(np.select([self.deadly, exits], [CASUALTY, SAVED], INSIDE).astype(np.int8)),
            herding=scalar(settings.strength * settings.beta),
            decay=scalar(settings.decay),
            marks=pad(np.array([1.0, 0] if settings.trail == "footprints" else [-1.0, 1])),
        )

    def _threats(self, scenario: Scenario) -> Int[np.ndarray, " threats"]:
        """A scenario that says nothing of its threat, as a building alone does, is a drill."""
        threat = scenario.threat
        if threat.kind not in ("static", "none") and threat.model_fields_set - {"reach"}:
            raise self._refusal(
                f"the automaton's threats stand still, and this one is {threat.kind}; "
                "set threat='{kind: static, nodes: [...]}' or threat='{kind: none}'"
            )
        return threat.held(self.graph)

    def _people(self, scenario: Scenario) -> Int[np.ndarray, " people"]:
        if scattered := self.settings.people:
            if scattered > len(self._free):
                raise self._refusal(
                    f"cells.people: {scattered:,} people do not fit in {len(self._free):,} cells; use fewer"
                )
            return np.zeros(0, int)
        counts, mend = scenario.people, "scatter N people with cells.people=N"
        if not counts.any():
            raise self._refusal(f"nobody is in it; mark some people, or {mend}")
        if counts.max() > 1:
            node = int(np.argmax(counts > 1))
            raise self._refusal(
                f"nodes[{node}]: {counts[node]} people start in {self.graph.ids[node]!r}, but a cell holds one "
                f"({counts.sum():,} people, {len(self._free):,} cells); put one in each, or {mend}"
            )
        return np.flatnonzero(counts)

    def _refusal(self, message: str) -> InputError:
        return InputError(f"{self.building.name}: {message}")
