"""The graph network of GNN-PPO, and how its chances become the action of any environment."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.agents.trained.settings import GraphSettings
from evacgym.envs import EDGE_FEATURES, GLOBAL_FEATURES, NODE_FEATURES
from evacgym.sim.observation import Observation

EXIT, PEOPLE = NODE_FEATURES.index("exit"), NODE_FEATURES.index("people")
TIME, ALLOWANCE, WALKING = (EDGE_FEATURES.index(name) for name in ("time", "allowance", "walking"))


class Graph(NamedTuple):
    """What the network reads of an observation."""

    nodes: Float[Array, "nodes features"]
    edges: Float[Array, "arcs features"]
    clock: Float[Array, " features"]
    ahead: Float[Array, " arcs"]  # people standing at the far end
    tail: Int[Array, " arcs"]
    head: Int[Array, " arcs"]
    action: Int[Array, " arcs"]  # 0 for padding

    @classmethod
    def of(cls, observation: Observation) -> "Graph":
        nodes, edges, clock = observation["nodes"], observation["edges"], observation["globals"]
        (tail, head), action = observation["edge_index"], observation["edge_action"]
        if nodes.ndim == 2:
            return cls(nodes, edges, clock, nodes[head, PEOPLE], tail, head, action)
        # Each warden has a view of its own, and from it we take its own node and the arcs that leave that.
        own, arcs = jnp.arange(len(nodes)), jnp.arange(len(tail))
        return cls(nodes[own, own], edges[tail, arcs], clock[0], nodes[tail, head, PEOPLE], tail, head, action)

    def without_people(self) -> "Graph":
        return self._replace(
            nodes=self.nodes * ~np.isin(NODE_FEATURES, ["people", "queue", "backlog"]),
            edges=self.edges * ~np.isin(EDGE_FEATURES, ["walking"]),
            clock=self.clock * ~np.isin(GLOBAL_FEATURES, ["inside"]),
        )


def squash(x: Array, scale: float = 20) -> Array:
    """At two scales, so that one second and one minute both show."""
    return jnp.concatenate([x / (abs(x) + 2), x / (abs(x) + scale)], axis=-1)


def standardise(h: Float[Array, "nodes width"]) -> Array:
    """`jax.nn.standardize`. Its means are taken as products, whose gradients a CPU works out far sooner."""
    evenly = jnp.full((h.shape[-1], 1), 1 / h.shape[-1], h.dtype)
    h -= jnp.matmul(h, evenly, precision="highest")
    return h * jax.lax.rsqrt(jnp.matmul(h**2, evenly, precision="highest") + 1e-5)


class Network(eqx.Module):
    linear: dict[str, eqx.nn.Linear]
    gru: eqx.nn.GRUCell | None
    layers: int = eqx.field(static=True)
    local: bool = eqx.field(static=True)  # for wardens with a radius: messages then tell nothing of people

    def __init__(self, settings: GraphSettings, key: Array) -> None:
        width, node, edge = settings.width, 2 * len(NODE_FEATURES), 2 * len(EDGE_FEATURES)
        sizes = {"nodes": (node, width), "clock": (2 * len(GLOBAL_FEATURES), width), "edges": (edge + node, width)}
        for layer in range(settings.layers):
            sizes |= {f"{name}{layer}": (width, width) for name in ("send", "own", "heard", "out")}
        sizes |= {"tail": (width + 6, 2 * width), "head": (width, width), "door": (6, width)}
        sizes |= {"go": (width, 1), "value": (width, 1)}
        *keys, gru_key = jax.random.split(key, len(sizes) + 1)
        self.linear = {name: eqx.nn.Linear(*sizes[name], key=key) for name, key in zip(sizes, keys, strict=True)}
        self.gru = eqx.nn.GRUCell(width, width, key=gru_key) if settings.memory else None
        self.layers, self.local = settings.layers, settings.options.get("radius") is not None

    def blank(self, nodes: int) -> Float[Array, "nodes width"]:
        """The memory with which an episode starts."""
        return jnp.zeros((nodes, self.gru.hidden_size if self.gru else 0), jnp.float32)

    def __call__(self, memory: Any, graph: Graph, actions: int) -> tuple[Array, Float[Array, "nodes actions"], Array]:
        """The next memory, each move's log chance, and the logit of the chance of surviving at each node."""
        memory, h = self.remember(memory, self.embed(graph))
        return memory, *self.answer(h, graph, actions)

    def embed(self, graph: Graph) -> Float[Array, "nodes width"]:
        nodes, _, clock, *_ = graph.without_people() if self.local else graph
        return jax.nn.relu(self.apply("nodes", squash(nodes)) + self.apply("clock", squash(clock, 100)))

    def remember(self, memory: Any, h: Array) -> tuple[Any, Array]:
        return (memory := jax.vmap(self.gru)(h, memory), h + memory) if self.gru else (memory, h)

    def apply(self, name: str, x: Array) -> Array:
        return x @ self.linear[name].weight.T + jnp.asarray(self.linear[name].bias)

    def answer(self, h: Array, graph: Graph, actions: int) -> tuple[Float[Array, "nodes actions"], Array]:
        linear, (nodes, edges, _, _, tail, head, action) = self.apply, graph.without_people() if self.local else graph
        edges = linear("edges", squash(jnp.hstack([edges, nodes[head] - nodes[tail]]), 10))
        for layer in range(self.layers):
            x = standardise(h)
            messages = jax.nn.relu(linear(f"send{layer}", x)[head] + edges) * (action > 0)[:, None]
            heard = jax.ops.segment_sum(messages, tail, len(h))
            h += linear(f"out{layer}", jax.nn.relu(linear(f"own{layer}", x) + linear(f"heard{layer}", heard)))

        h, door = standardise(h), jnp.stack([graph.edges[:, WALKING], graph.edges[:, ALLOWANCE], graph.ahead], 1)
        here, worth = jnp.split(linear("tail", jnp.hstack([h, squash(graph.nodes[:, PEOPLE:])])), 2, axis=1)
        go = linear("go", jax.nn.relu(here[tail] + linear("head", h)[head] + edges + linear("door", squash(door))))
        logits = jnp.full((len(h), actions), -1e4, jnp.float32).at[tail, action].set(go[:, 0]).at[:, 0].set(0)
        return jax.nn.log_softmax(logits), linear("value", jax.nn.relu(worth))[:, 0] + 1


