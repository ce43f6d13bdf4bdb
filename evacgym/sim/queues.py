"""Each person's place in a queue."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

_PAIRWISE_UP_TO = 2048  # people
_AT_ONCE = 8


def rank(group: Int[Array, " people"], *order: Array) -> Int[Array, " people"]:
    """How many of the same group come before each person, sorted by `order`, and then by their numbers."""
    if len(group) == 1:
        return jnp.zeros_like(group)
    on_a_cpu = _by_pairs if len(group) <= _PAIRWISE_UP_TO else _by_sorting
    return jax.lax.platform_dependent(group, *order, cpu=on_a_cpu, default=_by_sorting)


def _by_sorting(group: Array, *order: Array) -> Array:
    index = jnp.arange(len(group), dtype=jnp.int32)
    groups, *_, person = jax.lax.sort((group, *order, index), num_keys=len(order) + 1)
    first = jax.lax.cummax(jnp.where(groups != jnp.roll(groups, 1), index, 0))
    return (group * 0).at[person].set(index - first)


def _by_pairs(group: Array, *order: Array) -> Array:
    """A CPU compares one person with all the others in a few wide instructions, which beats XLA's sort."""
    index, spare = jnp.arange(len(group), dtype=jnp.int32), -len(group) % _AT_ONCE

    def count(ahead: Array, others: tuple[Array, ...]) -> tuple[Array, None]:
        for their_group, their_index, *their_order in zip(*others, strict=True):
            before = their_index < index
            for theirs, own in zip(their_order[::-1], order[::-1], strict=True):
                before = (theirs < own) | ((theirs == own) & before)
            ahead += before & (their_group == group)
        return ahead, None

    nobody = jnp.iinfo(jnp.int32).max  # the group of the padding
    columns = (
        jnp.pad(group, (0, spare), constant_values=nobody),
        *(jnp.pad(each, (0, spare)) for each in (index, *order)),
    )
    return jax.lax.scan(count, group * 0, tuple(each.reshape(-1, _AT_ONCE) for each in columns))[0]
