"""The floor-field rule as the behaviour of a crowd in an ordinary building."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.automaton.field import destinations, static_rise
from evacgym.core.errors import require_memory
from evacgym.scenario.cell_settings import FieldSettings
from evacgym.scenario.model import Scenario
from evacgym.sim.layout import Layout, pad, scalar
from evacgym.sim.view import Sighting, View


class Fields(NamedTuple):
    layout: Layout
    to: Int[Array, "nodes actions"]
    pull: Float[Array, "sightings nodes actions"]  # a sighting for each node; only one if the threat never moves
    hops: Float[Array, "nodes nodes"] | None  # None if the threat never moves
    herding: Float[Array, ""]
    decay: Float[Array, ""]
    trail: Float[Array, " nodes"]


class FloorField(FieldSettings):
    """The policy `floor-field`, which moves a crowd by the automaton's rule. Its settings are the `FieldSettings`.

    People stay, or make for a neighbouring node that has room. S is in seconds, and leads to the nearest exit, round
    whatever the last sighting made deadly. D gains 1 in each second that anyone asks to leave a node, and then decays.
    The rule is that of Burstedde et al. (2001).
    """

    def start(self, scenario: Scenario) -> Fields:
        graph, threat = scenario.building.graph, scenario.threat
        if threat.kind in ("static", "none"):
            hops, deadly = None, threat.deadly(graph)[None]
        else:
            size = 32 * graph.nodes * graph.arcs.size
            require_memory("floor-field's table of static fields", size, "use a static threat or a smaller building")
            hops, deadly = pad(graph.hops), graph.deadly(np.arange(graph.nodes), threat.reach)
        walk, fear = graph.walk(scenario.crowd.speed), 0 if threat.kind == "none" else self.fear
        rise = np.stack([static_rise(graph, walk, graph.is_exit, nodes, fear) for nodes in deadly])
        return Fields(
            layout=scenario.layout,
            to=pad(destinations(graph)),
            pull=pad(self.strength * rise),
            hops=hops,
            herding=scalar(self.strength * self.beta),
            decay=scalar(self.decay),
            trail=pad(np.zeros(graph.nodes)),
        )

    @staticmethod
    def act(fields: Fields, view: View, key: Array) -> tuple[Fields, Int[Array, " arcs"]]:
        layout = fields.layout
        full = (view.standing >= layout.capacity)[fields.to].at[:, 0].set(False)
        preference = _pull(fields, view.sighting) + fields.herding * fields.trail[fields.to]
        asking = _divide(view.standing, jnp.where(full, -jnp.inf, preference), key)
        trail = fields.decay * (fields.trail + (asking[:, 0] < view.standing))
        return fields._replace(trail=trail), asking[layout.tail, layout.action]


def _pull(fields: Fields, sighting: Sighting) -> Float[Array, "nodes actions"]:
    """Where a moving threat holds several nodes, people heed the nearest."""
    if fields.hops is None:
        return fields.pull[0]
    if sighting.nodes is None:
        return fields.pull[sighting.node]
    nearest = jnp.where(sighting.nodes[:, None], fields.hops, jnp.inf).argmin(axis=0)
    return fields.pull[jnp.where(sighting.nodes[nearest], nearest, sighting.node), jnp.arange(len(nearest))]


def _divide(people: Int[Array, " nodes"], preference: Array, key: Array) -> Int[Array, "nodes actions"]:
    """Systematic sampling: one draw a node gives each person the right chances, whatever the head count."""
    running = jnp.cumsum(jnp.exp(preference - preference.max(axis=1, keepdims=True)), axis=1)
    total, people = running[:, -1:], people[:, None]
    offset = jax.random.uniform(key, people.shape, jnp.float32)
    so_far = jnp.minimum((people * running / total + offset).astype(jnp.int32), people)
    return jnp.diff(jnp.where(running == total, people, so_far), axis=1, prepend=jnp.zeros_like(people))
