"""Targets for the moves of one rollout, in JAX. A move is an action at a node, made by one person.

The threat never reacts to people, so once a step has been played we know what it would have done to someone making
any move at all. The environments tell this under `hindsight=True`, and one step is then a lesson for every node and
edge. Without it, only the moves that someone made have a target. All targets use double Q: the online network picks the
next action, and the target network values it.

Values are scaled to run from 0, the worst return, to 1, the best. In the simulator that is the chance of surviving.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evacgym.sim.observation import EDGE_FEATURES, GLOBAL_FEATURES, NODE_FEATURES, Observation
from evacgym.solvers.nhsmdp import Objective

from .moves import Moves, divide

Targets = Float[Array, "steps envs nodes actions"]  # NaN where a move's fate is not known
_IN_A_DRILL = 0.03  # the haste where only time tells moves apart. Any gives the same best moves, and this shows them.


class Rollout(NamedTuple):
    """Leading axes are [steps, envs]. Observations, and what is said of them, have one step more."""

    observation: Observation
    over: Bool[Array, "steps+1 envs"]  # the observation is the last of its episode
    best: Int[Array, "steps+1 envs nodes"]  # by the online network
    q: Float[Array, "steps+1 envs nodes actions"]  # by the target network
    reward: Float[Array, "steps envs"]
    info: dict[str, Array]
    made: Bool[Array, "steps envs nodes actions"] | None = None  # the moves that someone made; None with hindsight

    def node(self, feature: str) -> Float[Array, "steps+1 envs nodes"]:
        return self.observation["nodes"][..., NODE_FEATURES.index(feature)]

    def edge(self, feature: str) -> Float[Array, "steps+1 envs arcs"]:
        return self.observation["edges"][..., EDGE_FEATURES.index(feature)]

    def clock(self, feature: str) -> Int[Array, "steps+1 envs"]:
        return self.observation["globals"][..., GLOBAL_FEATURES.index(feature)].astype(int)

    @property
    def safe(self) -> Bool[Array, "steps+1 envs nodes"]:
        """At an exit, or at the horizon."""
        return (self.node("exit") > 0) | (self.clock("time_left")[..., None] <= 0)


@jax.jit
def survival_targets(rollout: Rollout, trace: float, haste: float) -> Targets:
    """Multi-step tree-backup targets (Precup, Sutton and Singh 2000), for the simulator.

    A move is worth nothing if the threat struck its node or edge before it was done, and else the value of where it
    ends. Going back through the rollout, that value blends the best move's own target, by `trace`, with the target
    network's estimate. Those whom a crowded door turns back get the value of what they do instead.
    """
    return jax.vmap(partial(_survival, trace=trace, haste=haste), 1, 1)(rollout)


def _survival(rollout: Rollout, trace: float, haste: float) -> Float[Array, "steps nodes actions"]:
    """For one environment."""
    steps, (_, nodes, actions) = len(rollout.reward), rollout.q.shape
    edges = jnp.arange(rollout.observation["edges"].shape[1] // 2)
    if rollout.made is None:
        risk, on_edge = rollout.info["deadly"], rollout.info["threat_edge"][:, None] == edges
    else:
        risk, on_edge = _witnessed(rollout), jnp.zeros((steps, len(edges)), bool)
    node_struck, edge_struck, last = _next(risk == 1), _next(on_edge), _next(rollout.over[:-1])
    drill = ~rollout.node("threat").any(axis=1)
    # The logarithm of the chance of getting through the seconds before each, where only some at a node were struck.
    spared = jnp.pad(jnp.log1p(-jnp.where(risk == 1, 0.0, risk)).cumsum(axis=0), ((1, 0), (0, 0)))

    def second(values: Array, t: Array) -> tuple[Array, Array]:
        seen, q, best = jax.tree.map(lambda rows: rows[t], (rollout.observation, rollout.q, rollout.best))
        moves = Moves.of(seen, actions)
        end = t + moves.seconds
        if rollout.made is None:
            known = moves.real & (end <= last[t])
        else:  # a walk that its episode cut short has ended in a casualty, or at the horizon
            known, end = rollout.made[t] & (end <= steps), jnp.minimum(end, last[t])
        struck = jnp.minimum(node_struck[t][:, None], jnp.where(moves.arc < 0, steps, edge_struck[t][moves.arc // 2]))
        lives = (struck >= end) * jnp.exp(spared[end, jnp.arange(nodes)[:, None]] - spared[t][:, None])
        target = lives * (1 - jnp.where(drill[t], _IN_A_DRILL, haste)) ** moves.seconds * values[end, moves.to]

        q, queue = jnp.where(known, q + trace * (target - q), q), _queue(seen, moves)
        preference = rollout.q[t].at[jnp.arange(nodes), best].set(jnp.inf)
        value = (divide(queue, moves, preference, spill="action_limit" in seen) * q).sum(axis=1) / queue
        return values.at[t].set(jnp.where(rollout.safe[t], 1, value)), jnp.where(known, target, jnp.nan)

    values = jnp.zeros((steps + 1, nodes), jnp.float32)
    return jax.lax.scan(second, values, jnp.arange(steps + 1), reverse=True)[1][:-1]


def _witnessed(rollout: Rollout) -> Float[Array, "steps nodes"]:
    """The share of each node's people, walkers included, who became casualties. A lone evacuee stands for all."""
    people = rollout.node("people")[:-1]
    if "casualties_by_node" not in rollout.info:
        return jnp.broadcast_to(-rollout.reward[:, None], people.shape)
    steps, tail = jnp.arange(len(people))[:, None], rollout.observation["edge_index"][:-1, 0]
    people = people.at[steps, tail].add(rollout.edge("walking")[:-1])
    casualties = rollout.info["casualties_by_node"]
    return jnp.where(casualties >= people.clip(1), 1, casualties / people.clip(1))


