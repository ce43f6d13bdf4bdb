"""What the exact solver needs of one scenario, small enough that thousands can be held and stacked."""

from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from evacgym.building.graph import allowance
from evacgym.sim.batching import take
from evacgym.sim.episode import World
from evacgym.sim.layout import Layout, allowances
from evacgym.sim.threat.kinds import MovingThreat
from evacgym.solvers.markov.chain import Chain, Numbering, make_chain, reachable
from evacgym.solvers.markov.joint import Places, Stakes, count_places, first_places, number_places, require_room


class Size(NamedTuple):
    states: int  # of the threat
    places: int  # of the person


class Model(NamedTuple):
    layout: Layout
    numbering: Numbering
    chain: Chain
    places: Places
    stakes: Stakes
    horizon: Int[Array, ""]
    people: Int[Array, " nodes"]  # where they begin; or 1 wherever a lone person may
    held_up: Bool[Array, " arcs"] | None  # at whose ends others can keep one waiting; None for one who is alone

    @property
    def size(self) -> Size:
        return Size(self.chain.initial.shape[-1], self.places.node.shape[-1])

    def filled_out(self, states: int, places: int) -> Self:
        """With more states and places, which nothing leads to."""
        chain = _repeating(self.chain, states)
        initial = np.pad(self.chain.initial, (0, states - len(self.chain.initial)))
        return self._replace(chain=chain._replace(initial=initial), places=_repeating(self.places, places))

    def pruned(self) -> Self:
        numbering, chain = reachable(self.numbering, self.chain)
        return self._replace(numbering=numbering, chain=chain)

    def moves(self, second: Array, node: Int[Array, "*people"], arc: Int[Array, "*people"]) -> Int[Array, "*people"]:
        """What asking for these arcs comes to. Moves are a stay at each node, and then a start along each arc.

        To ask for −1, or for a door that is shut in that second, is to stay.
        """
        goes = (arc >= 0) & (allowances(self.layout, second, arc.clip(0)) > 0)
        return jnp.where(goes, len(self.people) + arc, node)

    def moves_on_host(self, second: np.ndarray, node: np.ndarray, arc: np.ndarray) -> np.ndarray:
        """The same in NumPy, which compiles nothing for each new number of people."""
        goes = (arc >= 0) & (allowance(self.layout.flow[arc], second) > 0)
        return np.where(goes, len(self.people) + arc, node)

    def on_offer(self, second: Array) -> Int[Array, "nodes actions"]:
        return self.moves(second, jnp.arange(len(self.people), dtype=jnp.int32)[:, None], self.layout.arcs)

    @property
    def spent_in(self) -> Int[Array, " moves"]:
        """The place in which each move spends its second."""
        return jnp.append(jnp.arange(len(self.people), dtype=jnp.int32), first_places(self.layout))

    def from_a_reset(self, values: Float[Array, "states nodes"]) -> Float[Array, ""]:
        """Their mean. A GPU would take a product of matrices at reduced precision."""
        people, initial = self.people.astype(values.dtype), self.chain.initial.astype(values.dtype)
        by_state = (values * people).sum(axis=1) / jnp.maximum(people.sum(), 1)
        return (by_state * initial).sum() / initial.sum()


def make_model(
    world: World,
    weights: Float[Array, "2"],
    people: Int[Array, " nodes"],
    held_up: Bool[np.ndarray, " arcs"] | None = None,
) -> Model:
    """On the host. The threat is a patrol or a random walk, and `weights` are those of exposure and escape."""
    world, weights, people, waits = jax.device_get((world, weights, people, held_up))
    layout, threat = world.layout, cast(MovingThreat, world.tracker.threat)
    numbering, chain = make_chain(layout, threat)
    require_room(len(chain.initial), count_places(layout))
    stakes = Stakes(threat.seen, threat.deadly, *weights)
    return Model(layout, numbering, chain, number_places(layout), stakes, world.horizon, people.astype(np.int32), waits)


def stacked(models: Sequence[Model]) -> Model:
    largest = np.max([each.size for each in models], axis=0)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(each.filled_out(*largest) for each in models))


def one_of(stack: PyTree, index: Int[Array, ""]) -> PyTree:
    """Where there is only one, all the episodes of a batch share its arrays."""
    return jax.tree.map(lambda rows: rows[0] if len(rows) == 1 else take(rows, index), stack)


def _repeating(arrays: PyTree, rows: int) -> PyTree:
    return jax.tree.map(lambda array: array[np.arange(rows) % len(array)], arrays)
