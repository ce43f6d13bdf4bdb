"""A building as the fixed-shape arrays that the rules read."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from evacgym.building.graph import Graph, allowance
from evacgym.sim.batching import rows, take, total


class Size(NamedTuple):
    """The shapes that a building compiles for. Buildings padded to one size share their compiled code."""

    nodes: int
    rooms: int
    arcs: int
    actions: int
    walk: int  # seconds that the longest walk takes
    people: int = 0  # for the people engine alone
    request: int = 0  # the most that an action can ask for, in the environments whose actions are requests

    @classmethod
    def of(cls, graph: Graph, speed: float = 1.0, people: int = 0) -> "Size":
        longest = int(graph.walk(min(speed, 1.0)).max())
        return cls(graph.nodes, max(len(graph.rooms), 1), 2 * graph.edges, graph.arcs.shape[1], longest, int(people))

    @classmethod
    def fitting(cls, *sizes: "Size") -> "Size":
        return cls(*map(max, zip(*sizes, strict=True)))


class Steady(NamedTuple):
    """Marks a layout whose flows are whole numbers, so that no allowance depends on the second."""


class Layout(NamedTuple):
    """Numbered as in `Graph`. Padding nodes have kind −1 and no edges; padding arcs have no flow."""

    kind: Int[Array, " nodes"]
    capacity: Int[Array, " nodes"]
    arcs: Int[Array, "nodes actions"]  # the arc that an action takes, or −1
    tail: Int[Array, " arcs"]
    head: Int[Array, " arcs"]
    action: Int[Array, " arcs"]  # the action that takes an arc from its tail
    flow: Int[Array, " arcs"]  # thousandths of a person a second
    time: Int[Array, " arcs"]  # thousandths of a second, at speed 1
    walk: Int[Array, " arcs"]  # whole seconds, at the crowd's speed
    earlier: Int[Array, "passes others arcs"]  # the arc so many places earlier at the same tail, or −1
    steady: Steady | None = None


def make_layout(graph: Graph, speed: float = 1.0, size: Size | None = None) -> Layout:
    size = size or Size.of(graph, speed)
    # A running total over each node's arcs adds 1 to 7 places back, then 8 to 56 in eights, and so on.
    most = size.actions - 2
    strides = np.outer(8 ** np.arange(-(-most.bit_length() // 3)), np.arange(1, min(most, 7) + 1))
    earlier = graph.arcs[graph.tail, np.maximum(graph.action - strides[..., None], 0)]
    return Layout(
        kind=pad(graph.kind, size.nodes, fill=-1),
        capacity=pad(graph.capacity, size.nodes),
        arcs=pad(graph.arcs, size.nodes, size.actions, fill=-1),
        tail=pad(graph.tail, size.arcs),
        head=pad(graph.head, size.arcs),
        action=pad(graph.action, size.arcs, fill=-1),
        flow=pad(graph.flow, size.arcs),
        time=pad(graph.time, size.arcs, fill=1000),
        walk=pad(graph.walk(speed), size.arcs, fill=1),
        earlier=pad(earlier, *strides.shape, size.arcs, fill=-1),
    )


def marked_if_steady(layout: Layout) -> Layout:
    """For a batch in which each episode has a clock of its own. Layouts may be stacked."""
    return layout if (np.asarray(layout.flow) % 1000).any() else layout._replace(steady=Steady())


def add_at_tails(layout: Layout, at_nodes: Array, on_arcs: Array) -> Array:
    """Add to each node what the arcs that leave it have."""
    return _add(at_nodes, on_arcs, layout.tail, layout.arcs[:, 1:])


def add_at_heads(layout: Layout, at_nodes: Array, on_arcs: Array) -> Array:
    """Add to each node what the arcs that enter it have."""
    return _add(at_nodes, on_arcs, layout.head, layout.arcs[:, 1:] ^ 1)


def _add(at_nodes: Array, on_arcs: Array, node: Int[Array, " arcs"], arcs: Int[Array, "nodes doors"]) -> Array:
    """On a GPU a scatter is a kernel of its own, so there each node fetches, unless a few have most of the doors."""

    def scatter() -> Array:
        return at_nodes.at[node].add(on_arcs)

    def fetch() -> Array:
        return at_nodes + total(rows(on_arcs, arcs.T))

    return jax.lax.platform_dependent(cpu=scatter, default=fetch if arcs.size <= 8 * len(node) else scatter)


def pad(values: np.ndarray, *shape: int, fill: Any = 0) -> Array:
    """`values` on the device, its leading axes filled out to `shape`, and 32 bits wide whether or not x64 is on."""
    padded = np.full((*shape, *values.shape[len(shape) :]), fill, _narrow(values.dtype))
    padded[tuple(map(slice, values.shape))] = values
    return jnp.asarray(padded)


def scalar(value: float) -> Array:
    """A setting as a traced argument, so that a new value compiles nothing."""
    return pad(np.asarray(value))


def _narrow(dtype: np.dtype) -> np.dtype:
    return np.dtype(f"{dtype.kind}4") if dtype.itemsize == 8 else dtype


def walk_seconds(time: Array, speed: Array | int = 1000) -> Array:
    """`ceil(time / speed)`, both in thousandths."""
    speed = jnp.asarray(speed, jnp.uint32)  # a division without sign is quick
    return ((time.astype(jnp.uint32) + speed - 1) // speed).astype(jnp.int32)


def allowances(layout: Layout, second: Array, arcs: Array | None = None) -> Int[Array, " arcs"]:
    """Of each arc or of these, in a second that may be its own."""
    flow = layout.flow if arcs is None else take(layout.flow, arcs)
    if layout.steady is not None:
        return flow // 1000
    # They repeat every 1,000 s, and a remainder without sign is quick.
    return allowance(flow.astype(jnp.uint32), (second + 10**6).astype(jnp.uint32)).astype(jnp.int32)
