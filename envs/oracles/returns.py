"""The return of an agent that samples its actions or remembers, which only playing can tell."""

from functools import partial
from typing import Self

import jax
from jaxtyping import Array

from evacgym.core.statistics import estimate
from evacgym.envs.bridges.game import Episodes
from evacgym.envs.oracles.asking import BATCH
from evacgym.rollout.actor import Act
from evacgym.rollout.devices import Progress, in_chunks
from evacgym.rollout.memory import Memory
from evacgym.rollout.play import Game, Numbers, Rollout, Sample, play, play_compiled
from evacgym.sim.episode import seed_key

_AT_ONCE = 512  # episodes


class Return(float):
    """An expected return, and half the width of its 95% interval, which is 0 where it is exact."""

    exact: bool
    margin: float

    def __new__(cls, value: float, margin: float | None = None) -> Self:
        self = super().__new__(cls, value)
        self.exact, self.margin = margin is None, margin or 0.0
        return self

    def __repr__(self) -> str:
        """An exact one prints as any float does, since programs write it into their tables."""
        return float.__repr__(self) if self.exact else f"{self:.5f} ± {self.margin:.5f} (sampled)"


def sample_return(
    rollout: Rollout[Episodes], within: tuple[float, float], sample: Sample, progress: Progress
) -> Return:
    actor, key = rollout.actor, seed_key(sample.seed)

    def returns_of(numbers: Numbers) -> Array:
        if actor.host:
            return play(rollout, key, numbers).returns
        return _compiled(actor.act, rollout.game, rollout.memory, key, numbers)

    in_batches = actor.host and not actor.in_turn
    chunk = min(sample.episodes, BATCH if in_batches else 1 if actor.host else _AT_ONCE)
    returns = in_chunks(returns_of, sample.episodes, chunk, progress).astype(float)
    mean, margin = estimate(returns, within)
    if in_batches:  # it may make one draw for a whole batch, whose episodes are then not independent
        batches = returns[: len(returns) // chunk * chunk].reshape(-1, chunk).mean(axis=1)
        margin = max(margin or 0, estimate(batches).margin or 0)
    return Return(mean, margin)


@partial(jax.jit, static_argnums=0)
def _compiled(act: Act, game: Game[Episodes], memory: Memory, key: Array, numbers: Numbers) -> Array:
    return play_compiled(act, game, memory, key, numbers).returns
