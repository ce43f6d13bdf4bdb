"""A batch's oracle on one core: its solver, its regrets inside a loop, and the exact value of a small network."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

import evacgym
from benchmarks.measure import Row, fresh_process, in_turn, on_one_core, timed, under
from evacgym.agents import mlp_ppo
from evacgym.envs import make_batch

STEPS = 2**18  # in one timed call, over all environments
PATROL = "threat.kind=patrol"

_THOUSAND = """
from evacgym.envs import make_batch
buildings = [f"generated-train-{number}" for number in range(1000)]
make_batch("Evacuee-v0", 256, buildings, observation="compact").oracle(q_values=False)
"""


def solving() -> Iterator[Row]:
    lone = make_batch("Evacuee-v0", 256, observation="compact")
    crowd = make_batch("Guidance-v1", 256, evacgym.load_scenario("acyclic-school", [PATROL]), observation="compact")
    works = lone.oracle, partial(lone.oracle, q_values=False), crowd.oracle
    whole, values, of_crowd = in_turn(*(lambda work=work: jax.block_until_ready(work()) for work in works))
    yield under("The school's oracle with its Q-values, once compiled", whole.median, 0.15, "s")
    yield Row("The same, compiling included", f"{whole.first:.2g} s")
    yield Row("Its value alone", str(values))
    yield Row("The oracle of its crowd", str(of_crowd))


def player(batch: Any, oracle: Any, act: Callable[[Any, jax.Array], jax.Array]) -> Callable[[], Any]:
    """With regrets, if there is an oracle. Each observation is written out whole, and the actions wait on it."""
    draws = jax.random.randint(jax.random.key(0), (STEPS // batch.num_envs, batch.num_envs), 0, 2**16)

    @jax.jit
    def play(batch: Any, oracle: Any, start: Any, draws: jax.Array) -> Any:
        def second(carry: Any, drawn: jax.Array) -> tuple[Any, None]:
            state, seen, total = carry
            seen = jax.lax.optimization_barrier(seen)
            wait = sum(array[drawn[0] % len(array)].sum(dtype=jnp.float32) for array in seen.values())
            actions = jnp.where(jnp.isnan(total[0] + wait), 0, act(seen, drawn))
            if oracle is not None:
                total += oracle.regret(state, actions)
            state, timestep = batch.step(state, actions)
            return (state, timestep.observation, total + timestep.reward), None

        return jax.lax.scan(second, start, draws)[0]

    state, timestep = batch.reset(0)
    carry = [(state, timestep.observation, timestep.reward)]

    def go_on() -> None:
        carry[0] = jax.block_until_ready(play(batch, oracle, carry[0], draws))

    return go_on


def regrets() -> Iterator[Row]:
    """Agents who act at random last long and end at all times, so their look-ups range over the whole table."""

    def any_move(seen: Any, drawn: jax.Array) -> jax.Array:
        return drawn % seen["action_mask"].shape[-1]

    def any_arcs(seen: Any, drawn: jax.Array) -> jax.Array:
        return choices[drawn % len(choices)]

    crowd = evacgym.load_scenario("acyclic-school", [PATROL])
    choices = jax.random.randint(jax.random.key(1), (64, 2 * crowd.building.graph.edges), 0, 2)
    for name, scenario, act in ("Evacuee-v0", "acyclic-school", any_move), ("Guidance-v1", crowd, any_arcs):
        for envs in 256, 4096:
            batch = make_batch(name, envs, scenario, observation="compact")
            without, with_them = in_turn(player(batch, None, act), player(batch, batch.oracle(), act))
            yield Row(f"`{name}`, {envs:,} environments, steps a second with regrets", with_them.rate(STEPS))
            yield under("Time of a step, against one without", with_them.median / without.median, 1.5, "×")


def policies() -> Iterator[Row]:
    """The network of `mlp-ppo`. On compact observations it ignores the clock, and local ones hold the time left."""
    for observation, what in ("compact", "ignores the clock"), ("local", "reads the clock"):
        batch, config = make_batch("Evacuee-v0", 256, observation=observation), mlp_ppo.Config()
        sizes = mlp_ppo.Sizes.of(config, batch.observation_space, batch.action_space)
        given = mlp_ppo.Network(config, sizes, jax.random.key(0)), batch.oracle()
        value, gradient = (
            timed(lambda: jax.block_until_ready(work(*given)), repeats=3)  # noqa: B023
            for work in (jax.jit(exact_value), jax.jit(jax.grad(exact_value)))
        )
        ignores = observation == "compact"
        yield under(f"The exact value of a network that {what}", value.median, 1 if ignores else 15, "s")
        yield under("Its gradient", gradient.median, 4, "s") if ignores else Row("Its gradient", str(gradient))
        yield Row("Each with its compiling", f"{value.first:.3g} s and {gradient.first:.3g} s")


def exact_value(network: mlp_ppo.Network, oracle: Any) -> jax.Array:
    def chances(seen: Any) -> jax.Array:
        log_chances, _ = network.answer(network.embed(seen), seen)
        return jnp.exp(log_chances)

    return oracle.for_policy(chances).value.mean()


def rows() -> Iterator[Row]:
    for part in solving, regrets, policies:
        yield from on_one_core(part)
    thousand = fresh_process("-c", _THOUSAND, one_core=True)
    yield under("The values of 1,000 generated buildings, from a cold start", thousand.seconds, 300, "s")
    yield under("Its peak memory", thousand.gigabytes, 2, "GB")