def _next(happens: Bool[Array, "steps ..."]) -> Int[Array, "steps+1 ..."]:
    """The first step, from each on, in which it happens, or else the number of steps."""
    steps = jnp.arange(len(happens) + 1).reshape(-1, *[1] * (happens.ndim - 1))
    never = jnp.ones_like(happens[:1])
    return jax.lax.cummin(jnp.where(jnp.concatenate([happens, never]), steps, len(happens)), reverse=True)


def _queue(seen: Observation, moves: Moves) -> Float[Array, " nodes"]:
    """Those at a node, and those about to enter it or held outside it. In an empty node, one person."""
    queue = seen["nodes"][:, NODE_FEATURES.index("people")]
    if "walking" in seen:
        queue += jnp.where(moves.arc >= 0, seen["walking"][0, moves.arc ^ 1], 0).sum(axis=1)
    return jnp.maximum(queue, 1)


@partial(jax.jit, static_argnums=1)
def decision_targets(rollout: Rollout, buildings: int) -> Targets:
    """One-decision targets for `Asters-v0`, whose returns lie within ± its end reward.

    An episode skips the seconds of a walk. But what a node is worth depends only on the building, the sighting and the
    second, so any observation of the rollout that shares those gives the value where a move ends.
    """
    paper, (_, envs, nodes, actions) = Objective(), rollout.q.shape
    value = jnp.take_along_axis(rollout.q, rollout.best[..., None], axis=-1)[..., 0]
    value = jnp.where(rollout.safe, 0, (2 * value - 1) * paper.end_reward)
    if rollout.made is not None:
        later = (value * rollout.observation["own"]).sum(axis=-1) * ~rollout.over
        known, returns = rollout.made, (rollout.reward + paper.gamma * later[1:])[..., None, None]
    else:
        moves = jax.vmap(Moves.of, (0, None))(jax.tree.map(lambda rows: rows[0], rollout.observation), actions)
        situation = jnp.arange(envs) % buildings * nodes + rollout.observation["sighting"][..., 0]
        when = rollout.clock("second") * buildings * nodes + situation
        wanted = when[:-1, :, None, None] + moves.seconds * buildings * nodes
        order = jnp.argsort(when.ravel())
        found = order[jnp.searchsorted(when.ravel()[order], wanted).clip(max=when.size - 1)]
        ends = rollout.info["met"] | (rollout.node("exit")[0][jnp.arange(envs)[:, None, None], moves.to] > 0)
        returns = rollout.info["rewards"] + paper.gamma * ~ends * value.reshape(when.size, -1)[found, moves.to]
        # Whether a move's fate counts as known must not depend on the fate itself.
        known = moves.real & (when.ravel()[found] == wanted) & ~rollout.over[:-1, :, None, None]
    return jnp.where(known, (returns / paper.end_reward + 1) / 2, jnp.nan)
