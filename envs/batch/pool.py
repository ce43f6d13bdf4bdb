"""The scenarios of a batch, and the slots that play one episode of them after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree, UInt32

from evacgym.core.errors import InputError
from evacgym.envs.make import Recipe, build_each, stack
from evacgym.envs.pure import PureEnv, for_batches, redrawn, shapes, shown
from evacgym.sim.batching import select, skip_unless, take_one, varying
from evacgym.sim.draws import count_up_to, own_key
from evacgym.sim.draws.threefry import as_array, fold_in, nth_uniform
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.machine.capacity import device_memory, require_to_fit
from evacgym.sim.meshes import concretely

_IN_A_CACHE = 1024  # slots
_ROUNDING = 1e-5  # by which a difference of two exact values may fall under 0


class Spare(NamedTuple):
    """The start of each slot's next episode. Few slots end in any one step, so a CPU draws these only now and then."""

    state: Any
    scenario: Int[Array, " slots"]
    ready: Bool[Array, " slots"]
    lot: Float[Array, " slots"] | None = None  # that drew the scenario


class Slots(NamedTuple):
    """Each slot plays one episode after another. Slots are the last axis of every array; `sim/batching.py` says why."""

    state: Any
    scenario: Int[Array, " slots"]  # its place in the list
    key: Array  # an episode's own key is this with its number folded in
    number: UInt32[Array, " slots"]
    spare: Spare | None = None

    def with_key(self, key: Array) -> Self:
        """The spares came from the old key, so they are thrown away."""
        return self._replace(key=key, spare=self.spare and self.spare._replace(ready=self.spare.ready & False))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Pool:
    """The scenarios that slots play, with the tables of each held once."""

    envs: PureEnv  # stacked, if there are several
    totals: Int[Array, " scenarios"] | None  # running, of the weights by which episodes draw one; None if they do not

    @classmethod
    @concretely
    def of(cls, recipes: Sequence[Recipe], resample: bool) -> Self:
        envs = build_each(recipes)
        totals = _totals(np.ones(len(envs), np.float32)) if resample else None
        return cls(for_batches(stack(envs) if len(envs) > 1 else envs[0]), totals)

    @property
    def resample(self) -> bool:
        return self.totals is not None

    @property
    def count(self) -> int:
        return self.envs.world.horizon.size

    def env(self, scenario: Int[Array, ""]) -> PureEnv:
        return take_one(self.envs, scenario) if self.envs.world.horizon.ndim else self.envs

    @concretely
    def require_room(self, slots: int) -> None:
        """A step holds the old states and observations, and the new."""
        layout, people = self.envs.world.layout, int(np.sum(jax.device_get(self.envs.world.crowd.standing)))
        nodes, walking = layout.kind.shape[-1], self.envs.world.crowd.walking.size // self.count
        if 256 * slots * (nodes + people // self.count) * (nodes + walking) < device_memory():
            return  # they fit by far, which spares tracing them
        held = shapes(self.envs, lambda env, state: (state, shown(env, state)))
        size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(held))
        require_to_fit(f"a batch of {slots:,} environments", 2 * slots * size, "use fewer, or smaller observations")

    def on_the_host(self) -> list[PureEnv]:
        """Each scenario's own environment."""
        envs = jax.device_get(self.envs)
        if not envs.world.horizon.ndim:
            return [envs]
        return [jax.tree.map(itemgetter(number), envs) for number in range(self.count)]

    def reweighted(self, weights: ArrayLike) -> Self:
        return replace(self, totals=_totals(_as_weights(weights, self.count)))

    def checked(self, actions: ArrayLike, slots: int) -> Array:
        actions, shape = jnp.asarray(actions), (slots, *self.envs.action_space.shape)
        if actions.shape != shape or not jnp.issubdtype(actions.dtype, jnp.integer):
            raise InputError(f"actions must be whole numbers of shape {shape}, not {actions.dtype} of {actions.shape}")
        return actions

    def each(self, function: Callable[..., Any], slots: Slots, *rows: Any, out_axes: Any = 0) -> Any:
        """`function(env, state, *row)` for every slot. `rows` have the slots on their first axis."""

        def one(scenario: Array, *arguments: Any) -> Any:
            return function(self.env(scenario), *arguments)

        return jax.vmap(one, (0, -1, *[0] * len(rows)), out_axes)(slots.scenario, slots.state, *rows)

    def start(self, key: Array, number: UInt32[Array, " slots"]) -> Slots:
        first = self._draw(key, number)
        spare = first._replace(ready=~first.ready) if jax.default_backend() == "cpu" else None
        return varying(Slots(first.state, first.scenario, key, number, spare), key)

    def start_one(self, key: Array) -> tuple[Int[Array, ""], PyTree]:
        """The scenario and the first state of the episode that has this key."""
        key, scenario = own_key(key), jnp.zeros((), jnp.int32)
        if self.totals is not None and self.count > 1:
            [scenario] = _drawn_by(_lot(key)[None], self.totals)
        state, _ = self.env(scenario).reset(key)
        return scenario, state

    def restart(self, slots: Slots, chosen: Bool[Array, " slots"], stride: int = 1) -> Slots:
        """The chosen slots go on to the episode whose number is `stride` higher."""

        def draw() -> Spare:
            return varying(self._draw(slots.key, slots.number + stride), slots.key)

        kept = slots.spare
        spare = draw() if kept is None else skip_unless(lambda: (chosen & ~self._holds(kept)).any(), draw, kept)
        first = self._with_constants(spare.state) if len(chosen) > _IN_A_CACHE else spare.state
        state, scenario = select(chosen, (first, spare.scenario), (slots.state, slots.scenario))
        return Slots(
            state,
            scenario,
            slots.key,
            jnp.where(chosen, slots.number + stride, slots.number),
            kept and spare._replace(ready=spare.ready & ~chosen),
        )

    def _draw(self, key: Array, number: UInt32[Array, " slots"]) -> Spare:
        own, lot = jax.vmap(_episode_key)(key, number), None
        scenario = jnp.arange(len(number), dtype=jnp.int32) % self.count
        if self.totals is not None and self.count > 1:
            lot = jax.vmap(_lot)(own)
            scenario = _drawn_by(lot, self.totals)
        state = self.each(lambda env, _, key: env.start(key), Slots(None, scenario, key, number), own, out_axes=-1)
        return Spare(state, scenario, jnp.ones(len(number), bool), lot)

    def _holds(self, spare: Spare) -> Bool[Array, " slots"]:
        """Whether each would still be drawn, since the weights may have changed."""
        if self.totals is None or spare.lot is None:
            return spare.ready
        return spare.ready & (_drawn_by(spare.lot, self.totals) == spare.scenario)

    def _with_constants(self, states: PyTree) -> PyTree:
        """First states, with the environment's own array wherever `start` hands that on, so no copies are read."""
        if self.envs.world.horizon.ndim:
            return states
        own, first = {id(leaf) for leaf in jax.tree.leaves(self.envs)}, self.envs.start(seed_key(0))
        return jax.tree.map(lambda one, rows: one[..., None] if id(one) in own else rows, first, states)

    def reseed(self, slots: Slots, key: Array) -> Slots:
        """The rest of each slot's episode, and all its later ones, follow from its new key."""
        slots = slots.with_key(jax.vmap(stream, (0, None))(key, Stream.RESEED))
        own = jax.vmap(_episode_key)(slots.key, slots.number)
        return slots._replace(state=self.each(redrawn, slots, own, out_axes=-1))


