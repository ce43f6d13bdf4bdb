"""The conventions that the Gymnasium, vector and PettingZoo adapters all keep: seeds, options and forks."""

import copy
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from gymnasium.utils import seeding

from evacgym.core import forks, registry
from evacgym.core.errors import InputError
from evacgym.core.notes import some, warn
from evacgym.envs.make import Recipe
from evacgym.envs.pure import PureEnv


def outline(recipe: Recipe) -> tuple[PureEnv, Recipe] | None:
    """The shapes of an environment, which are enough for its spaces, and the recipe by which to build it later.

    Building starts JAX, and libraries make an environment just before they fork their workers. So building waits for
    the first reset, unless JAX is running anyway, or the recipe needs the values of what it computes. A user's own
    policy or behaviour is never traced here, as it might keep what it made.
    """
    named = recipe.options.get("crowd") or "", recipe.scenario.behaviour.kind
    ours = ["", "comply", *registry.POLICIES, *registry.BEHAVIOURS]
    if forks.jax_is_running() or any(name not in ours for name in named):
        return None
    try:
        kept = recipe._replace(options=copy.deepcopy(recipe.options))  # the user may change a list meanwhile
        return jax.eval_shape(lambda: kept.build()), kept._replace(original=None)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        return None


class Seeded:
    """A run of numbered episodes starts from one seed, which is the user's or comes from `np_random`."""

    np_random: Any
    _np_random: np.random.Generator | None = None
    _np_random_seed: int | None = None
    _generator_of_run: np.random.Generator | None = None

    def __getstate__(self) -> dict[str, Any]:
        forks.require_usable_jax()  # a copy of its arrays would hang
        return vars(self)

    def _seed_of_run(self, seed: int | None) -> int | None:
        """None where the run goes on, which it does until there is a seed or another generator."""
        if seed is not None:
            self._np_random, self._np_random_seed = seeding.np_random(seed := check_seed(seed))
        elif self.np_random is not self._generator_of_run:
            seed = _draw_seed(self.np_random)
        self._generator_of_run = self.np_random
        return seed


def check_seed(seed: Any) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"a seed is a whole number from 0 up, not {seed!r}")
    return int(seed)


def _draw_seed(generator: np.random.Generator) -> int:
    """An unused generator gives its own seed, so that a reset with `np_random_seed` plays the same episodes again."""
    own, state = getattr(generator.bit_generator.seed_seq, "entropy", None), generator.bit_generator.state
    drawn = int(generator.integers(2**63))
    return own if isinstance(own, int) and np.random.PCG64(own).state == state else drawn


def warn_of_options(options: Any, *known: str) -> None:
    names = list(options) if isinstance(options, Mapping) else [] if options is None else [options]
    if ignored := [name for name in names if not (isinstance(name, str) and name in known)]:
        warn(
            f"reset ignores {some(ignored)} in its options; give the scenario and other settings where the environment "
            "is made, and the seed as reset(seed=...)"
        )