def choose(observation: Observation, chances: Float[Array, "nodes actions"], key: Array) -> tuple[Array, Array]:
    """The environment's action, and how many people chose each move."""
    graph, bounds = Graph.of(observation), chances.cumsum(axis=1)
    bounds /= bounds[:, -1:]
    if "action_limit" not in observation:  # each agent draws one move
        node = observation["own"].argmax(axis=-1) if "own" in observation else jnp.arange(len(chances))
        free = observation["action_mask"].sum(axis=-1) > 1
        action = (jax.random.uniform(key, node.shape)[..., None] >= bounds[node]).sum(axis=-1) * free
        return action, jnp.zeros(chances.shape, jnp.float32).at[node, action].add(free.astype(jnp.float32))
    # One draw divides a node's people, so that each has these chances and the counts vary as little as they can.
    people = graph.nodes[:, PEOPLE, None]
    marks = jnp.minimum(jnp.floor(bounds * people + jax.random.uniform(key, people.shape)), people)
    counts = jnp.diff(marks, axis=1, prepend=0)
    asked = jnp.minimum(counts, by_move(graph, graph.edges[:, ALLOWANCE], counts)).astype(jnp.int32)
    asked = asked[observation["own"].argmax(axis=-1), 1:] if "own" in observation else asked[graph.tail, graph.action]
    return jnp.minimum(asked, observation["action_limit"]), counts


def by_move(graph: Graph, of_arcs: Array, like: Array) -> Array:
    return jnp.zeros(like.shape, of_arcs.dtype).at[graph.tail, graph.action].set(of_arcs)
