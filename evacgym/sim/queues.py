"""Each person's place in a queue."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt32

from evacgym.sim.batching import skip_unless

_PAIRWISE_UP_TO = 2048  # people
_AT_ONCE = 16


def rank(queue: Int[Array, " people"], queues: int, lot: UInt32[Array, " people"], first: Array | int = 0) -> Array:
    """How many in the same queue come before each person: by `first`, then by lot, then by their numbers.

    Someone whose queue is negative is in none, and their rank means nothing.
    """
    if len(queue) == 1:
        return jnp.zeros_like(queue)
    first = jnp.where(queue >= 0, first, 0)
    if len(queue) > _PAIRWISE_UP_TO:
        return _by_sorting(queue, first, lot)
    quick, in_doubt = _by_pairs(queue, queues, first, lot)
    return skip_unless(lambda: in_doubt, lambda: _by_sorting(queue, first, lot), quick)


def _by_sorting(queue: Array, first: Array, lot: Array) -> Array:
    index = jnp.arange(len(queue), dtype=jnp.int32)
    queues, *_, person = jax.lax.sort((queue, first, lot, index), num_keys=3)
    front = jax.lax.cummax(jnp.where(queues != jnp.roll(queues, 1), index, 0))
    return (queue * 0).at[person].set(index - front)


def _by_pairs(queue: Array, queues: int, first: Array, lot: Array) -> tuple[Array, Bool[Array, ""]]:
    """A CPU compares one word with all the others in a few wide instructions, which beats XLA's sort.

    The word has room for only the top of the lot. So the ranks are in doubt if two words are equal, which is rare.
    """
    people, queue, first = len(queue), queue.clip(-1) + 1, (first - first.min()).astype(jnp.uint32)
    first_bits = 32 - jax.lax.clz(first.max())
    bits = first_bits + queues.bit_length()
    word = (queue.astype(jnp.uint32) << first_bits | first) << (32 - bits) | lot >> bits
    word = (jnp.where(queue > 0, word, jnp.arange(people, dtype=jnp.uint32)) - jnp.uint32(2**31)).astype(jnp.int32)

    others = jnp.pad(word, (0, -people % _AT_ONCE), constant_values=2**31 - 1).reshape(-1, _AT_ONCE)
    place = jax.lax.scan(lambda ahead, some: (sum((each < word for each in some), ahead), None), word * 0, others)[0]
    front = jnp.full(queues + 1, people, jnp.int32).at[queue].min(place)
    return place - front[queue], (place.sum() != people * (people - 1) // 2) | (bits > 20)
