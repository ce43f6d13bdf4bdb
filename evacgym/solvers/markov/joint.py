"""The exact optimum for one person who sees a Markov threat every second.

Backward induction over (person, threat, time). With `s` the threat's state in second `t`, and `x` where the person
spends that second (standing at a node, or on an arc with so many seconds to go):

    Q(t, s, x) = −exposure·seen(s, x) + (−1 if deadly(s, x), else Σ P(s'|s)·V(t+1, s', x'))

where `x'` follows from `x`. On an arc V is Q; at a node it is the best Q of staying and of each door that is open in
that second; at an exit it is `escape`; and at the horizon it is otherwise 0.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from evacgym.building.graph import EXIT, allowance
from evacgym.core.errors import require_memory
from evacgym.sim.layout import Layout, pad
from evacgym.sim.threat.danger import unpack
from evacgym.solvers.markov.chain import Chain


class Problem(NamedTuple):
    """A place is a node, or one second of a walk. Nodes come first, then each arc's seconds in order."""

    layout: Layout
    chain: Chain
    first: Int[Array, " arcs"]  # the place of an arc's first second
    then: Int[Array, " places"]  # where a second in a place leads, for one who lives through it
    reward: Float[Array, "states places"]  # for that second
    ends: Bool[Array, "states places"]  # by a casualty or an escape

    @property
    def last(self) -> Int[Array, " arcs"]:
        return self.first + self.layout.walk - 1


def make_problem(
    layout: Layout,
    chain: Chain,
    seen: UInt32[Array, "nodes words"],
    deadly: UInt32[Array, "nodes words"],
    exposure: float = 0.0,
    escape: float = 0.0,
) -> Problem:
    """`seen` and `deadly` are the threat's tables. A casualty costs 1, beside the weights of exposure and escape."""
    kind, capacity, tail, head, walk = map(
        np.asarray, (layout.kind, layout.capacity, layout.tail, layout.head, layout.walk)
    )
    nodes, threat, threat_arc = len(kind), np.asarray(chain.at.node), np.asarray(chain.at.arc)
    require_memory("the joint problem", 32 * len(threat) * (nodes + walk.sum()), "use a smaller building")
    first, last = nodes + walk.cumsum() - walk, nodes + walk.cumsum() - 1
    at = np.concatenate([np.arange(nodes), tail.repeat(walk)])
    edge = np.concatenate([np.full(nodes, -2), (np.arange(len(tail)) // 2).repeat(walk)])
    then = np.arange(len(at)) + (edge >= 0)
    then[last] = np.where(capacity[head] > 0, head, last)

    hit = unpack(np.asarray(deadly), nodes)[threat][:, at] | (threat_arc[:, None] >> 1 == edge)
    out = np.isin(then, np.flatnonzero(kind == EXIT))
    reward = np.where(hit, -1.0, escape * out) - exposure * unpack(np.asarray(seen), nodes)[threat][:, at]
    return Problem(layout, chain, pad(first), pad(then), pad(reward), pad(hit | out))


class Values(NamedTuple):
    """Q for someone standing at a node. A door that is shut in that second has the value of staying."""

    stay: Float[Array, "horizon states nodes"]
    go: Float[Array, "horizon states arcs"]


def solve(problem: Problem, horizon: int) -> Values:
    cells = len(problem.reward) * (len(problem.layout.kind) + len(problem.first))
    require_memory("the joint optimum", 8 * horizon * cells, "shorten the horizon or use a smaller building")
    return _solve(problem, horizon)


@partial(jax.jit, static_argnums=1)
def _solve(problem: Problem, horizon: int) -> Values:
    layout, chain, nodes = problem.layout, problem.chain, len(problem.layout.kind)

    def second(later: Float[Array, "states places"], t: Array) -> tuple[Array, Values]:
        expected = sum(
            chance[:, None] * later[to] for to, chance in zip(chain.successors.T, chain.chances.T, strict=True)
        )
        q = problem.reward + jnp.where(problem.ends, 0, jnp.asarray(expected)[:, problem.then])
        stay, go = q[:, :nodes], q[:, jnp.where(allowance(layout.flow, t) > 0, problem.first, layout.tail)]
        return q.at[:, layout.tail].max(go), Values(stay, go)

    return jax.lax.scan(second, jnp.zeros_like(problem.reward), jnp.arange(horizon, dtype=jnp.int32), reverse=True)[1]
