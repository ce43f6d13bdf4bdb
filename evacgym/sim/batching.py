"""Batches with the episodes on the last axis.

`vmap` puts the batch first, so each look-up of a neighbour fetches one number. With the batch last it copies a whole
row, which the processor does many lanes at a time.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

Result = TypeVar("Result")

_AT_A_TIME = 8


def across(values: Array, like: Array) -> Array:
    """`values` with trailing axes added, so that it broadcasts against `like`."""
    return values.reshape(values.shape + (1,) * (like.ndim - values.ndim))


def batch_last(rule: Callable[..., Result]) -> Callable[..., Result]:
    """Under `vmap` with one shared layout, call `rule(layout, *arrays)` once, with the batch on the last axis."""
    wrapped = jax.custom_batching.custom_vmap(rule)

    @wrapped.def_vmap
    def batched(size: int, mapped: list[Any], layout: Any, *arrays: Any) -> tuple[Any, Any]:
        def to_last(array: Array, is_mapped: bool) -> Array:
            return jnp.moveaxis(array, 0, -1) if is_mapped else jnp.broadcast_to(array[..., None], (*array.shape, size))

        if any(jax.tree.leaves(mapped[0])):
            axes = jax.tree.map(lambda is_mapped: 0 if is_mapped else None, tuple(mapped))
            result = jax.vmap(rule, axes)(layout, *arrays)
        else:
            result = wrapped(layout, *jax.tree.map(to_last, arrays, tuple(mapped[1:])))
            result = jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), result)
        return result, jax.tree.map(lambda _: True, result)

    return functools.wraps(rule)(lambda *arguments: wrapped(*arguments))


def written_out(array: Array) -> Array:
    """The same array, which a CPU writes out in order before any use.

    XLA would rather work it out again inside each reader. It fuses nothing across a branch, so the array passes through
    one that is always taken.
    """

    def in_a_branch(array: Array) -> Array:
        always = jax.lax.optimization_barrier(True)
        return jax.lax.cond(always, jnp.ravel, lambda same: jnp.zeros_like(same.ravel()), array).reshape(array.shape)

    return jax.lax.platform_dependent(array, cpu=in_a_branch, default=lambda same: same)


@jax.custom_batching.custom_vmap
def batch_first(arrays: Any) -> Any:
    """The same arrays. Under `vmap` they are `written_out` episode by episode.

    Fused into each reader, the turn from batch-last would miss the cache for every number.
    """
    return arrays


@batch_first.def_vmap
def _each_written_out(size: int, mapped: list[Any], arrays: Any) -> tuple[Any, Any]:
    turned = jax.tree.map(lambda array, is_mapped: written_out(array) if is_mapped else array, arrays, mapped[0])
    return turned, mapped[0]


def depends_on(function: Callable[[Any], Any], rows: Any) -> bool:
    """Whether tracing shows that the function's result may differ from one of these rows to another."""
    try:
        jax.eval_shape(jax.vmap(function, out_axes=None), rows)
    except ValueError:
        return True
    return False


def select(condition: Array, yes: Any, no: Any) -> Any:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Table:
    """A table that grows with the square of the nodes, and is only ever indexed.

    Where each episode of a batch has its own building, it holds every building's, and `building` says which to read.
    """

    values: Array
    building: Int[Array, ""] | None = None

    def __getitem__(self, index: Any) -> Array:
        index = index if isinstance(index, tuple) else (index,)
        return self.values[index if self.building is None else (self.building, *index)]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[self.building is not None :]


def take(values: Any, index: Any) -> Array:
    """`values[index]`, for an index known to be in range."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def rows(counts: Array, index: Any) -> Array:
    """`counts[index]`, and nobody where the index is negative."""
    taken = take(counts, jnp.maximum(index, 0))
    return taken * across(index >= 0, taken)


def fold(combine: Any, values: Array, axis: int = 0) -> Array:
    """`combine.reduce`, in the values' own type. A few terms are written out, and XLA fuses them with what is near."""
    if values.shape[axis] > 8:
        return combine.reduce(values, axis, dtype=values.dtype)
    return functools.reduce(combine, jnp.unstack(values, axis=axis))


def total(counts: Array, axis: int = 0) -> Array:
    return fold(jnp.add, counts, axis)


@jax.custom_batching.custom_vmap
def _for_any(flag: Array) -> Array:
    """Under `vmap`, whether it holds for any episode. A branch on each one's own flag would take both ways."""
    return flag


_for_any.def_vmap(lambda size, mapped, flag: (_for_any(flag.any()), False))


def skip_unless(needed: Callable[[], Array], work: Callable[[], Result], otherwise: Result) -> Result:
    """`work()`, which is right in any case. A CPU skips it if it can. A GPU never does, as asking would stall it."""
    return jax.lax.platform_dependent(
        cpu=lambda: jax.lax.cond(_for_any(needed()), work, lambda: otherwise), default=work
    )


def where_needed(function: Callable[..., Result], needed: Bool[Array, " rows"], *arguments: Any) -> Result:
    """`vmap`, for a costly function. A CPU takes the rows that are `needed` a few at a time, and leaves others 0."""
    whole = jax.vmap(function)
    if jax.default_backend() != "cpu" or len(needed) <= _AT_A_TIME:
        return whole(*arguments)
    order = jnp.pad(jnp.argsort(~needed), (0, -len(needed) % _AT_A_TIME), mode="edge").reshape(-1, _AT_A_TIME)

    def some(turn: Array, results: Result) -> Result:
        found = whole(*jax.tree.map(lambda rows: take(rows, order[turn]), arguments))
        return jax.tree.map(lambda rows, new: rows.at[order[turn]].set(new), results, found)

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(whole, *arguments))
    return jax.lax.fori_loop(0, -(-needed.sum() // _AT_A_TIME), some, zeros)


def take_one(stacked: Result, index: Int[Array, ""]) -> Result:
    """One of several stacked pytrees. Its `Table`s are not copied out, which under `vmap` would be for each episode."""

    def one(part: Any) -> Any:
        return Table(part.values, index) if isinstance(part, Table) else take(part, index)

    return jax.tree.map(one, stacked, is_leaf=lambda part: isinstance(part, Table))


def varying(tree: Result, key: Array) -> Result:
    """The same values, which under `shard_map` count as each device's own wherever `key` does, as a loop requires."""
    flag = jax.random.key_data(key).ravel()[0] > 0
    return jax.tree.map(lambda leaf: jnp.where(flag, leaf, leaf), tree)
