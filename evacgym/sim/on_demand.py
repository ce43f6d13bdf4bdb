"""Rows that the host works out when they are asked for, where a whole `Table` would not fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from evacgym.sim.machine.capacity import require_cpu

Threat = int | tuple[int, ...]  # its node, or −1; or every node that it holds
Row = Callable[[Threat], np.ndarray]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class OnDemand:
    """It is indexed as a `Table` is, first by the threat's node, or else by a mask of the nodes that it holds."""

    building: Int[Array, ""]  # which of `rows` to ask
    rows: tuple[Row, ...] = field(metadata={"static": True})
    shape: tuple[int, ...] = field(metadata={"static": True})  # that the whole table would have

    def __getitem__(self, index: Any) -> Array:
        require_cpu("a walking threat in so large a building")
        threat, *within = index if isinstance(index, tuple) else (index,)
        like = jax.ShapeDtypeStruct(self.shape[1:], jnp.float32)
        fetch = partial(_fetch, self.rows, like.shape)
        return jax.pure_callback(fetch, like, self.building, threat, vmap_method="broadcast_all")[(*within,)]

    def __deepcopy__(self, _: object) -> Self:
        """New `rows` would be compiled for again."""
        return self


def _fetch(rows: tuple[Row, ...], shape: tuple[int, ...], buildings: Any, threats: Any) -> np.ndarray:
    buildings, threats = np.asarray(buildings), np.asarray(threats)
    fetched = np.zeros((*buildings.shape, *shape), np.float32)
    for index in np.ndindex(buildings.shape):
        threat = tuple(np.flatnonzero(threats[index]).tolist()) if threats.dtype == bool else int(threats[index])
        row = _remembered(rows[buildings[index]], threat)
        fetched[index][: len(row)] = row
    return fetched


@lru_cache(maxsize=1024)
def _remembered(row: Row, threat: Threat) -> np.ndarray:
    return row(threat)


def pooled(trees: Sequence[Any]) -> list[Any]:
    """Pytrees that differ in whom they ask for rows, with one list of those among them, so that they can be stacked."""

    def asks(part: Any) -> bool:
        return isinstance(part, OnDemand)

    rows = tuple(row for part in jax.tree.leaves(trees, asks) if asks(part) for row in part.rows)

    def in_the_pool(part: Any) -> Any:
        return replace(part, building=np.int32(rows.index(part.rows[0])), rows=rows) if asks(part) else part

    return [jax.tree.map(in_the_pool, tree, is_leaf=asks) for tree in trees]
