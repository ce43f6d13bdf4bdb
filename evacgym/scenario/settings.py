"""The sections of a scenario file."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from jaxtyping import Bool, Float, Int
from pydantic import BeforeValidator, ConfigDict, Field, model_serializer, model_validator

from evacgym.building.graph import Graph
from evacgym.building.parts import MAX_PEOPLE, MAX_SECONDS, NodeId
from evacgym.core import registry
from evacgym.core.errors import InputError
from evacgym.core.schema import Number, Schema, Watched, Whole

NodeIds = Annotated[
    tuple[NodeId, ...], BeforeValidator(lambda ids: [ids] if isinstance(ids, int | float | str) else ids)
]
ThreatKind = Literal["sweep", "random-walk", "patrol", "scripted", "static", "fire", "none"]
KEYS_OF_KINDS = {"route": ["scripted"], "nodes": ["static", "fire"], "first_target": ["sweep"], "edges": ["fire"]}
Chance = Annotated[Number, Field(ge=0, le=1)]
NOBODY = "nobody is in the building; crowd.people=N places a crowd"
NO_ROOMS = "a sweep goes from room to room, so with no room it never moves; threat.kind=patrol does"


class CrowdSettings(Watched):
    """A scenario's `crowd`.

    Attributes:
        start: Where people start, which is `rooms`, `rooms-and-halls`, or `building` for where its nodes list them. By
            default it is `building` if any node lists people, and otherwise `rooms`.
        per_node: How many start at each such room or hall. If the crowd is left unsaid and the smallest room holds
            fewer, that number is taken.
        speed: Their speed. A walk takes `ceil(time / speed)` seconds.
        people: A head count in place of `per_node` and of the building's own people. It is spread evenly over the
            rooms, or over the halls if there is no room, unless `start` says otherwise.
    """

    start: Literal["rooms", "rooms-and-halls", "building"] | None = None
    per_node: Whole = Field(default=10, ge=0, le=MAX_PEOPLE)
    speed: Number = Field(default=1.0, ge=0.01, le=100)
    people: Whole | None = Field(default=None, ge=0, le=MAX_PEOPLE)

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Without `people` unless it is set, so that stored runs and studies still match their scenarios."""
        return {key: value for key, value in dump(self).items() if key != "people" or value is not None}


class EdgeSpread(Schema):
    """An edge along which fire spreads at a rate of its own, in both directions, as at a fire door.

    Attributes:
        source: The id of one end.
        target: The id of the other end.
        spread: The chance that fire crosses it in a second.
    """

    source: NodeId
    target: NodeId
    spread: Chance


