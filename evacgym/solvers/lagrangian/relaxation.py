"""Groups coordinated by prices on the doors: the Lagrangian relaxation of Luh et al. (2012), section V."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from evacgym.solvers.lagrangian.guidance import Outlook, best_signs, play_out


class Guidance(NamedTuple):
    signs: Int[Array, "groups stages nodes"]
    reward: Float[Array, ""]  # as the planner expects it
    desired: Float[Array, "groups seconds edges"]


def coordinate(
    outlook: Outlook,
    signs: Int[Array, "groups stages nodes"],
    arrivals: Float[Array, "groups times nodes"],
    rounds: Int[Array, ""],
    step: Float[Array, ""],
) -> tuple[Guidance, Float[Array, "seconds edges"]]:
    """Improve `signs` by the surrogate subgradient method, and give the best that any round reached, and the prices.

    The limit on a door's desired flow (equation 28) is relaxed. In round k = 1, 2, ..., each group in turn improves
    its reward less what it pays (31), given the latest flows of the rest, and then every price moves:

        price ← max(0, price + step / (k·groups) · clip((desired − allowance) / allowance, −1, 1))

    A group that cannot be split may have no way to keep the limit, so rounds are judged by their reward alone.
    """
    nobody, sizes = jnp.zeros_like(outlook.allowance), arrivals.sum((1, 2))
    order, groups = jnp.argsort(sizes, descending=True), (sizes > 0).sum(dtype=jnp.int32)

    def judge(signs: Array) -> Guidance:
        rewards, desired = play_out(outlook, signs, arrivals, nobody)
        return Guidance(signs, rewards.sum(), desired)

    def one_round(
        state: tuple[Array, Guidance, Guidance, Array, Array],
    ) -> tuple[Array, Guidance, Guidance, Array, Array]:
        number, latest, best, prices, _ = state

        def one_group(turn: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            (signs, total, prices), group = state, order[turn]
            others = jnp.maximum(total - latest.desired[group], 0)
            own, desired = _improve(outlook, signs[group], arrivals[group], others, prices)
            excess = jnp.clip((others + desired - outlook.allowance) / jnp.maximum(outlook.allowance, 1), -1, 1)
            prices = jnp.maximum(prices + step / (number * groups) * excess, 0)
            return signs.at[group].set(own), others + desired, prices

        signs, _, prices = jax.lax.fori_loop(0, groups, one_group, (latest.signs, latest.desired.sum(0), prices))
        changed = (signs != latest.signs).any()
        latest = jax.lax.cond(changed, judge, lambda _: latest, signs)
        best = jax.lax.cond(latest.reward > best.reward * (1 + 1e-5), lambda: latest, lambda: best)
        return number + 1, latest, best, prices, changed | prices.any()

    first = judge(signs)
    start = jnp.ones((), jnp.int32), first, first, nobody, groups > 0
    _, _, best, prices, _ = jax.lax.while_loop(lambda state: (state[0] <= rounds) & state[-1], one_round, start)
    return best, prices


def _improve(outlook: Outlook, shown: Array, arrivals: Array, others: Array, prices: Array) -> tuple[Array, Array]:
    """One group's signs and desired flows, no worse than before: all that the surrogate method asks of a subproblem.

    How long a member queues depends on how the group has bunched, so signs are made for a queue of all of it, of a
    third, and of one. Each set is then played out with the whole group.
    """
    queues = jnp.maximum(arrivals.sum() * jnp.array([1, 1 / 3, 0], jnp.float32), 1)
    proposals = jax.vmap(lambda queue: best_signs(outlook, shown, queue, others, prices))(queues)
    candidates = jnp.concatenate([shown[None], proposals])
    rewards, desired = jax.vmap(lambda signs: play_out(outlook, signs[None], arrivals[None], others))(candidates)
    net = rewards[:, 0] - (desired[:, 0] * prices).sum((1, 2))
    choice = net.at[0].add(1e-5 * abs(net[0])).argmax()  # rounding alone must not change a sign
    return candidates[choice], desired[choice, 0]
