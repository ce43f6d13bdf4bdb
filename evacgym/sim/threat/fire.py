"""Fire that spreads from node to node: equations 14 to 17 of Luh et al. (2012)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from evacgym.sim.layout import Layout
from evacgym.sim.threat.danger import Danger, contains
from evacgym.sim.threat.kinds import ThreatState, standing_at
from evacgym.sim.threat.scripts import pick

_NEVER = 2**29  # twice this still fits in 32 bits


class Ignition(NamedTuple):
    """The second from which each node burns, and from which it sees fire."""

    burns: Int[Array, " nodes"]
    sees: Int[Array, " nodes"]


class Fire(NamedTuple):
    """Each second, a burning node lights each neighbour with the chance `spread`. Nothing stops burning.

    The wait on an arc is therefore geometric, and a node catches fire at the end of the shortest chain of waits. The
    whole course is drawn that way at the start, so that a second costs one comparison.
    """

    spawn: Int[Array, " nodes"]  # weights
    lit: Bool[Array, " nodes"]  # the nodes that burn at the start, besides the spawn
    spread: Float[Array, " arcs"]
    seen: UInt32[Array, "nodes words"]

    def start(self, layout: Layout, key: Array) -> ThreatState:
        spawn_key, wait_key = jax.random.split(key)
        origin, nodes = pick(spawn_key, self.spawn), jnp.arange(len(self.lit))
        draws = jax.random.uniform(wait_key, self.spread.shape, jnp.float32)
        failures = jnp.where(self.spread > 0, jnp.log1p(-draws) / jnp.log1p(-self.spread), _NEVER)
        waits = jnp.minimum(failures, _NEVER).astype(jnp.int32) + 1

        def relax(pair: tuple[Array, Array]) -> tuple[Array, Array]:
            return pair[0].at[layout.head].min(pair[0][layout.tail] + waits), pair[0]

        def first_sight(seen: Array) -> Array:
            return jnp.where(contains(seen, nodes), burns, _NEVER).min()

        first = jnp.where(self.lit | (nodes == origin), 0, _NEVER).astype(jnp.int32)
        burns, _ = jax.lax.while_loop(lambda pair: (pair[0] != pair[1]).any(), relax, (first, first + 1))
        sees = jax.lax.map(first_sight, self.seen, batch_size=128)
        return ThreatState(standing_at(origin, burns == 0), Ignition(burns, sees))

    def advance(self, layout: Layout, state: ThreatState, key: Array) -> ThreatState:
        second = state.at.elapsed + 1
        return state._replace(at=state.at._replace(elapsed=second, nodes=state.memory.burns <= second))

    def danger(self, state: ThreatState) -> Danger:
        ignition, second = state.memory, state.at.elapsed
        return Danger(_as_words(ignition.sees <= second), _as_words(ignition.burns <= second), state.at.arc)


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
