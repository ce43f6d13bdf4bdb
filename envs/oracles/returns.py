"""The return of an agent that samples its actions or remembers, which only playing can tell."""

from functools import partial
from typing import Self

import jax
from jaxtyping import Array

from evacgym.core.statistics import Estimate, Limits, estimate
from evacgym.envs.bridges.game import Episodes
from evacgym.envs.oracles.asking import BATCH
from evacgym.rollout.actor import Act
from evacgym.rollout.devices import Progress, in_chunks
from evacgym.rollout.memory import Memory
from evacgym.rollout.play import Game, Numbers, Rollout, Sample, play, play_compiled
from evacgym.sim.episode import seed_key

_AT_ONCE = 512  # episodes


class Return(float):
    """An expected return, from `Oracle.evaluate`. It is a float with some more to tell.

    Attributes:
        exact: Whether it was worked out exactly, and not sampled.
        margin: The distance to the farther end of `interval`, which is 0 for an exact return.
    """

    exact: bool
    margin: float
    _sampled: Estimate | None = None

    def __new__(cls, value: float, margin: float | None = None) -> Self:
        self = super().__new__(cls, value)
        self.exact, self.margin = margin is None, margin or 0.0
        return self

    @classmethod
    def between(cls, value: float, low: float, high: float) -> Self:
        sampled = Estimate.between(value, low, high)
        self = cls(value, sampled.margin)
        self._sampled = sampled
        return self

    @property
    def interval(self) -> list[float]:
        """The two ends of the 95% interval. For an exact return, both are the return itself."""
        found = self._sampled or Estimate(float(self), self.margin)
        return [found.low, found.high]

    def __repr__(self) -> str:
        """An exact one prints as any float does, since programs write it into their tables."""
        if self.exact:
            return float.__repr__(self)
        return f"{Estimate.between(float(self), *self.interval).text(5)} (sampled)"


def sample_return(rollout: Rollout[Episodes], within: Limits, sample: Sample, progress: Progress) -> Return:
    actor, key = rollout.actor, seed_key(sample.seed)

    def returns_of(numbers: Numbers) -> Array:
        if actor.host:
            return play(rollout, key, numbers).returns
        return _compiled(actor.act, rollout.game, rollout.memory, key, numbers)

    in_batches = actor.host and not actor.in_turn
    chunk = min(sample.episodes, BATCH if in_batches else 1 if actor.host else _AT_ONCE)
    returns = in_chunks(returns_of, sample.episodes, chunk, progress).astype(float)
    estimates, mean = [estimate(returns, within)], float(returns.mean())
    if in_batches:  # it may make one draw for a whole batch, whose episodes are then not independent
        batches = returns[: len(returns) // chunk * chunk].reshape(-1, chunk).mean(axis=1)
        estimates.append(Estimate(mean, estimate(batches).margin).clipped(*within))
    return Return.between(mean, min(each.low for each in estimates), max(each.high for each in estimates))


@partial(jax.jit, static_argnums=0)
def _compiled(act: Act, game: Game[Episodes], memory: Memory, key: Array, numbers: Numbers) -> Array:
    return play_compiled(act, game, memory, key, numbers).returns
