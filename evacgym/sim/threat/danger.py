"""Where a threat does harm in one second. Sets of nodes are held as bits, 32 to a word."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32


class Danger(NamedTuple):
    seen: UInt32[Array, " words"]  # nodes where people are exposed
    deadly: UInt32[Array, " words"]  # nodes where they are casualties
    edge: Int[Array, ""]  # the edge that the threat is on, or −1


def contains(words: UInt32[Array, " words *batch"], nodes: Int[Array, " asked"]) -> Bool[Array, " asked *batch"]:
    bit = (nodes & 31).astype(jnp.uint32).reshape(nodes.shape + (1,) * (words.ndim - 1))
    return (words[nodes >> 5] >> bit) & 1 == 1


def pack(members: Bool[np.ndarray, "*sets members"], nodes: int) -> UInt32[np.ndarray, "*sets words"]:
    """Sets as words of bits, with room for `nodes` members."""
    padding = [(0, 0)] * (members.ndim - 1) + [(0, nodes + -nodes % 32 - members.shape[-1])]
    return np.packbits(np.pad(members, padding), axis=-1, bitorder="little").view("<u4")


def unpack(words: UInt32[np.ndarray, "*sets words"], nodes: int) -> Bool[np.ndarray, "*sets nodes"]:
    as_bytes = np.ascontiguousarray(words, "<u4").view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=nodes, bitorder="little").astype(bool)
