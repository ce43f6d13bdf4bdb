"""A building as NumPy arrays, and the routes through it."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from evacgym.building.parts import Edge, Node
from evacgym.building.sight import Groups, straight_runs
from evacgym.core.errors import InputError, require_memory, unknown

KINDS = ("room", "hall", "stair", "exit")
ROOM, HALL, STAIR, EXIT = range(4)
UNLIMITED = 2**30
_HARDNESS = {"room": 4.0, "hall": 0.0, "stair": 0.0, "exit": 8.0}
_LARGE = 2048


def is_large(nodes: int) -> bool:
    """Whether to do without the tables that grow with the square of the nodes, which are quicker while they fit."""
    return nodes > _LARGE


def thousandths(value: ArrayLike) -> Int[np.ndarray, "..."]:
    """Times, flows and speeds are held as whole thousandths, so that every engine and solver rounds alike."""
    return np.rint(np.asarray(value, float) * 1000).astype(np.int64)


def allowance(flow: Any, second: Any) -> Any:
    """How many may enter an edge in a second: `floor((second + 1)·flow) − floor(second·flow)`.

    `flow` is in thousandths. It takes numbers, or arrays of NumPy or JAX, and overflows no 32-bit one.
    """
    whole, part = flow // 1000, flow % 1000
    return whole + (second * part % 1000 + part >= 1000)


class WayOut(NamedTuple):
    """Each node's quickest route to an exit. Ties go to the earlier edge."""

    seconds: Float[np.ndarray, " nodes"]  # infinite where there is none
    action: Int[np.ndarray, " nodes"]  # its first; 0 where there is none, and at an exit
    arc: Int[np.ndarray, " nodes"]  # that action's, or −1


