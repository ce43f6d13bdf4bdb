"""The training loop: `make_batch` of `Guidance-v1` under `scan`, on the acyclic school as bundled, on one core.

The agent is `nearest-exit`, worked out from the observation, so these are the episodes that the Numba loop plays.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import evacgym
from benchmarks.measure import Row, fresh_process, in_turn, on_one_core, under
from benchmarks.yardsticks import make_tables, numba_episodes
from evacgym.envs import make_batch
from evacgym.envs.batch.pool import Pool

STEPS = 2**17  # in one timed call, over all environments


def player(batch: Any, act: Callable[[Any], Any], steps: int, *, summed: bool = False) -> Callable[[], Any]:
    """Each observation is written out whole, and the actions wait on each array. `summed` adds up every number."""

    def second(batch: Any, carry: Any, _: None) -> tuple[Any, None]:
        state, timestep, total, ended, casualties = carry
        seen = jax.lax.optimization_barrier(timestep.observation)
        for array in seen.values():  # at a place that the compiler cannot foresee
            total += (array.sum(0, dtype=array.dtype) if summed else array[ended % len(array)]).sum(dtype=jnp.float32)
        state, timestep = batch.step(state, jnp.where(jnp.isnan(total), 0, act(seen)))
        over = timestep.terminated
        return (state, timestep, total, ended + over.sum(), casualties + over @ timestep.info["casualties"]), None

    @jax.jit
    def play(batch: Any, start: Any) -> Any:
        return jax.lax.scan(partial(second, batch), start, length=steps)[0]

    carry = [(*batch.reset(0), jnp.zeros(()), jnp.zeros((), int), jnp.zeros((), int))]

    def go_on() -> Any:
        carry[0] = jax.block_until_ready(play(batch, carry[0]))
        return carry[0][3:]

    return go_on


def alone() -> Iterator[Row]:
    scenario = evacgym.load_scenario("acyclic-school")
    tables = make_tables(scenario)
    way_out = np.isin(np.arange(len(tables.tail)), tables.way_out)
    numba = partial(numba_episodes, tables, 2**15)
    expected, _, seconds = numba().T

    def nearest_exit(seen: Any) -> Any:
        return seen["action_limit"] * way_out

    def require_same(ended: int, casualties: int) -> None:
        if abs(casualties / ended - expected.mean()) > 1:
            raise AssertionError(f"the batch has {casualties / ended} casualties, and Numba {expected.mean()}")

    for envs, target in ((256, 2.5), (4096, 4.5)):
        compact = player(make_batch("Guidance-v1", envs, scenario, observation="compact"), nearest_exit, STEPS // envs)
        theirs, ours = in_turn(numba, compact)
        require_same(*compact())
        yield Row(f"Compact observations, {envs:,} environments, steps a second", ours.rate(STEPS))
        yield under(
            "Time of a step, against Numba's", ours.median / STEPS / (theirs.median / seconds.sum()), target, "×"
        )

    for envs in (256, 1024, 4096):
        batch = make_batch("Guidance-v1", envs, scenario)
        whole = player(batch, nearest_exit, STEPS // envs)
        endless = player(replace(batch, _pool=_Endless(batch._pool.envs, None)), nearest_exit, STEPS // envs)
        theirs, ours, without, summed = in_turn(
            numba, whole, endless, player(batch, nearest_exit, STEPS // envs, summed=True)
        )
        require_same(*whole())
        yield Row(f"Graph observations, {envs:,} environments, steps a second", ours.rate(STEPS))
        for what, timing in [("Time of a step, against Numba's", ours), ("With every number summed", summed)]:
            yield under(what, timing.median / STEPS / (theirs.median / seconds.sum()), 15, "×")
        yield under("Time with resets, against without", ours.median / without.median, 1.25, "×")
    yield Row("Numba, with no observations, steps a second", theirs.rate(seconds.sum()))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Endless(Pool):
    endless: bool = field(default=True, metadata={"static": True})

    def restart(self, slots: Any, chosen: Any, stride: int = 1) -> Any:
        return slots


def many_buildings() -> None:
    batch = make_batch("Guidance-v1", 4096, [f"generated-train-{number}" for number in range(1000)])
    player(batch, lambda seen: seen["action_limit"], 8)()


def rows() -> Iterator[Row]:
    yield from on_one_core(alone)
    run = fresh_process("-c", f"import {__name__} as it; it.many_buildings()")
    yield under(f"4,096 environments over 1,000 buildings ({run.seconds:.0f} s), peak memory", run.gigabytes, 2, "GB")
