"""A scenario: a building, a crowd, a threat, and the means of sighting it."""

import bisect
import itertools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jaxtyping import Int
from pydantic import Field, PrivateAttr, model_validator

from evacgym.building.graph import HALL
from evacgym.building.model import Building
from evacgym.building.parts import MAX_PEOPLE, MAX_SECONDS
from evacgym.core import registry
from evacgym.core.errors import unknown
from evacgym.core.schema import Format, Watched, Whole
from evacgym.scenario.cell_settings import CellSettings
from evacgym.scenario.settings import (
    BehaviourSettings,
    BlockingSettings,
    CrowdSettings,
    SightingSettings,
    ThreatSettings,
)

if TYPE_CHECKING:
    from evacgym.sim.layout import Layout


Key = tuple[str, ...]  # the steps to one setting


def are_unsaid(sightings: object) -> bool:
    """Whether a saved scenario takes the default sightings, which cameras would replace and not add to."""
    return isinstance(sightings, dict) and sightings | {"delay": 0} == {"every": 10, "cameras": None, "delay": 0}


@dataclass(frozen=True)
class Origin:
    """Where a scenario's settings came from. It plays no part in whether two scenarios are equal."""

    bundled: dict[Key, Any] = field(default_factory=dict, compare=False)
    overridden: frozenset[Key] = field(default=frozenset(), compare=False)


