"""Whether every episode must come out the same, so that one may stand for all."""

from typing import Any

import jax
from jax.interpreters.partial_eval import dce_jaxpr

from evacgym.rollout.policy import Policy
from evacgym.sim import episode
from evacgym.sim.episode import World
from evacgym.sim.threat.kinds import Still


def is_certain(world: World, policy: Policy, memory: Any) -> bool:
    """The world draws nothing, and the policy is JAX code whose answer does not depend on its key."""
    drawn = not isinstance(world.tracker.threat, Still) or world.behaviour is not None or world.blocking is not None
    if drawn or getattr(policy, "host", False):
        return False
    key = episode.seed_key(0)
    view = jax.eval_shape(lambda: episode.observe(episode.reset(world, key)))
    traced = jax.make_jaxpr(lambda key, memory, view: policy.act(memory, view, key))(key, memory, view).jaxpr
    _, (uses_key, *_) = dce_jaxpr(traced, [True] * len(traced.outvars))
    return not uses_key and not traced.effects
