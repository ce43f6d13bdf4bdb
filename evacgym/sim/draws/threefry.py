"""JAX's own draws, from a key that is held as two separate words.

On a CPU, JAX hashes a key in a loop of many small operations, and then interleaves the words one number at a time.
Written out like this, a chain of hashes is one operation that takes many episodes at once, and ten times as quick.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, UInt32

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


class Words(NamedTuple):
    first: UInt32[Array, ""]
    second: UInt32[Array, ""]


Key = Array | Words


def as_words(key: Key) -> Words:
    if isinstance(key, Words):
        return key
    words = Words(*jnp.unstack(jax.random.key_data(key)))
    # Where many episodes have one key, XLA would move its copying past one operation at a time, give up, and complain.
    return jax.lax.platform_dependent(words, cpu=jax.lax.optimization_barrier, default=lambda same: same)


def as_array(key: Key) -> Array:
    """A key that `jax.random` takes."""
    return jax.random.wrap_key_data(jnp.stack(key), impl="threefry2x32") if isinstance(key, Words) else key


def fold_in(key: Key, number: ArrayLike) -> Words:
    return _hash(as_words(key), jnp.asarray(number, jnp.uint32))


def split(key: Key, count: int) -> list[Key]:
    if _has_older_streams():
        return list(jax.random.split(as_array(key), count))
    return [fold_in(key, index) for index in range(count)]


def uniform(key: Key) -> Float[Array, ""]:
    if _has_older_streams():
        return jax.random.uniform(as_array(key), dtype=jnp.float32)
    return nth_uniform(key, 0)


def nth_uniform(key: Key, index: Array | int) -> Float[Array, ""]:
    """`jax.random.uniform(key, (n,))[index]`, without drawing the others."""
    words = fold_in(key, index)
    return ((words.first ^ words.second) >> 9).astype(jnp.float32) / 2**23


def _has_older_streams() -> bool:
    return not jax.threefry_partitionable.value


@jax.jit
def _hash(key: Words, number: UInt32[Array, ""]) -> Words:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), of the counter (0, number)."""
    schedule = key.first, key.second, key.first ^ key.second ^ _PARITY
    left, right = key.first, key.second + number
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            left += right
            right = left ^ (right << bits | right >> (32 - bits))
        left += schedule[group % 3]
        right += schedule[(group + 1) % 3] + np.uint32(group)
    return Words(left, right)
