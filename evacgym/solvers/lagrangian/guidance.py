"""One group's subproblem in Luh et al. (2012): what its guidance is worth, and how to improve it.

Guidance is a sign at every node, which names an arc or, as −1, says to wait. The signs stand for a stage of `hold`
seconds. After the last stage, everyone makes for the nearest exit: the paper's rollout.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evacgym.building.graph import EXIT
from evacgym.sim.blocking import Jamming
from evacgym.sim.layout import Layout


class Outlook(NamedTuple):
    """What all groups expect. `seconds` covers the stages and the rollout, and `times` the walks that end later."""

    layout: Layout
    jamming: Jamming
    options: Bool[Array, "nodes actions"]  # the signs that may be shown
    nearest: Int[Array, " nodes"]  # the signs of the rollout
    stage: Int[Array, " seconds"]  # that of each second; the rollout counts as one more
    allowance: Float[Array, "seconds edges"]
    pressing: Float[Array, "seconds arcs"]  # the chance that someone sent to the arc wants to take it
    spared: Float[Array, "seconds arcs"]  # the chance that someone who sets off reaches the far end
    worth: Float[Array, "times nodes"]  # of entering an exit, and of being anywhere once the rollout is over


def passing(jamming: Jamming, desired: Array, pressing: Array, allowance: Array) -> Array:
    """The share of a door's mean `desired` flow that gets through (equation 7).

    The binomial desired flow is stood in for by three points with its mean and variance (Gauss-Hermite).
    """

    def flow(asking: Array) -> Array:
        lost = jamming.chance(asking, allowance) * jnp.maximum(allowance - jamming.blocked_flow, 0)
        return jnp.minimum(asking, allowance) - lost

    gap = jnp.sqrt(3 * desired * (1 - pressing))
    expected = (flow(desired - gap) + 4 * flow(desired) + flow(desired + gap)) / 6
    return jnp.clip(expected / jnp.maximum(desired, 1e-9), 0, 1)


def play_out(
    outlook: Outlook,
    signs: Int[Array, "groups stages nodes"],
    arrivals: Float[Array, "groups times nodes"],
    others: Float[Array, "seconds edges"],
) -> tuple[Float[Array, " groups"], Float[Array, "groups seconds edges"]]:
    """Move the groups' expected counts (equation 25), and give each one's reward (29) and desired flows.

    `arrivals` are those who stand now, or are on their way; `others` is the desired flow of everyone else.
    """
    layout, groups, seconds = outlook.layout, jnp.arange(len(signs))[:, None], len(outlook.stage)
    signs = jnp.concatenate([signs, jnp.broadcast_to(outlook.nearest, signs[:, :1].shape)], axis=1)

    def one_second(state: tuple[Array, Array], second: Array) -> tuple[tuple[Array, Array], Array]:
        standing, arrivals = state
        arc = signs[:, outlook.stage[second]]
        standing += arrivals[:, second]
        pressing = jnp.where(arc >= 0, outlook.pressing[second, arc], 0)
        wanting = standing * pressing
        desired = jnp.zeros((len(signs), others.shape[1]), jnp.float32).at[groups, arc >> 1].add(wanting)
        at_door = (others[second] + desired.sum(0))[arc >> 1]
        leaving = wanting * passing(outlook.jamming, at_door, pressing, outlook.allowance[second, arc >> 1])
        ends = groups, second + layout.walk[arc], layout.head[arc]
        return (standing - leaving, arrivals.at[ends].add(leaving * outlook.spared[second, arc])), desired

    start = jnp.zeros_like(arrivals[:, 0]), arrivals
    (standing, arrivals), desired = jax.lax.scan(one_second, start, jnp.arange(seconds))
    left = jnp.where(layout.kind == EXIT, 0, standing) * outlook.worth[seconds]
    return (arrivals * outlook.worth).sum((1, 2)) + left.sum(1), desired.swapaxes(0, 1)


def best_signs(
    outlook: Outlook,
    shown: Int[Array, "stages nodes"],
    queue: Float[Array, ""],
    others: Float[Array, "seconds edges"],
    prices: Float[Array, "seconds edges"],
) -> Int[Array, "stages nodes"]:
    """Stochastic dynamic programming (equations 32 to 35) for one member, who meets every door in a `queue` so long.

        Q(t, a) = m·spared·V(t + walk, head of a) + (1 − m)·Q(t+1, a) − pressing·price
        V(t, v) = the largest Q(t, a) over the signs allowed at v, waiting among them

    Here m is the chance of getting through the door in second t. Where a stage ends, V(t+1, tail of a) takes the
    place of Q(t+1, a), as only then can the sign change. Ties go to the signs already `shown`.
    """
    layout, seconds, arcs = outlook.layout, len(outlook.stage), jnp.arange(len(outlook.layout.tail))
    pressing, inside, rollout = outlook.pressing, layout.kind != EXIT, len(shown)
    desired = queue * pressing + others.repeat(2, axis=1)
    moving = pressing * passing(outlook.jamming, desired, pressing, outlook.allowance.repeat(2, axis=1))
    gain, cost = moving * outlook.spared, pressing * prices.repeat(2, axis=1)
    stage_ends = jnp.diff(outlook.stage, append=-1) != 0

    def one_second(state: tuple[Array, ...], second: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        values, going, waiting = state
        waiting = jnp.where(stage_ends[second], values[second + 1], waiting)
        going = jnp.where(stage_ends[second], waiting[layout.tail], going)
        going = gain[second] * values[second + layout.walk, layout.head] + (1 - moving[second]) * going - cost[second]
        guided = outlook.stage[second] < rollout
        may_go = jnp.where(guided, outlook.options[layout.tail, layout.action], outlook.nearest[layout.tail] == arcs)
        may_wait = jnp.where(guided, outlook.options[:, 0], outlook.nearest < 0)
        best = jnp.where(may_wait, waiting, -jnp.inf).at[layout.tail].max(jnp.where(may_go, going, -jnp.inf))
        values = values.at[second].set(jnp.where(inside, best, outlook.worth[second]))
        return (values, going, waiting), (going, waiting)

    start: tuple[Array, ...] = outlook.worth, jnp.zeros_like(pressing[0]), jnp.zeros_like(outlook.worth[0])
    _, each_second = jax.lax.scan(one_second, start, jnp.arange(seconds), reverse=True)
    going, waiting = (jax.ops.segment_sum(values, outlook.stage, rollout) for values in each_second)
    scores = jnp.where(layout.arcs >= 0, going[:, layout.arcs], waiting[..., None])
    scores += (layout.arcs == shown[..., None]) * (1e-5 * abs(scores) + 1e-5)
    return layout.arcs[jnp.arange(len(inside)), jnp.where(outlook.options, scores, -jnp.inf).argmax(-1)]
