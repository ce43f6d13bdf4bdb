"""People who follow guidance by trust, and press forward near danger: equations 4 to 7 of Luh et al. (2012)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evacgym.sim.batching import batch_last
from evacgym.sim.crowd import Crowd, cap_requests
from evacgym.sim.layout import Layout
from evacgym.sim.threat.tracker import Track


class Impatience(NamedTuple):
    """Of those sent to a door, a binomial share trusts the guidance, and a binomial share of those wants to move now.

    The two draws are made as one, with the product of their chances. The rest stay for this second.
    """

    calm: Float[Array, " arcs"]  # that product, far from danger
    alarmed: Float[Array, " arcs"]
    terms: Int[Array, " terms"]  # 0, 1, 2, ...: enough for `binomial` of the whole crowd

    def start(self, layout: Layout, people: Int[Array, " nodes"], key: Array) -> tuple[None, Array]:
        return None, people[:, None]

    def respond(
        self, layout: Layout, memory: None, crowd: Crowd, track: Track, requests: Int[Array, " arcs"], key: Array
    ) -> tuple[None, Int[Array, "arcs 1"]]:
        at = track.threat.at
        held = jnp.arange(len(layout.kind)) == at.node if at.nodes is None else at.nodes
        draws = jax.random.uniform(key, requests.shape, jnp.float32)
        return None, _pressing(layout, self, crowd.standing[:, 0], requests, held, draws)[:, None]


@batch_last
def _pressing(layout: Layout, people: Impatience, standing: Array, requests: Array, held: Array, draws: Array) -> Array:
    chance = jnp.where(beside(layout, held), people.alarmed, people.calm)
    return binomial(draws, cap_requests(layout, standing, requests), chance, len(people.terms))


def beside(layout: Layout, held: Bool[Array, " nodes"] | Float[Array, " nodes"]) -> Array:
    """For each arc, the largest of `held` over its two ends and their neighbours (equation 5)."""
    near = held.at[layout.tail].max(held[layout.head])
    return jnp.maximum(near[layout.tail], near[layout.head])


def terms_for(trials: int) -> int:
    """How many counts `binomial` may have to weigh for so many trials, rounded up so that few sizes are compiled."""
    return 1 << min(trials, int(6 * trials**0.5) + 8).bit_length()


def binomial(
    draws: Float[Array, " n"], trials: Int[Array, " n"], chance: Float[Array, " n"], terms: int | None
) -> Int[Array, " n"]:
    """Turn uniform `draws` into binomial ones by inversion, over the counts within six deviations of the mean.

    `jax.random.binomial` needs fresh random bits in every round of its loops, which would take most of a rollout's
    time, and its draws change when a building is padded. Without a number of `terms`, any device loops as a CPU does.
    """
    rare, total = jnp.minimum(chance, 1 - chance), trials.astype(jnp.float32)
    mean, margin = total * rare, 6 * jnp.sqrt(total * rare * (1 - rare))
    least, most = jnp.floor(jnp.maximum(mean - margin, 0)), jnp.minimum(mean + margin + 6, total) * (rare > 0)

    def add_weights(goal: Array) -> tuple[Array, Array]:
        """Sum the weights of counts from `least` up, until they pass `goal`. The first weighs 1."""

        def short(state: tuple[Array, ...]) -> Array:
            count, _, running = state
            return (running <= goal) & (count + 1 <= most)

        def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
            (count, weight, running), going = state, short(state)
            weight = jnp.where(going, weight * (total - count) * rare / ((count + 1) * (1 - rare)), 0)
            return count + going, weight, running + weight

        def until_done() -> tuple[Array, ...]:
            return jax.lax.while_loop(lambda state: short(state).any(), add, start)

        def every_term() -> tuple[Array, ...]:
            return jax.lax.fori_loop(0, terms, lambda _, state: add(state), start, unroll=16)

        start: tuple[Array, ...] = least, jnp.ones_like(least), jnp.ones_like(least)
        # A GPU would stall to ask whether any is still short.
        count, _, running = jax.lax.platform_dependent(cpu=until_done, default=every_term if terms else until_done)
        return count.astype(jnp.int32), running

    _, whole = add_weights(jnp.full_like(least, jnp.inf))
    count, _ = add_weights(whole * draws)
    return jnp.where(chance > 0.5, trials - count, count)
