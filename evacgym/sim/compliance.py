"""People who are slow to start, or who ignore guidance: the behaviour models of Mazumdar et al., BB_Evac, section 6."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evacgym.sim.crowd import Crowd
from evacgym.sim.layout import Layout
from evacgym.sim.threat.tracker import Track

Responses = Int[Array, " cohorts"]  # which response each cohort has


class WholeCrowd(NamedTuple):
    """One response is drawn for everyone."""

    weights: Float[Array, " responses"]

    def split(self, people: Int[Array, " nodes"], key: Array) -> tuple[Responses, Int[Array, "nodes cohorts"]]:
        return jax.random.categorical(key, jnp.log(self.weights), shape=(1,)).astype(jnp.int32), people[:, None]


class EachPerson(NamedTuple):
    """Each person draws a response. Doors serve cohorts in order, so that order is drawn too, and favours none."""

    weights: Float[Array, " responses"]

    def split(self, people: Int[Array, " nodes"], key: Array) -> tuple[Responses, Int[Array, "nodes cohorts"]]:
        order_key, count_key = jax.random.split(key)
        responses = jax.random.permutation(order_key, len(self.weights)).astype(jnp.int32)
        weights = jnp.broadcast_to(self.weights[responses], (len(people), len(responses)))
        counts = jax.random.multinomial(count_key, people.astype(jnp.float32), weights, dtype=jnp.float32)
        return responses, counts.astype(jnp.int32)


class Compliance(NamedTuple):
    """A response is to stand still for a `delay`, and then to follow guidance, or to refuse it and take the way out."""

    draw: WholeCrowd | EachPerson
    delay: Int[Array, " responses"]
    refuses: Bool[Array, " responses"]
    way_out: Bool[Array, " arcs"]  # the first arc of each node's quickest route to an exit

    def start(self, layout: Layout, people: Int[Array, " nodes"], key: Array) -> tuple[Responses, Array]:
        return self.draw.split(people, key)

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
