"""The threat through time, and when it is sighted. Both engines share this half of an episode."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from evacgym.sim.batching import select
from evacgym.sim.draws.threefry import fold_in
from evacgym.sim.layout import Layout
from evacgym.sim.threat.danger import Danger
from evacgym.sim.threat.kinds import Threat, ThreatState
from evacgym.sim.view import Sighting


class News(NamedTuple):
    """The latest sighting that had been taken in some second."""

    sighting: Sighting
    age: Int[Array, ""]  # in that second


class Track(NamedTuple):
    second: Int[Array, ""]
    threat: ThreatState
    sighting: Sighting  # the latest to have arrived
    age: Int[Array, ""]  # since it was taken
    key: Array
    on_its_way: News | None = None  # under a delay, a row for each second of it, with this second's last


@jax.tree_util.register_static
@dataclass(frozen=True)
class Delay:
    seconds: int


class Tracker(NamedTuple):
    """A threat, and the means of sighting it."""

    threat: Threat
    every: Int[Array, ""]  # seconds between sightings; 0 for cameras alone
    covered: Bool[Array, " nodes"]  # the nodes that some camera sees
    delay: Delay | None = None

    @property
    def late_by(self) -> int:
        return self.delay.seconds if self.delay else 0

    def start(self, layout: Layout, key: Array) -> Track:
        zero = jnp.zeros((), jnp.int32)
        threat = self.threat.start(layout, fold_in(key, zero))
        if not self.delay:
            return Track(zero, threat, threat.at, zero, key)
        # The seconds before the start hold the first sighting too, at the ages that count up to its taking.
        first = jax.tree.map(lambda field: jnp.broadcast_to(field, (self.late_by, *field.shape)), threat.at)
        return Track(zero, threat, threat.at, zero, key, News(first, jnp.arange(1 - self.late_by, 1, dtype=jnp.int32)))

    def advance(self, layout: Layout, track: Track) -> Track:
        second = track.second + 1
        threat = self.threat.advance(layout, track.threat, fold_in(track.key, second))
        if track.on_its_way is None:
            news = self._news(second, threat.at, News(track.sighting, track.age))
            return Track(second, threat, news.sighting, news.age, track.key)
        arrived = jax.tree.map(lambda rows: rows[0], track.on_its_way)
        news = self._news(second, threat.at, jax.tree.map(lambda rows: rows[-1], track.on_its_way))
        on_its_way = jax.tree.map(lambda rows, row: jnp.concatenate([rows[1:], row[None]]), track.on_its_way, news)
        return Track(second, threat, arrived.sighting, arrived.age + self.late_by, track.key, on_its_way)

    def _news(self, second: Array, at: Sighting, before: News) -> News:
        on_camera = self.covered[at.node] & (at.node >= 0) if at.nodes is None else (self.covered & at.nodes).any()
        sighted = on_camera | ((self.every > 0) & (jax.lax.rem(second, self.every) == 0))
        return News(select(sighted, at, before.sighting), jnp.where(sighted, 0, before.age + 1))

    def timed_age(self, second: Array) -> Array:
        """Of the latest timed sighting to have arrived."""
        if not self.delay:
            return second % self.every
        return jnp.where(second < self.late_by, second, self.late_by + (second - self.late_by) % self.every)

    def has_just_arrived(self, age: Array) -> Array:
        """The first sighting also shows in second 0, however late the others are."""
        return (age == 0) | (age == self.late_by)

    def reseed(self, layout: Layout, track: Track, key: Array) -> Track:
        threat = self.threat.redraw(layout, track.threat, jax.random.fold_in(key, track.second))
        return track._replace(threat=threat, key=key)

    def danger(self, track: Track) -> Danger:
        return self.threat.danger(track.threat)