class ThreatSettings(Watched):
    """A scenario's `threat`. A threat never reacts to the crowd, so every policy meets the same one.

    Attributes:
        kind: A `sweep` goes from room to room. A `patrol` takes any edge but the one that it came by, and a
            `random-walk` stays or takes any edge. A `scripted` threat follows `route`, a `static` one stands at
            `nodes`, and a `fire` spreads. `none` is a drill.
        spawn: The ids of the nodes from which each episode draws the threat's start. By default it may be any node.
        reach: A node in the threat's sight is deadly if it is within so many edges. A fire has no reach.
        dwell: The seconds for which a sweep or a patrol stays in a room.
        first_target: The id of the room to which a sweep goes first. By default it is drawn.
        route: The ids of the nodes that a scripted threat passes. A repeated node is one second's stay.
        nodes: The ids of the nodes at which a static threat stands, or at all of which a fire starts.
        spread: The chance that a burning node lights each neighbour in a second. An exit is never lit.
        edges: An `EdgeSpread` for each edge along which fire has another chance.
    """

    kind: ThreatKind = "sweep"
    spawn: NodeIds | None = Field(default=None, min_length=1)
    reach: Whole = Field(default=3, ge=0, le=1_000_000)
    dwell: Whole = Field(default=5, ge=0, le=MAX_SECONDS)
    first_target: NodeId | None = None
    route: NodeIds = ()
    nodes: NodeIds = ()
    spread: Chance = 0.05
    edges: tuple[EdgeSpread, ...] = ()

    @property
    def reach_in_force(self) -> int:
        return 0 if self.kind == "none" else self.reach

    def require_walking(self, policy_name: str) -> None:
        """Refuse a fire, on behalf of a policy that plans against a threat on foot."""
        if dict(self)["kind"] == "fire":  # only a check, so no read
            raise InputError(
                f"threat.kind: policy {policy_name!r} plans against a walking threat, and this one is a fire; "
                "use a policy such as lagrangian, natural or nearest-exit, or set threat.kind=sweep"
            )

    def held(self, graph: Graph) -> Int[np.ndarray, " held"]:
        """The numbers of `nodes`: where a static threat stands, or a fire starts."""
        return np.array(graph.numbers(self.nodes, "threat.nodes"), int)

    def starts(self, graph: Graph) -> Int[np.ndarray, " starts"]:
        """Where it is said to start, or may. None are given if that is any node, or if there is no threat."""
        names = () if self.kind == "none" else self.route[:1] or self.nodes or self.spawn or ()
        return np.array(graph.numbers(names, "threat"), int)

    def deadly(self, graph: Graph) -> Bool[np.ndarray, " nodes"]:
        """Where a static threat makes casualties."""
        return graph.deadly(self.held(graph), self.reach_in_force).sum(axis=0) > 0

    def most_states(self, graph: Graph, kind: str) -> int:
        """A bound on the states of a walking threat of this `kind`: its places, and its seconds of dwelling."""
        dwell = 0 if kind == "random-walk" else self.dwell
        return int(graph.nodes + graph.walk().sum() + dwell * graph.degree[graph.rooms].sum())

    def spread_by_arc(self, graph: Graph) -> Float[np.ndarray, " arcs"]:
        """The chance that fire crosses each arc in a second. Like any threat, it never enters an exit."""
        spread = np.full(graph.edges, self.spread)
        for index, edge in enumerate(self.edges):
            try:
                if (arc := graph.arc_between(graph.index(edge.source), graph.index(edge.target))) < 0:
                    raise InputError(f"no edge joins {edge.source!r} and {edge.target!r}; name the two ends of one")
            except InputError as error:
                raise InputError(f"threat.edges[{index}]: {error}") from None
            spread[arc >> 1] = edge.spread
        return spread.repeat(2) * ~graph.is_exit[graph.head]

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        for key, kind in (("route", "scripted"), ("nodes", "static")):
            if self.kind == kind and not getattr(self, key):
                raise ValueError(f"a {kind} threat needs '{key}', a list of nodes")
        for key, kinds in KEYS_OF_KINDS.items():
            if self.kind not in kinds and getattr(self, key) not in (None, ()):
                kind = " or ".join(kinds)
                raise ValueError(f"'{key}' is for kind {kind}, and this threat is {self.kind}; remove it or set kind")
        if self.kind == "fire" and self.nodes and self.spawn:
            raise ValueError("a fire starts at all of 'nodes' or at one of 'spawn', not both; set threat.spawn=null")
        return self


class SightingSettings(Watched):
    """A scenario's `sightings`, which are all that a policy learns of the threat. There is always one at second 0.

    Attributes:
        every: The seconds between timed sightings. By default it is 10, but with `cameras` there are then none.
        cameras: The ids of the nodes with cameras. There is a sighting whenever one sees the threat's node.
        delay: The seconds from the taking of a sighting until it arrives. Its age counts from the taking. Until the
            first arrives, that of second 0 shows.
    """

    every: Whole | None = Field(default=None, ge=1, le=1_000_000)
    cameras: NodeIds | None = None
    delay: Whole = Field(default=0, ge=0, le=1000)

    def ages(self, horizon: int) -> int:
        """How many different ages a sighting can have."""
        return min((self.interval or horizon) + self.delay, horizon)

    @property
    def interval(self) -> int | None:
        """Seconds between timed sightings; None where cameras alone give them."""
        return 10 if self.every is None and self.cameras is None else self.every


class BlockingSettings(Watched):
    """A scenario's `blocking`, under which doors can jam, after Luh et al. (2012).

    Attributes:
        alpha: If `d` people ask for an edge whose allowance `c` is smaller, it jams for that second with the chance
            `exp(−alpha / (d − c))`.
        blocked_flow: How many a jammed edge passes. A fraction of a person is the chance of one more.
    """

    alpha: Number = Field(default=3.0, ge=0)
    blocked_flow: Number = Field(default=1.0, ge=0, le=MAX_PEOPLE)


class BehaviourSettings(Watched):
    """A scenario's `behaviour`, which stands between what a policy asks for and what people do.

    Attributes:
        kind: `comply`, `delayed`, `nearest-exit`, `impatient`, or your own `module:Class`. The other keys of the
            section are that behaviour's settings.
    """

    model_config = ConfigDict(extra="allow")

    kind: str = "comply"

    def model(self) -> Any:
        """An object whose `build(scenario, size)` gives the simulator's `Behaviour`; None for people who comply."""
        settings = self.model_extra or {}
        if self.kind == "comply":
            Schema.parse(settings, "behaviour (kind comply)")
            return None
        return registry.create("behaviour", self.kind, {"comply": ""} | registry.BEHAVIOURS, settings, "behaviour")
