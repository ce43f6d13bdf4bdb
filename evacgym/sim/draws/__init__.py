"""Keys, and drawing an index by its weight."""

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from evacgym.core.errors import InputError
from evacgym.core.forks import require_usable_jax
from evacgym.sim.batching import across, batch_first, take
from evacgym.sim.draws.threefry import Key, as_array, uniform

_BLOCK = 16
_FEW = 8  # choices, which are written out one by one so that XLA fuses them


def pick(key: Key, weights: Array) -> Int[Array, ""]:
    """Draw an index in proportion to its weight. Zeros added at the end do not change the draw."""
    share = batch_first(uniform(key))  # or XLA would hash the key again for each choice

    def compared() -> Array:
        return quantile(share, weights).clip(0)

    def searched() -> Array:
        running = _running_total(weights.astype(jnp.float32))  # of whole numbers, so it never falls
        return count_up_to(jnp.minimum(share * running[-1], running[-1] - 1), running)

    if len(weights) <= _FEW or jnp.issubdtype(weights.dtype, jnp.floating):
        return compared()
    return jax.lax.platform_dependent(cpu=searched, default=compared)  # a GPU compares with all in one kernel


def count_up_to(mark: Array, running: Array) -> Int[Array, ""]:
    """A binary search. The last total is above the mark."""
    count = jnp.zeros((), jnp.int32)
    for bit in reversed(range((len(running) - 1).bit_length())):
        more = jnp.minimum(count + 2**bit, len(running))
        count = jnp.where(take(running, more - 1) <= mark, more, count)
    return count


def quantile(share: Float[Array, "*batch"], weights: Float[Array, " choices *batch"]) -> Int[Array, "*batch"]:
    """The first index whose running total is past `share` of the whole, or −1 if no index has any weight.

    Should rounding leave no total past it, the last with any weight is taken.
    """
    if len(weights) <= _FEW:
        return _among_few(share, jnp.unstack(weights.astype(jnp.float32)))
    running, count = _running_total(weights.astype(jnp.float32)), len(weights)
    index = across(jnp.arange(count, dtype=jnp.int32), weights)
    best = jnp.where(weights > 0, jnp.where(running > share * running[-1], 2 * count - index, index), -1).max(axis=0)
    return jnp.where(best > count, 2 * count - best, best)


def _among_few(share: Array, weights: Sequence[Array]) -> Array:
    totals = list(accumulate(weights))
    mark = share * totals[-1]
    chosen, is_past = jnp.full(mark.shape, -1, jnp.int32), jnp.zeros(mark.shape, bool)
    for index, (weight, total) in enumerate(zip(weights, totals, strict=True)):
        chosen = jnp.where((weight > 0) & ~is_past, index, chosen)
        is_past |= total > mark
    return chosen


def _running_total(weights: Array) -> Array:
    """`jnp.cumsum`, which on a CPU is quadratic within each block of 16. These are the same sums in the same order."""

    def by_blocks() -> Array:
        width, rest = min(len(weights), _BLOCK), weights.shape[1:]
        blocks = jnp.pad(weights, [(0, -len(weights) % width)] + [(0, 0)] * len(rest)).reshape(-1, width, *rest)
        sums, within = jax.lax.scan(lambda so_far, row: (so_far + row,) * 2, blocks[:, 0] * 0, blocks.swapaxes(0, 1))
        before = jnp.concatenate([sums[:1] * 0, jnp.cumsum(sums[:-1], axis=0)])
        return (within + before).swapaxes(0, 1).reshape(-1, *rest)[: len(weights)]

    return jax.lax.platform_dependent(cpu=by_blocks, default=lambda: jnp.cumsum(weights, axis=0))


def typed(key: Any) -> Array:
    """A key of `jax.random.key`'s kind, from that or from `jax.random.PRNGKey`'s."""
    key = as_array(key)
    return key if _is_typed(key) else jax.random.wrap_key_data(key)


def own_key(key: Any) -> Array:
    """A user's key, as a Threefry key. Under `vmap` the other kinds draw for all episodes from the first one's key."""
    require_usable_jax()
    if not hasattr(key, "dtype") or not (_is_typed(key) or (key.dtype == jnp.uint32 and key.ndim)):
        raise InputError(f"a key is needed here, not {key!r:.60}; make one with jax.random.key(seed)")
    if (whole := typed(key)).ndim:
        raise InputError(f"one key is needed here, not keys of shape {whole.shape}; use jax.vmap for many")
    if jax.random.key_impl(whole) == "threefry2x32":
        return key
    return reduce(jax.random.fold_in, jax.random.key_data(whole), jax.random.key(0, impl="threefry2x32"))


def with_keys_like(tree: Any, model: Any) -> Any:
    """`tree`, with each key typed or raw as its counterpart in `model` is."""

    def one(leaf: Any, other: Any) -> Any:
        if _is_typed(leaf) == _is_typed(other):
            return leaf
        return typed(leaf) if _is_typed(other) else jax.random.key_data(leaf)

    return jax.tree.map(one, tree, model)


def _is_typed(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
