"""The ASTERS planning model, solved exactly.

From Lavalle-Rivera et al. (2023), section 3. With `t` counted from the last sighting, a move from v to u that takes
`d` seconds has risk `p`, and

    V(v, t) = max over u of (1 − p)·(R(v, u) + γ·V(u, t + d)) − end_reward·p

with V = 0 at exits and from the horizon on. Time only moves forward, so one backward pass is exact.
The paper's equation 1 has two readings. With h(s) the larger harm at v or u in second s, for s from `t+1` to `t+d`, `p`
is the `largest` h(s), or it is the `compound` 1 − Π (1 − h(s)).
Sightings are the last axis of every table, and are solved together.
"""

from functools import partial
from typing import Annotated, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from pydantic import Field

from evacgym.building.graph import Graph
from evacgym.core.errors import require_memory
from evacgym.core.schema import Number, Watched, Whole
from evacgym.sim.batching import across
from evacgym.sim.layout import Size, pad, scalar

Stay = Annotated[Whole, Field(ge=1, le=60)]  # seconds; the paper's tables have 1, and its text 10


class Objective(Watched):
    """What `asters` and `c-casters` maximise. The default reward and numbers are the ASTERS paper's.

    Attributes:
        reward: A `shaped` reward weighs a move's gain in hardness against its gain in nearness to an exit. With `steps`
            it is +1 for either gain or for a stay in a room, and otherwise −1.
        alpha: The weight of hardness in the shaped reward. Nearness to an exit has the rest.
        gamma: The discount for each decision.
        end_reward: What is gained by escaping, and lost by meeting the threat.
        risk: The risk of a move is the `largest` harm at either end during it, or the `compound` of each second's harm.
    """

    reward: Literal["shaped", "steps"] = "shaped"
    alpha: Number = Field(default=0.75, ge=0, le=1)
    gamma: Number = Field(default=0.75, ge=0, le=1)
    end_reward: Number = Field(default=10.0, ge=0, le=1e6)
    risk: Literal["largest", "compound"] = "largest"


class Process(NamedTuple):
    """Action 0 is to stay. An action past a node's last edge is not `valid`, and is filled in as a stay."""

    valid: Bool[Array, "nodes actions"]
    to: Int[Array, "nodes actions"]
    seconds: Int[Array, "nodes actions"]  # the evacuee's
    threat_seconds: Int[Array, "nodes actions"]
    reward: Float[Array, "nodes actions"]
    is_exit: Bool[Array, " nodes"]
    sees: Int[Array, "nodes most"]  # filled out with the node itself
    gamma: Float[Array, ""]
    end_reward: Float[Array, ""]
    clock: Int[Array, " horizon"]  # 0, 1, 2, ...
    lags: Int[Array, " longest"]  # 0, 1, 2, ... for each second of the longest move
    spans: Bool[Array, "longest nodes actions"] | None  # the seconds that each move takes; None unless risks compound
    least: Float[Array, ""]  # that a value can be: −∞, or 0 where values only rise from there


def make_process(
    graph: Graph,
    horizon: int,
    objective: Objective,
    speed: float = 1.0,
    size: Size | None = None,
    *,
    stay: int = 1,
    rising: bool = False,
) -> Process:
    size = size or Size.of(graph, speed)
    shape, moves, nodes = (size.nodes, size.actions), graph.arcs >= 0, np.arange(size.nodes)[:, None]

    def by_action(of_arc: np.ndarray, of_stay: np.ndarray | int) -> Array:
        table = np.broadcast_to(of_stay, shape).astype(of_arc.dtype)
        table[: graph.nodes, : moves.shape[1]][moves] = of_arc[graph.arcs[moves]]
        return pad(table)

    viewer, seen = graph.sight.nonzero()
    rank = np.arange(len(viewer)) - graph.sight.indptr[viewer]
    sees = nodes.repeat(rank.max() + 1, axis=1)
    sees[viewer, rank] = seen
    staying = _reward(graph, objective, np.arange(graph.nodes), np.arange(graph.nodes))
    seconds, lags = by_action(graph.walk(speed), stay), np.arange(max(size.walk, stay))
    return Process(
        valid=by_action(np.ones(len(graph.tail), bool), np.arange(size.actions) == 0),
        to=by_action(graph.head, nodes),
        seconds=seconds,
        threat_seconds=by_action(graph.walk(), 1),
        reward=by_action(_reward(graph, objective, graph.tail, graph.head), np.resize(staying, (size.nodes, 1))),
        is_exit=pad(graph.is_exit, size.nodes),
        sees=pad(sees),
        gamma=scalar(float(objective.gamma)),
        end_reward=scalar(float(objective.end_reward)),
        clock=pad(np.arange(horizon)),
        lags=pad(lags),
        spans=seconds > lags[:, None, None] if objective.risk == "compound" else None,
        least=scalar(0.0 if rising else -np.inf),
    )


