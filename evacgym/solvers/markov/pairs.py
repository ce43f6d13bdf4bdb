"""Between sightings, a policy goes by the state last sighted and the threat by its own. Together they are a chain."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int

from evacgym.core.errors import require_memory
from evacgym.solvers.markov.chain import Chain


class Pairs(NamedTuple):
    """Those that can occur at each age of a sighting. At age 0 they begin with each state, paired with itself."""

    sighted: Int[Array, "ages pairs"]
    now: Int[Array, "ages pairs"]
    successors: Int[Array, "ages pairs options"]  # among the next age's, for each of the chain's options


def make_pairs(chain: Chain, every: int, places: int) -> Pairs:
    """Refused as soon as a policy's values for so many `places` would not fit."""
    states, ages = len(chain.initial), []
    sighted = now = np.arange(states)
    for age in range(every):
        size = len(now) * (48 * places + 8 * every * chain.successors.shape[1])
        require_memory("an exact return", size, "sight the threat more often")
        later = np.asarray(chain.successors)[now]
        if age + 1 == every:
            ages.append((sighted, now, later))
            break
        can_follow = np.asarray(chain.chances)[now] > 0
        following, found = np.unique((sighted[:, None] * states + later)[can_follow], return_inverse=True)
        successors = np.zeros_like(later)
        successors[can_follow] = found
        ages.append((sighted, now, successors))
        sighted, now = np.divmod(following, states)
    return Pairs._make(_stack(field, axis=0) for field in zip(*ages, strict=True))


def stacked_pairs(each: Sequence[Pairs], states: int) -> Pairs:
    """With at least as many pairs as the stacked chains have `states`."""
    return jax.tree.map(lambda *rows: _stack(rows, axis=1, least=states), *each)


def _stack(arrays: Sequence[np.ndarray], axis: int, least: int = 0) -> np.ndarray:
    """The shorter ones repeat along that axis."""
    index = np.arange(max(least, *(each.shape[axis] for each in arrays)))
    return np.stack([each.take(index, axis, mode="wrap") for each in arrays]).astype(np.int32)
