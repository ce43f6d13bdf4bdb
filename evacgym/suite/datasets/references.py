"""The two returns between which `minari.get_normalized_score` places an agent's."""

from collections.abc import Callable
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from evacgym.core.errors import InputError
from evacgym.envs.batch import Batch
from evacgym.envs.batch.oracle import BatchOracle
from evacgym.envs.batch.pool import BatchState, Pool
from evacgym.envs.changes import changes_of
from evacgym.envs.guidance import Guidance
from evacgym.envs.oracles.oracle import Oracle
from evacgym.envs.pure import for_batches
from evacgym.envs.single import SingleEnv
from evacgym.rollout import bound as hindsight
from evacgym.rollout import regret
from evacgym.rollout.actions import choices
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim.episode import seed_key
from evacgym.sim.rules import rules_of

_ALONE, _IN_A_CROWD = 16_384, 256  # episodes behind a sampled return
_SEED = 0  # so that all data sets of one environment share their scale


def reference_scores(env: SingleEnv, oracle: Callable[[], Oracle]) -> dict[str, float | int | str]:
    """As Minari's metadata, which is empty where no best return is known."""
    description = env.runner.description
    episodes = _ALONE if description.is_alone else _IN_A_CROWD
    batch = Batch(Pool(for_batches(env.pure), None), episodes)
    mean_return = partial(_mean_return, batch, env.scenario.horizon)
    try:
        if not description.is_alone:
            _require_casualties_alone(cast(Guidance, env.pure))
            kind, best = _bound(env.scenario, episodes)
        elif description.in_seconds:
            kind, best = "optimum", oracle().value
        else:  # Minari's returns are not discounted, and this optimum is
            kind, best = "return of the optimal agent", mean_return(batch.oracle())
    except InputError:
        return {}
    random = mean_return(None)
    if random >= best:  # nobody is in danger
        return {}
    return {
        "ref_min_score": float(random),
        "ref_max_score": float(best),
        "ref_max_kind": kind,
        "num_episodes_average_score": episodes,
    }


def _require_casualties_alone(env: Guidance) -> None:
    if env.weights.any() or changes_of(env).reward is not None:
        raise InputError("a crowd's bounds are on its casualties, and this reward counts more")


def _bound(scenario: Scenario, episodes: int) -> tuple[str, float]:
    """Which bound a crowd has, and that as a return."""
    world, head_count = make_world(scenario), max(scenario.people.sum(), 1)
    if regret.why_not(scenario, rules_of(world)):
        return "hindsight bound", -hindsight.bound(scenario, world, episodes, _SEED).mean() / head_count
    casualties = regret.CausalBound(scenario, world).bound(episodes, _SEED, lambda _: None)
    return "causal bound", -casualties.mean() / head_count


def _mean_return(batch: Batch, horizon: int, oracle: BatchOracle | None) -> float:
    """Of the oracle's best actions, or with no oracle of uniformly random ones."""
    keys = jax.random.split(jax.random.key(_SEED), horizon)
    return float(_returns(batch, seed_key(_SEED), keys, oracle).mean())


@jax.jit
def _returns(batch: Batch, first: Array, keys: Array, oracle: BatchOracle | None) -> Float[Array, " episodes"]:
    """Of each environment's first episode. Nothing reads the observations, so XLA makes none."""
    shape = batch.num_envs, *batch.action_space.shape

    def step(so_far: tuple[BatchState, Array], key: Array) -> tuple[tuple[BatchState, Array], Array]:
        state, playing = so_far
        if oracle is None:
            actions = jax.random.randint(key, shape, 0, choices(batch.action_space))
        else:
            actions = oracle.q_values(state).argmax(axis=-1)
        state, timestep = batch.step(state, actions)
        return (state, playing & ~timestep.terminated), timestep.reward * playing

    start, _ = batch.reset(first)
    _, rewards = jax.lax.scan(step, (start, jnp.ones(batch.num_envs, bool)), keys)
    return rewards.sum(axis=0)
