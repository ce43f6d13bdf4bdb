"""The DQN's replay. It holds compact observations, and turns those that are drawn into graphs, all on the device."""

from collections.abc import Sequence

import jax.numpy as jnp
import torch
from torch import Tensor

from evacgym.envs.batch.pool import Pool

from .play import graphs_of

Rows = dict[str, Tensor]

_AT_ONCE = 128  # observations to expand. There are always as many, so that one size is compiled.


class Replay:
    """A ring of observations with their targets, from several pools, padded to the largest shapes of any."""

    def __init__(self, capacity: int, pools: Sequence[Pool], examples: Sequence[Rows]) -> None:
        self.capacity, self.added, self.pools = capacity, 0, pools
        self.blanks = [{name: rows.new_zeros((0, *rows.shape[1:])) for name, rows in each.items()} for each in examples]
        self.arrays = _room_for(capacity, examples)
        self.pool = torch.zeros(capacity, dtype=torch.long, device=self.arrays["target"].device)  # of each row

    def add(self, pool: int, rows: Rows) -> None:
        useful = rows["target"].isfinite().flatten(1).any(dim=1).nonzero().flatten()[-self.capacity :]
        slots = (self.added + torch.arange(len(useful), device=useful.device)) % self.capacity
        _put(self.arrays, slots, {name: values.index_select(0, useful) for name, values in rows.items()})
        self.pool[slots] = pool
        self.added += len(useful)

    def sample(self, count: int, generator: torch.Generator) -> Rows:
        """Graphs, with their `target`."""
        slots = torch.randint(min(self.added, self.capacity), (count,), generator=generator, device=generator.device)
        places, parts = [], []
        for pool in range(len(self.pools)):
            for some in (self.pool[slots] == pool).nonzero().flatten().split(_AT_ONCE):
                if len(some):
                    places.append(some)
                    parts.append(self._graphs(pool, slots[some]))
        graphs = _room_for(count, parts)
        for some, part in zip(places, parts, strict=True):
            _put(graphs, some, part)
        return graphs

    def _graphs(self, pool: int, slots: Tensor) -> Rows:
        filled_out = slots[torch.arange(_AT_ONCE, device=slots.device) % len(slots)]
        rows = {
            name: self.arrays[name][filled_out, *map(slice, blank.shape[1:])].to(blank.dtype).contiguous()
            for name, blank in self.blanks[pool].items()
        }
        target = rows.pop("target")
        graphs = graphs_of(self.pools[pool], {name: jnp.from_dlpack(values) for name, values in rows.items()})
        whole = {name: torch.from_dlpack(values).to(target.device) for name, values in graphs.items()}
        return {name: values[: len(slots)] for name, values in (whole | {"target": target}).items()}


def _room_for(count: int, examples: Sequence[Rows]) -> Rows:
    """So many rows that any of these fit in. Padding has no target."""
    arrays = {}
    for name in dict.fromkeys(name for each in examples for name in each):
        alike = [each[name] for each in examples if name in each]
        shape = map(max, zip(*(rows.shape[1:] for rows in alike), strict=True))
        widest = max(alike, key=Tensor.element_size)
        arrays[name] = widest.new_full((count, *shape), torch.nan if name == "target" else 0)
    return arrays


def _put(arrays: Rows, places: Tensor, rows: Rows) -> None:
    for name, values in rows.items():
        arrays[name][places, *map(slice, values.shape[1:])] = values.to(arrays[name].dtype)
