"""Fire that spreads from node to node: equations 14 to 17 of Luh et al. (2012)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from evacgym.sim.batching import batch_last, fold, take
from evacgym.sim.draws import pick
from evacgym.sim.draws.threefry import Key, as_array, split
from evacgym.sim.layout import Layout, add_at_heads
from evacgym.sim.threat.danger import Danger
from evacgym.sim.threat.kinds import ThreatState, standing_at

_NEVER = 2**29  # twice this still fits in 32 bits


class Flames(NamedTuple):
    waits: Int[Array, " arcs"]  # the seconds that each arc's tail has still to burn before its head is lit


class Fire(NamedTuple):
    """Each second, a burning node lights each neighbour with the chance `spread`. Nothing stops burning.

    The wait on an arc is therefore geometric. All are drawn at the start, so that a second needs no random numbers.
    """

    spawn: Int[Array, " nodes"]  # weights
    lit: Bool[Array, " nodes"]  # the nodes that burn at the start, besides the spawn
    spread: Float[Array, " arcs"]
    seen: UInt32[Array, "nodes words"]

    def start(self, layout: Layout, key: Key) -> ThreatState:
        spawn_key, wait_key = split(key, 2)
        origin, nodes = pick(spawn_key, self.spawn), jnp.arange(len(self.lit))
        return self.redraw(layout, ThreatState(standing_at(origin, self.lit | (nodes == origin))), wait_key)

    def redraw(self, layout: Layout, state: ThreatState, key: Key) -> ThreatState:
        """What is left of a geometric wait is distributed as a whole one is."""
        draws = jax.random.uniform(as_array(key), self.spread.shape, jnp.float32)
        failures = jnp.where(self.spread > 0, jnp.log1p(-draws) / jnp.log1p(-self.spread), _NEVER)
        return ThreatState(state.at, Flames(jnp.minimum(failures, _NEVER).astype(jnp.int32) + 1))

    def advance(self, layout: Layout, state: ThreatState, key: Key) -> ThreatState:
        burning, waits = _spread(layout, state.at.nodes, state.memory.waits)
        return ThreatState(state.at._replace(elapsed=state.at.elapsed + 1, nodes=burning), Flames(waits))

    def danger(self, state: ThreatState) -> Danger:
        burning = _as_words(jnp.asarray(state.at.nodes))
        return Danger(_as_words(fold(jnp.bitwise_or, self.seen & burning, 1) > 0), burning, state.at.arc)


@batch_last
def _spread(layout: Layout, burning: Bool[Array, " nodes"], waits: Int[Array, " arcs"]) -> tuple[Array, Array]:
    waits -= take(burning, layout.tail)
    return add_at_heads(layout, burning.astype(jnp.int32), (waits == 0).astype(jnp.int32)) > 0, waits


def forecast(
    layout: Layout, spread: Float[Array, " arcs"], burning: Bool[Array, " nodes"], age: Array, seconds: int
) -> Float[Array, "seconds nodes"]:
    """The chance that each node burns, from now on, given the nodes that were `burning` `age` seconds ago.

        P(v, t+1) = 1 − (1 − P(v, t)) · Π over arcs u→v of (1 − spread · P(u, t))

    This is equation 16, with the first factor added so that a burning node stays burning. It takes neighbours to be
    independent, so it is exact for two seconds from the sighting, and never too low after that.
    """

    def later(chance: Array) -> Array:
        return 1 - (1 - chance).at[layout.head].multiply(1 - spread * chance[layout.tail])

    now = jax.lax.fori_loop(0, age, lambda _, chance: later(chance), burning.astype(jnp.float32))
    return jax.lax.scan(lambda chance, _: (later(chance), chance), now, length=seconds)[1]


def _as_words(members: Bool[Array, " nodes"]) -> UInt32[Array, " words"]:
    bits = jnp.pad(members, (0, -len(members) % 32)).reshape(-1, 32).astype(jnp.uint32)
    return (bits << jnp.arange(32, dtype=jnp.uint32)).sum(1, dtype=jnp.uint32)