def _as_weights(weights: ArrayLike, count: int) -> Array:
    try:
        numbers = jnp.asarray(weights, jnp.float32)
    except (TypeError, ValueError):
        raise InputError(f"reweighted takes a number for each scenario, not {weights!r:.60}") from None
    if numbers.shape != (count,):
        raise InputError(f"reweighted takes a weight for each of {count} scenarios, not an array of {numbers.shape}")
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(weights)):
        return numbers
    known = np.asarray(weights, float)
    if not (np.isfinite(known).all() and known.min() >= -_ROUNDING and known.max() > 0):
        raise InputError("reweighted: weights must be finite and at least 0, and one must be above 0")
    return jnp.asarray(known / known.max(), jnp.float32)


@jax.jit
def _totals(weights: Float[Array, " scenarios"]) -> Int[Array, " scenarios"]:
    """Whole numbers add up exactly, so a weight of 0 is never drawn."""
    weights = jnp.where(weights > 0, jnp.minimum(weights, 1e37), 0)
    shares = jnp.where(weights == weights.max(), 1, weights / weights.max())
    unit = 2 ** (30 - len(weights).bit_length())
    return jnp.ceil(shares * unit).astype(jnp.int32).cumsum(dtype=jnp.int32)


def _lot(key: Array) -> Float[Array, ""]:
    """By which the episode with this key draws its scenario."""
    return nth_uniform(fold_in(key, Stream.BUILDING), 0)


def _drawn_by(lots: Float[Array, " slots"], totals: Int[Array, " scenarios"]) -> Int[Array, " slots"]:
    marks = jnp.minimum((lots * totals[-1]).astype(jnp.int32), totals[-1] - 1)
    return count_up_to(marks, totals)


def _episode_key(key: Array, number: Array) -> Array:
    return as_array(fold_in(key, number))


class BatchState(NamedTuple):
    slots: Slots
    episode_return: Float[Array, " slots *agents"]
    episode_length: Int[Array, " slots *agents"]


def as_state(state: object) -> BatchState:
    if not isinstance(state, BatchState):
        raise InputError(
            f"a batch's oracle takes the state that reset and step give first, and not a {type(state).__name__}"
        )
    return state