def _reward(graph: Graph, objective: Objective, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    harder, nearer = graph.hardness[there] - graph.hardness[here], graph.exit_time[here] - graph.exit_time[there]
    if objective.reward == "steps":
        reward = np.where((harder > 0) | (nearer > 0) | ((here == there) & graph.is_room[here]), 1.0, -1.0)
    else:
        reward = objective.alpha * harder / (np.ptp(graph.hardness) or 1)
        reward += (1 - objective.alpha) * nearer / (np.ptp(graph.exit_time) or 1)
    return np.where(graph.is_exit[there], objective.end_reward, reward)


class Forecast(NamedTuple):
    """From second 0 until the longest walk begun before the horizon has ended."""

    at: Float[Array, "seconds nodes sightings"]  # the chance that the threat stands at a node
    on: Float[Array, "seconds nodes actions sightings"]  # that it is on an action's edge, in either direction
    harm: Float[Array, "seconds nodes sightings"]


def forecast(process: Process, sightings: Int[Array, " sightings"]) -> Forecast:
    """Where a threat seen at each node may be, if it stays a second or takes any edge, all equally likely.

    One who sets off at `t` is on the edge from `t+1`, and at the far node at `t+time`. Harm at a node is the largest
    chance among the nodes that it sees and the edges that touch it. A sighting of −1 means no threat.
    """
    nodes, valid, lag = jnp.arange(len(process.to)), process.valid[..., None], process.threat_seconds - 1

    def second(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Forecast]:
        at, left = carry  # left[k]: the chance of having chosen any one option at a node, k + 1 seconds ago
        on_the_way = jnp.cumsum(jnp.concatenate([jnp.zeros_like(left[:1]), left[:-1]]), axis=0)
        on = on_the_way[lag, process.to] + on_the_way[lag, nodes[:, None]]
        harm = jnp.maximum(at[process.sees].max(axis=1), on.max(axis=1))
        left = jnp.concatenate([(at / valid.sum(axis=1, dtype=jnp.float32))[None], left[:-1]])
        return (jnp.where(valid, left[lag, process.to], 0).sum(axis=1), left), Forecast(at, on, harm)

    at = (nodes[:, None] == sightings).astype(jnp.float32)
    left = jnp.zeros((len(process.lags), *at.shape), jnp.float32)
    return jax.lax.scan(second, (at, left), length=len(process.clock) + len(process.lags))[1]


def risk(process: Process, harm: Float[Array, "seconds nodes *sightings"], t: Array) -> Array:
    """The chance of meeting the threat for each action begun at `t`, as [nodes, actions, *sightings]."""
    coming, nodes = jax.lax.dynamic_slice_in_dim(harm, t + 1, len(process.lags)), jnp.arange(len(process.to))[:, None]
    if process.spans is not None:
        each = jnp.maximum(coming[:, nodes], coming[:, process.to])
        return 1 - jnp.where(across(process.spans, each), 1 - each, 1).prod(axis=0)
    worst, lag = jax.lax.cummax(coming), process.seconds - 1
    return jnp.maximum(worst[lag, nodes], worst[lag, process.to])


def q_values(process: Process, harm: Array, ahead: Float[Array, "longest nodes sightings"], t: Array) -> Array:
    """The recurrence, as [nodes, actions, sightings], given the values of seconds `t+1`, `t+2`, ... `ahead`."""
    p = risk(process, harm, t)
    survived = process.reward[..., None] + process.gamma * ahead[process.seconds - 1, process.to]
    return jnp.where(process.is_exit[:, None, None], 0, (1 - p) * survived - process.end_reward * p)


def q_table(
    process: Process,
    harm: Float[Array, "seconds nodes sightings"],
    policy: Float[Array, "horizon nodes actions sightings"] | None = None,
    bonus: Float[Array, "horizon nodes"] | None = None,
) -> Float[Array, "horizon nodes actions sightings"]:
    """Of the best moves, or else of a policy's. `bonus` is added to the reward of each decision."""

    def second(ahead: Array, given: tuple[Array, Array | None, Array | None]) -> tuple[Array, Array]:
        t, chances, extra = given
        q = q_values(process, harm, ahead, t)
        if extra is not None:
            q += (extra * ~process.is_exit)[:, None, None]
        values = q.max(axis=1) if chances is None else (chances * q).sum(axis=1)
        return jnp.concatenate([values[None], ahead[:-1]]), q

    nothing = jnp.zeros_like(harm if policy is None else policy, shape=(len(process.lags), *harm.shape[1:]))
    return jax.lax.scan(second, nothing, (process.clock, policy, bonus), reverse=True)[1]


class Solution(NamedTuple):
    harm: Float[Array, "seconds nodes sightings"]
    values: Float[Array, "horizon nodes sightings"]
    actions: Int[Array, "horizon nodes sightings"]  # of equally good ones, the first


@jax.jit
def solve(process: Process, sightings: Int[Array, " sightings"]) -> Solution:
    harm = forecast(process, sightings).harm

    def second(ahead: Array, t: Array) -> tuple[Array, tuple[Array, Array]]:
        q = q_values(process, harm, ahead, t)
        values, actions = jnp.maximum(q.max(axis=1), process.least), jax.lax.argmax(q, 1, jnp.int32)
        return jnp.concatenate([values[None], ahead[:-1]]), (values, actions)

    ahead = jnp.zeros((len(process.lags), *harm.shape[1:]), jnp.float32)
    return Solution(harm, *jax.lax.scan(second, ahead, process.clock, reverse=True)[1])


def best_actions(
    process: Process, ages: int, sightings: Int[np.ndarray, " sightings"]
) -> Int[np.ndarray, "sightings nodes ages"]:
    """The first `ages` seconds of advice. Large buildings are solved some sightings at a time."""
    nodes, seconds = len(process.to), len(process.clock) + len(process.lags)
    tables = 4 if process.spans is None else 4 + len(process.lags)
    each = 4 * nodes * (seconds + tables * process.to.shape[1] + process.sees.shape[1])
    require_memory("ASTERS's table of harm", each, "shorten the horizon")
    block = min(len(sightings), max(2**25 // each, 8))
    blocks = np.resize(sightings.astype(np.int32), (-(-len(sightings) // block), block))
    return np.concatenate([_first_actions(process, some, ages) for some in blocks])[: len(sightings)]


@partial(jax.jit, static_argnums=2)
def _first_actions(process: Process, sightings: Array, ages: int) -> Array:
    return solve(process, sightings).actions[:ages].T