class Scenario(Watched):
    """A building and what happens in it, with the keys of a scenario's file.

    It is frozen. `load_scenario` makes one, and makes a changed copy when it is given overrides.

    Attributes:
        format: The version of the file's format.
        building: The `Building`. A file may give its name, its path, or the settings for reading it.
        horizon: The most seconds that an episode lasts, up to 3,600. Whoever is still inside then is safe.
        crowd: The `CrowdSettings`.
        threat: The `ThreatSettings`.
        sightings: The `SightingSettings`.
        behaviour: The `BehaviourSettings`.
        blocking: The `BlockingSettings`, under which doors can jam. By default none does, and `{}` lets them.
        policies: The settings of policies by their names, as in `{natural: {threshold: 5}}`.
        cells: The `CellSettings` of the cellular automaton.
    """

    format: Format = 1
    building: Building
    horizon: Whole = Field(default=300, ge=1, le=MAX_SECONDS)
    crowd: CrowdSettings = CrowdSettings()
    threat: ThreatSettings = ThreatSettings()
    sightings: SightingSettings = SightingSettings()
    behaviour: BehaviourSettings = BehaviourSettings()
    blocking: BlockingSettings | None = None
    policies: dict[str, dict[str, Any]] = Field(default_factory=dict)
    cells: CellSettings = CellSettings()
    _origin: Origin = PrivateAttr(Origin())

    @property
    def people(self) -> Int[np.ndarray, " nodes"]:
        """How many start at each node."""
        graph, start = self.building.graph, self._start
        if start == "building":
            return np.array([node.people for node in self.building.nodes])
        chosen = graph.is_room | ((graph.kind == HALL) & (start == "rooms-and-halls"))
        if self.crowd.people is None:
            return self.crowd.per_node * chosen
        return _spread(self.crowd.people, graph.capacity * chosen)

    @property
    def layout(self) -> "Layout":
        """The building as JAX arrays at the crowd's speed, as `follow` takes it. A policy may keep it in its memory."""
        from evacgym.sim.layout import make_layout

        return make_layout(self.building.graph, self.crowd.speed)

    def _policy_settings(self, name: str) -> dict[str, Any]:
        """For the library, whose policies note their own reads. Whoever reads `policies` may have used any of it."""
        return dict(self)["policies"].get(name, {})

    def briefing(self) -> "Scenario":
        """Give the scenario as policies get it, without the threat's route or first target."""
        return self.model_copy(update={"threat": self.threat.model_copy(update={"route": (), "first_target": None})})

    def to_dict(self) -> dict[str, Any]:
        """Give the contents of a file that stands alone. It holds its building, and has the defaults written out."""
        return self._written_out() | {"building": self.building.to_dict()}

    def _written_out(self) -> dict[str, Any]:
        data = self.model_dump(mode="json", exclude={"building"})
        data["crowd"]["start"], data["sightings"]["every"] = self._start, self.sightings.interval
        is_given = self.sightings.model_fields_set - {"delay"} == {"every"}
        if are_unsaid(data["sightings"]) and (is_given or ("sightings", "every") in self._origin.overridden):
            del data["sightings"]["cameras"]
        if not data["sightings"]["delay"]:  # so the scenario is written as it always was, and keeps its digest
            del data["sightings"]["delay"]
        return data

    @property
    def _start(self) -> str:
        if self.crowd.people is not None:
            return self.crowd.start or ("rooms" if self.building.graph.rooms.size else "rooms-and-halls")
        return self.crowd.start or ("building" if any(node.people for node in self.building.nodes) else "rooms")

    @model_validator(mode="after")
    def _suits_the_building(self) -> Self:
        self._check_crowd()
        self._check_threat()
        self.building.graph.numbers(self.sightings.cameras or (), "sightings.cameras")
        self.behaviour.model()
        for name, settings in self.policies.items():
            if name in registry.POLICIES:
                registry.create("policy", name, registry.POLICIES, settings, f"policies.{name}")
            elif ":" not in name:
                raise ValueError(f"policies: {unknown('policy', name, registry.POLICIES)}")
        return self

    def _check_crowd(self) -> None:
        if self.crowd.people is not None and self.crowd.start == "building":
            raise ValueError("crowd.people places a crowd of its own; set crowd.start to rooms or rooms-and-halls")
        graph, people = self.building.graph, self.people
        if people.sum() < (self.crowd.people or 0):
            raise ValueError(
                f"crowd.people: only {people.sum():,} fit in the {self._start.replace('-', ' ')}; place fewer"
            )
        if (over := np.flatnonzero(people > graph.capacity)).size:
            node = over[0]
            raise ValueError(
                f"crowd.per_node: {people[node]} people do not fit in node {graph.ids[node]!r}, whose capacity is "
                f"{graph.capacity[node]}; lower per_node or raise the capacity"
            )
        if people.sum() > MAX_PEOPLE:
            raise ValueError(f"crowd: {people.sum():,} people is over the limit of {MAX_PEOPLE:,}")

    def _check_threat(self) -> None:
        graph, threat = self.building.graph, self.threat
        spawns = graph.numbers(threat.spawn or (), "threat.spawn")
        threat.held(graph)
        threat.spread_by_arc(graph)
        for here, there in itertools.pairwise(graph.numbers(threat.route, "threat.route")):
            step = f"threat.route: from {graph.ids[here]!r} to {graph.ids[there]!r}"
            if here != there and graph.arc_between(here, there) < 0:
                raise ValueError(f"{step} there is no edge; list every node on the way")
            if here != there and graph.is_exit[there]:
                raise ValueError(f"{step} enters an exit; a threat may start at one but never enters one")
        if threat.first_target is not None:
            [room] = graph.numbers((threat.first_target,), "threat.first_target")
            if not graph.is_room[room]:
                raise ValueError(f"threat.first_target: node {threat.first_target!r} is not a room; choose a room")
            if np.isinf(graph.distances([room], graph.walk())[0, spawns or slice(None)]).any():
                raise ValueError("threat.first_target: some spawn has no route to it inside; narrow threat.spawn")


def _spread(count: int, room: Int[np.ndarray, " nodes"]) -> Int[np.ndarray, " nodes"]:
    """As evenly as the room at each node allows. NumPy promises that RandomState's draws never change."""
    level = bisect.bisect_right(range(1, count + 1), count, key=lambda each: np.minimum(room, each).sum())
    people = np.minimum(room, level)
    people[np.random.RandomState(0).permutation(np.flatnonzero(people < room))[: count - people.sum()]] += 1
    return people
