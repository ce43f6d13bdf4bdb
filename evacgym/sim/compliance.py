"""People who are slow to start, or who ignore guidance: the behaviour models of Mazumdar et al., BB_Evac, section 6."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evacgym.sim.batching import varying
from evacgym.sim.crowd import Crowd
from evacgym.sim.impatience import binomial
from evacgym.sim.layout import Layout
from evacgym.sim.threat.tracker import Track

Responses = Int[Array, " cohorts"]  # which response each cohort has
Waiting = Bool[Array, " responses"]  # those that have not yet shown, as their people have had no second to act in


class WholeCrowd(NamedTuple):
    """One response is drawn for everyone."""

    weights: Float[Array, " responses"]

    def split(self, people: Int[Array, " nodes"], key: Array) -> tuple[Responses, Int[Array, "nodes cohorts"]]:
        return jax.random.categorical(key, jnp.log(self.weights), shape=(1,)).astype(jnp.int32), people[:, None]

    def redraw(self, responses: Responses, crowd: Crowd, waiting: Waiting, key: Array) -> tuple[Responses, Crowd]:
        drawn, _ = WholeCrowd(self.weights * waiting).split(crowd.standing[:, 0], key)
        return jnp.where(waiting[responses], drawn, responses), crowd


class EachPerson(NamedTuple):
    """Each person draws a response. Doors serve cohorts in order, so that order is drawn too, and favours none."""

    weights: Float[Array, " responses"]

    def split(self, people: Int[Array, " nodes"], key: Array) -> tuple[Responses, Int[Array, "nodes cohorts"]]:
        order_key, count_key = jax.random.split(key)
        responses = jax.random.permutation(order_key, len(self.weights)).astype(jnp.int32)
        return responses, _share_out(people, self.weights[responses], count_key)

    def redraw(self, responses: Responses, crowd: Crowd, waiting: Waiting, key: Array) -> tuple[Responses, Crowd]:
        """The waiting draw their responses and their places in the order again. The others keep their own order."""
        order_key, count_key = jax.random.split(key)
        shuffled, started = jax.random.permutation(order_key, len(responses)), ~waiting[responses]
        in_turn = jnp.argsort(~started)[jnp.cumsum(started[shuffled]) - 1]
        order = jnp.where(started[shuffled], in_turn, shuffled)
        responses, standing, waits = responses[order], crowd.standing[:, order], ~started[order]
        drawn = _share_out((standing * waits).sum(1, dtype=jnp.int32), self.weights[responses] * waits, count_key)
        return responses, crowd._replace(standing=jnp.where(waits, drawn, standing), walking=crowd.walking[..., order])


def _share_out(people: Int[Array, " nodes"], weights: Float[Array, " cohorts"], key: Array) -> Array:
    chances = jnp.broadcast_to(weights, (len(people), len(weights)))
    try:
        return jax.random.multinomial(key, people.astype(jnp.float32), chances, dtype=jnp.float32).astype(jnp.int32)
    except TypeError:  # JAX's own loops fail the check that `shard_map` makes of their carries
        return _by_binomials(people, weights, key)


def _by_binomials(people: Int[Array, " nodes"], weights: Float[Array, " cohorts"], key: Array) -> Array:
    """A multinomial draw, in which each cohort takes its share of those who are left."""

    def take_share(left: Array, cohort: tuple[Array, Array]) -> tuple[Array, Array]:
        taken = binomial(cohort[0], left, cohort[1], None)
        return left - taken, taken

    shares = jnp.where(weights > 0, weights / jnp.cumsum(weights[::-1])[::-1], 0)
    draws = jax.random.uniform(key, (len(weights), len(people)), jnp.float32)
    return jax.lax.scan(take_share, varying(people, key), (draws, shares))[1].T


class Compliance(NamedTuple):
    """A response is to stand still for a `delay`, and then to follow guidance, or to refuse it and take the way out."""

    draw: WholeCrowd | EachPerson
    delay: Int[Array, " responses"]
    refuses: Bool[Array, " responses"]
    way_out: Bool[Array, " arcs"]  # the first arc of each node's quickest route to an exit

    def start(self, layout: Layout, people: Int[Array, " nodes"], key: Array) -> tuple[Responses, Array]:
        return self.draw.split(people, key)

    def waiting(self, second: Array) -> Waiting:
        return self.delay >= second

    def redraw(self, memory: Responses, crowd: Crowd, second: Array, key: Array) -> tuple[Responses, Crowd]:
        return self.draw.redraw(memory, crowd, self.waiting(second), key)

    def respond(
        self, layout: Layout, memory: Responses, crowd: Crowd, track: Track, requests: Int[Array, " arcs"], key: Array
    ) -> tuple[Responses, Int[Array, "arcs cohorts"]]:
        started, refuses = track.second >= self.delay[memory], self.refuses[memory]
        listening = started & ~refuses
        heard = requests[:, None] * listening if len(memory) == 1 else _heard(layout, crowd, listening, requests, key)
        return memory, jnp.where(started & refuses, crowd.standing[layout.tail] * self.way_out[:, None], heard)


def _heard(
    layout: Layout, crowd: Crowd, listening: Bool[Array, " cohorts"], requests: Int[Array, " arcs"], key: Array
) -> Int[Array, "arcs cohorts"]:
    """The requests that reach a listener. A policy cannot tell who listens, so listeners get their share of each.

    A node's people stand in a line, of which each of its arcs asks for a stretch. The line is shrunk to its listeners,
    rounding at random, and each cohort takes what falls on its own stretch.
    """
    listeners = crowd.standing * listening
    everyone, heeding = (each.sum(1, keepdims=True, dtype=jnp.int32) for each in (crowd.standing, listeners))
    wanted = jnp.where(layout.arcs >= 0, jnp.clip(requests[layout.arcs], 0, everyone), 0)
    ends = jnp.minimum(wanted.cumsum(1, dtype=jnp.int32), everyone)
    shrunk = ends * (heeding / jnp.maximum(everyone, 1)) + jax.random.uniform(key, everyone.shape, jnp.float32)
    shrunk = jnp.where(ends == everyone, heeding, jnp.minimum(shrunk.astype(jnp.int32), heeding))
    ends = jnp.where(heeding == everyone, ends, shrunk)

    last = listeners.cumsum(1, dtype=jnp.int32)[layout.tail]
    upper = jnp.minimum(ends[layout.tail, layout.action][:, None], last)
    lower = jnp.maximum(ends[layout.tail, layout.action - 1][:, None], last - listeners[layout.tail])
    return jnp.maximum(upper - lower, 0) * (layout.action > 0)[:, None]
