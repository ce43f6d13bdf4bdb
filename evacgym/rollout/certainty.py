"""Whether every episode must come out the same, so that one may stand for all."""

from collections.abc import Callable
from typing import Any

import jax
from jax.interpreters.partial_eval import dce_jaxpr

from evacgym.sim import episode
from evacgym.sim.episode import World
from evacgym.sim.threat.kinds import Still


def is_certain(world: World, act: Callable[..., Any], memory: Any) -> bool:
    """The world draws nothing, and `act` neither uses its key nor calls Python, which might draw."""
    if not isinstance(world.tracker.threat, Still) or world.behaviour is not None or world.blocking is not None:
        return False
    key = episode.seed_key(0)
    view = jax.eval_shape(lambda: episode.observe(episode.reset(world, key)))
    traced = jax.make_jaxpr(lambda key, memory, view: act(memory, view, key))(key, memory, view).jaxpr
    _, (uses_key, *_) = dce_jaxpr(traced, [True] * len(traced.outvars))
    return not (uses_key or traced.effects or "callback" in str(traced))
