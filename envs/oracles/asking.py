"""Asking a user's function of a batch of observations what it would do."""

import pickle
import random
import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from evacgym.core.errors import InputError
from evacgym.rollout.actions import as_numbers, check_actions
from evacgym.sim.observation import Observation

BATCH = 128  # observations in each call. There are always as many, so that a user's function compiles one size.


class Asker:
    """With `every_node`, the function answers for someone at each node, and not only for the agent."""

    def __init__(self, function: Callable[[Observation], Any], arcs: np.ndarray, every_node: bool) -> None:
        if not callable(function):
            raise InputError(
                f"evaluate takes a function, as_agent(policy, env) or as_policy(act), not {function!r:.60}"
            )
        self.function, (self.nodes, self.choices), self.every_node = function, arcs.shape, every_node

    def chances(self, seen: Observation) -> Float[np.ndarray, "batch *nodes actions"]:
        seen = jax.tree.map(np.array, seen)
        shape = (len(seen["globals"]), self.nodes)[: 1 + self.every_node]
        answer = as_numbers(self.function(seen))
        if answer.shape != (*shape, self.choices):
            return np.eye(self.choices)[check_actions(answer, shape, self.choices)]
        if not ((answer >= 0).all() and np.allclose(answer.sum(axis=-1), 1, atol=1e-4)):
            raise InputError("a policy's chances must be at least 0, and add up to 1 over the actions")
        return answer / answer.sum(axis=-1, keepdims=True, dtype=float)

    def twice(self, seen: Observation) -> Float[np.ndarray, "batch *nodes actions"]:
        """`chances`, for an exact return, which one stray draw would spoil."""
        before, chances = _global_draws(), self.chances(seen)
        if not np.allclose(self.chances(seen), chances, atol=1e-4) or _global_draws() != before:
            raise Unsteady
        return chances


class Unsteady(Exception):
    """A function has shown that it draws or remembers."""


def _global_draws() -> tuple[Any, ...]:
    torch = sys.modules.get("torch")
    return random.getstate(), pickle.dumps(np.random.get_state()), torch and torch.get_rng_state().numpy().tobytes()