class Graph:
    """A building as NumPy arrays, from `Building.graph`.

    Nodes are numbered in file order. Edge `e` is two arcs, `2e` from its source and `2e + 1` back. At a node, action 0
    is to stay and action `k` takes its k-th edge in file order. No route passes through an exit, though one may start
    or end there.

    Attributes:
        ids: Each node's id.
        nodes: How many nodes there are.
        edges: How many edges there are.
        exits: The numbers of the exits.
        rooms: The numbers of the rooms.
        is_exit: A mask of the exits.
        is_room: A mask of the rooms.
        capacity: How many may stand at each node. 2³⁰ stands for no limit.
        hardness: Each node's hardness.
        degree: How many edges each node has.
        tail: The node that each arc leaves.
        head: The node that each arc enters.
        action: The action that takes each arc from its tail.
        time: Each arc's time, in thousandths of a second.
        flow: Each arc's flow, in thousandths of a person a second.
    """

    def __init__(self, nodes: Sequence[Node], edges: Sequence[Edge], sight: Groups | None = None) -> None:
        self._nodes, self._edges, self._sight = nodes, edges, sight
        self.ids = [node.id for node in nodes]
        self._numbers = {str(name): number for number, name in enumerate(self.ids)}
        self.nodes, self.edges = len(nodes), len(edges)

        self.kind = np.array([KINDS.index(node.kind) for node in nodes])
        self.is_exit, self.is_room = self.kind == EXIT, self.kind == ROOM
        self.exits, self.rooms = np.flatnonzero(self.is_exit), np.flatnonzero(self.is_room)
        limits = [UNLIMITED if node.capacity is None else min(node.capacity, UNLIMITED) for node in nodes]
        self.capacity = np.where(self.is_exit, UNLIMITED, limits)  # nobody stands in an exit
        self.hardness = np.array([_HARDNESS[node.kind] if node.hardness is None else node.hardness for node in nodes])

        ends = np.array([(self.index(edge.source), self.index(edge.target)) for edge in edges])
        self.tail: Int[np.ndarray, " arcs"] = ends.ravel()
        self.head: Int[np.ndarray, " arcs"] = ends[:, ::-1].ravel()
        self.time: Int[np.ndarray, " arcs"] = thousandths([edge.time for edge in edges]).repeat(2)
        self.flow: Int[np.ndarray, " arcs"] = thousandths([edge.flow for edge in edges]).repeat(2)

        self.degree = np.bincount(self.tail, minlength=self.nodes)
        by_tail = np.argsort(self.tail, kind="stable")
        self.action: Int[np.ndarray, " arcs"] = np.empty_like(self.tail)
        self.action[by_tail] = np.arange(len(by_tail)) - (self.degree.cumsum() - self.degree).repeat(self.degree) + 1

    def index(self, name: int | str) -> int:
        """Give the number of a node.

        Args:
            name: The node's id.
        """
        if str(name) not in self._numbers:
            raise InputError(unknown("node", name, self._numbers))
        return self._numbers[str(name)]

    def numbers(self, names: Iterable[int | str], place: str) -> list[int]:
        """The numbers of these nodes. `place` says where they were named, should one be unknown."""
        try:
            return [self.index(name) for name in names]
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    @cached_property
    def arcs(self) -> Int[np.ndarray, "nodes actions"]:
        """The arc that each action takes, as nodes × actions. It is −1 for staying, and past a node's last edge."""
        require_memory("the table of doors", 32 * self.nodes * self.degree.max(), "split the node with the most edges")
        table = np.full((self.nodes, self.degree.max() + 1), -1, np.int32)
        table[self.tail, self.action] = np.arange(len(self.tail))
        return table

    def arc_between(self, tail: int, head: int) -> int:
        """The arc from one node to another, or −1."""
        return next((int(arc) for arc in self.arcs[tail, 1 : self.degree[tail] + 1] if self.head[arc] == head), -1)

    def walk(self, speed: float = 1.0) -> Int[np.ndarray, " arcs"]:
        """Give the whole seconds that it takes to walk each arc.

        Args:
            speed: The walker's speed.
        """
        return -(-self.time // thousandths(speed))

    def distances(
        self, sources: ArrayLike, lengths: np.ndarray, *, nearest: bool = False, limit: float = np.inf
    ) -> Float[np.ndarray, "*sources nodes"]:
        """Give the shortest distances to every node, which are infinite where there is no route.

        Args:
            sources: The numbers of the nodes to start from. The result has a row for each.
            lengths: Each arc's length, such as `walk` gives.
            nearest: Whether to give a single row, of the distances from the nearest source.
            limit: Distances over this count as infinite.
        """
        sources = np.asarray(sources, int)
        # Arcs leave an exit from a copy of it that no arc enters.
        start = np.arange(self.nodes)
        start[self.exits] = self.nodes + np.arange(len(self.exits))
        size = self.nodes + len(self.exits)
        matrix = sparse.csr_array((lengths.astype(float), (start[self.tail], self.head)), shape=(size, size))
        found = dijkstra(matrix, indices=start[sources], min_only=nearest, limit=limit)[..., : self.nodes]
        found[sources if nearest else (np.arange(len(sources)), sources)] = 0
        return found

    def all_distances(self, lengths: np.ndarray) -> Float[np.ndarray, "nodes nodes"]:
        require_memory(f"a table of routes between {self.nodes:,} nodes", 56 * self.nodes**2, "use a smaller building")
        return self.distances(np.arange(self.nodes), lengths).astype(np.float32)

    def nearest(
        self, sources: Int[np.ndarray, " sources"], lengths: np.ndarray
    ) -> tuple[Int[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
        """Each node's nearest source, or −1, and the distance from it. Ties go to the earlier source."""
        # The first arc of a route carries the number of its source, in the last digit of a length to base `nodes`.
        marked = lengths.astype(float) * self.nodes + self.tail * np.isin(self.tail, sources)
        found = self.distances(sources, marked, nearest=True)
        found[sources] = sources
        distance, source = np.divmod(np.nan_to_num(found, posinf=-1), self.nodes)
        return np.where(distance < 0, -1, source).astype(int), np.where(distance < 0, np.inf, distance)

    def towards(
        self, distance: Float[np.ndarray, "*goals nodes"], lengths: np.ndarray
    ) -> Int[np.ndarray, "*goals nodes"]:
        """Give each node's first action on a shortest route to a goal. Ties go to the earlier edge.

        Args:
            distance: Each node's distance to the goal, such as `exit_time`. It may have a leading axis of goals.
            lengths: The length of each arc, by which those distances were measured.
        """
        actions = np.zeros(distance.shape, np.int32)
        for action in range(self.degree.max(), 0, -1):
            arcs = np.flatnonzero(self.action == action)
            tail, head = self.tail[arcs], self.head[arcs]
            beyond = distance[..., head]
            shortest = (distance[..., tail] == beyond + lengths[arcs]) & np.isfinite(beyond)
            shortest &= ~self.is_exit[head] | (beyond == 0)
            actions[..., tail] = np.where(shortest, action, actions[..., tail])
        return actions

    def seconds_out(self, lengths: np.ndarray) -> Float[np.ndarray, " nodes"]:
        """To the nearest exit, where each arc takes so long. An infinite length bars its arc."""
        inwards = lengths[np.arange(len(lengths)) ^ 1]  # the search starts at the exits
        return self.distances(self.exits, inwards, nearest=True)

    def way_out(self, lengths: np.ndarray) -> WayOut:
        seconds = self.seconds_out(lengths)
        action = self.towards(seconds, lengths) * np.isfinite(seconds)
        return WayOut(seconds, action, self.arcs[np.arange(self.nodes), action])

    @cached_property
    def exit_time(self) -> Float[np.ndarray, " nodes"]:
        """Each node's seconds to the nearest exit, at speed 1."""
        return self.seconds_out(self.walk())

    @cached_property
    def hops(self) -> Float[np.ndarray, "nodes nodes"]:
        """How many edges apart any two nodes are, as nodes × nodes."""
        return self.all_distances(np.ones_like(self.tail))

    @cached_property
    def floor(self) -> Int[np.ndarray, " nodes"]:
        return np.array([node.floor for node in self._nodes])

    @cached_property
    def position(self) -> Float[np.ndarray, "nodes 2"]:
        """NaN where the file gives none."""
        return np.array([(node.x, node.y) for node in self._nodes], float)

    @cached_property
    def sight_groups(self) -> Groups:
        """Lists of nodes that all see each other: the building's own, or else its straight runs of halls."""
        return straight_runs(self._nodes, self._edges) if self._sight is None else self._sight

    @cached_property
    def sight(self) -> sparse.csr_array:
        """Which nodes see each other, as a sparse Boolean matrix."""
        groups = [[self.index(name) for name in group] for group in self.sight_groups]
        require_memory("the table of sight", 24 * sum(len(group) ** 2 for group in groups), "shorten its lists")
        rows = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        columns = np.array([node for group in groups for node in group], int)
        member = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(len(groups), self.nodes))
        return sparse.csr_array(member.T @ member + sparse.eye_array(self.nodes, dtype=bool))

    def seen_from(self, names: Iterable[int | str]) -> Bool[np.ndarray, " nodes"]:
        """The nodes that any of these sees."""
        return self.sight[[self.index(name) for name in names]].sum(axis=0) > 0

    def deadly(self, threats: ArrayLike, reach: int) -> Bool[np.ndarray, "threats nodes"]:
        """The nodes in sight and within `reach` edges of a threat at each of `threats`."""
        near = self.distances(threats, np.ones_like(self.tail), limit=reach) <= reach
        return near & self.sight[np.asarray(threats)].toarray()
