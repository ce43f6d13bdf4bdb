"""A batch's oracle on one core: its solver, and the exact gradient of the network of `mlp-ppo`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

import evacgym
from benchmarks.measure import Row, Size, Work, duration, on_one_core, timed
from evacgym.agents import mlp_ppo
from evacgym.envs import make_batch


def exact_value(network: mlp_ppo.Network, oracle: Any) -> Array:
    def chances(seen: Any) -> Array:
        log_chances, _ = network.answer(network.embed(seen), seen)
        return jnp.exp(log_chances)

    return oracle.for_policy(chances).value.mean()


def gradient(batch: Any) -> Work:
    config = mlp_ppo.Config()
    sizes = mlp_ppo.Sizes.of(config, batch.observation_space, batch.action_space)
    network = mlp_ppo.Network(config, sizes, jax.random.key(0))
    return partial(jax.jit(jax.grad(exact_value)), network, batch.oracle())


def row(size: Size, what: str, work: Work, repeats: int) -> Row:
    timing = timed(size, lambda: jax.block_until_ready(work()), repeats)
    return {"Result": what, "First call": duration(timing.first), "Later calls": duration(timing.median)}


def times(size: Size) -> Iterator[Row]:
    scenario = size.pick("acyclic-school", evacgym.load_scenario("toy", {"threat.kind": "patrol", "horizon": 10}))
    batch = partial(make_batch, "Evacuee-v0", size.pick(256, 8), scenario)
    compact = batch(observation="compact")
    yield row(size, "Optimal Q-values", compact.oracle, repeats=7)
    # The network ignores the second of a compact observation, but a local one holds the time left.
    yield row(size, "Gradient, ignoring the clock", gradient(compact), repeats=3)
    yield row(size, "Gradient, reading the clock", gradient(batch(observation="local")), repeats=2)


def rows(size: Size) -> list[Row]:
    return on_one_core(size, times)
