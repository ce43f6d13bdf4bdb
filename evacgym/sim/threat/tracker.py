"""The threat through time, and when it is sighted. Both engines share this half of an episode."""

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


class Track(NamedTuple):
    second: Int[Array, ""]
    threat: ThreatState
    sighting: Sighting  # the latest
    age: Int[Array, ""]
    key: Array


class Tracker(NamedTuple):
    """A threat, and the means of sighting it."""

    threat: Threat
    every: Int[Array, ""]  # seconds between sightings; 0 for cameras alone
    covered: Bool[Array, " nodes"]  # the nodes that some camera sees

    def start(self, layout: Layout, key: Array) -> Track:
        zero = jnp.zeros((), jnp.int32)
        threat = self.threat.start(layout, fold_in(key, zero))
        return Track(zero, threat, threat.at, zero, key)

    def advance(self, layout: Layout, track: Track) -> Track:
        second = track.second + 1
        threat = self.threat.advance(layout, track.threat, fold_in(track.key, second))
        at = threat.at
        on_camera = self.covered[at.node] & (at.node >= 0) if at.nodes is None else (self.covered & at.nodes).any()
        sighted = on_camera | ((self.every > 0) & (jax.lax.rem(second, self.every) == 0))
        age = jnp.where(sighted, 0, track.age + 1)
        return Track(second, threat, select(sighted, at, track.sighting), age, track.key)

    def reseed(self, layout: Layout, track: Track, key: Array) -> Track:
        threat = self.threat.redraw(layout, track.threat, jax.random.fold_in(key, track.second))
        return track._replace(threat=threat, key=key)

    def danger(self, track: Track) -> Danger:
        return self.threat.danger(track.threat)
