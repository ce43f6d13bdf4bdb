"""The training loop: `make_batch` under `scan`, on one core, with resets, beside a baseline."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import gymnax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import evacgym
from benchmarks.measure import Figure, Row, Size, in_turn, on_one_core, speed
from benchmarks.yardsticks import make_tables, numba_episodes, require_same_mean
from evacgym.envs import make_batch

SCHOOL = "acyclic-school"


class Carry(NamedTuple):
    state: Any
    observation: Any


Tally = dict[str, Array]  # sums over the environments, which keep the compiler from dropping their work
Step = Callable[[Any, Any, Array, Array], tuple[Carry, Tally]]  # from an environment, a state, actions and keys
Act = Callable[[Any, Array], Array]  # from observations and a random draw for each


class Loop:
    """Each call plays `steps` more. Every observation is written out whole, and the actions wait on all its arrays."""

    def __init__(self, size: Size, env: Any, start: Carry, step: Step, act: Act, choices: int) -> None:
        envs = len(jax.tree.leaves(start.observation)[0])
        seconds = size.pick(2**18 // envs, 128)
        self.steps = seconds * envs
        self._env, self._carry = env, start
        self._draws = jax.random.randint(jax.random.key(0), (seconds, envs), 0, choices)
        self._play = jax.jit(partial(_play, step, act))

    def __call__(self) -> Tally:
        played = self._play(self._env, self._carry, self._draws, jax.random.key(1))
        self._carry, tally = jax.block_until_ready(played)
        return tally


def _play(step: Step, act: Act, env: Any, start: Carry, draws: Array, key: Array) -> tuple[Carry, Tally]:
    def second(carry: Carry, given: tuple[Array, Array]) -> tuple[Carry, Tally]:
        drawn, keys = given
        seen = jax.lax.optimization_barrier(carry.observation)
        anywhere = drawn[0]  # a place that the compiler cannot foresee
        read = sum(array[anywhere].sum(dtype=jnp.float32) for array in jax.tree.leaves(seen))
        actions = jnp.where(jnp.isnan(read), 0, act(seen, drawn))
        return step(env, carry.state, actions, keys)

    return jax.lax.scan(second, start, (draws, jax.random.split(key, draws.shape)))


def as_drawn(seen: Any, drawn: Array) -> Array:
    return drawn


def batch_loop(
    size: Size, batch: Any, act: Act, choices: int, *, oracle: Any = None, count_casualties: bool = False
) -> Loop:
    def step(env: tuple[Any, Any], state: Any, actions: Array, keys: Array) -> tuple[Carry, Tally]:
        batch, oracle = env
        tally = {} if oracle is None else {"regret": oracle.regret(state, actions).sum()}
        state, timestep = batch.step(state, actions)
        tally["reward"] = timestep.reward.sum()
        if count_casualties:
            tally["episodes"] = timestep.terminated.sum()
            tally["casualties"] = timestep.terminated @ timestep.info["casualties"]
        return Carry(state, timestep.observation), tally

    state, timestep = batch.reset(0)
    return Loop(size, (batch, oracle), Carry(state, timestep.observation), step, act, choices)


def gymnax_loop(size: Size, name: str, envs: int) -> Loop:
    env, params = gymnax.make(name)

    def step(_: None, state: Any, actions: Array, keys: Array) -> tuple[Carry, Tally]:
        # What follows the reward differs between gymnax's versions.
        seen, state, reward, *_ = jax.vmap(env.step, (0, 0, 0, None))(keys, state, actions, params)
        return Carry(state, seen), {"reward": reward.sum()}

    seen, state = jax.vmap(env.reset, (0, None))(jax.random.split(jax.random.key(0), envs), params)
    return Loop(size, None, Carry(state, seen), step, as_drawn, env.num_actions)


def race(size: Size, ours: Loop, theirs: Loop) -> Figure:
    own, other = in_turn(size, ours, theirs, repeats=7)
    return speed(ours.steps / own.median, theirs.steps / other.median)


def against_numba(observation: str, size: Size, envs: int) -> Figure:
    """The agent is `nearest-exit`, worked out from the observation, so both play the same episodes."""
    scenario = evacgym.load_scenario(SCHOOL)
    tables = make_tables(scenario)
    is_way_out = np.isin(np.arange(len(tables.tail)), tables.way_out)

    def nearest_exit(seen: Any, drawn: Array) -> Array:
        return seen["action_limit"] * is_way_out

    batch = make_batch("Guidance-v1", envs, scenario, observation=observation)
    ours = batch_loop(size, batch, nearest_exit, envs, count_casualties=True)
    theirs = partial(numba_episodes, tables, size.pick(2**15, 256))
    own, other = in_turn(size, ours, theirs)

    casualties, _, seconds = theirs().T
    tally = ours()
    episodes = int(tally["episodes"].sum())
    require_same_mean("Numba", casualties, int(tally["casualties"].sum()) / episodes, episodes)
    return speed(ours.steps / own.median, seconds.sum() / other.median)


def against_gymnax(observation: str, rival: str, size: Size, envs: int) -> Figure:
    batch = make_batch("Evacuee-v0", envs, observation=observation)
    ours = batch_loop(size, batch, as_drawn, int(batch.action_space.n))
    return race(size, ours, gymnax_loop(size, rival, envs))


def with_regrets(name: str, size: Size, envs: int) -> Figure:
    """Agents who act at random last long and end at all times, so their look-ups range over the whole table."""
    scenario = evacgym.load_scenario(size.pick(SCHOOL, "toy"), {"threat.kind": "patrol", "horizon": size.pick(300, 10)})
    batch = make_batch(name, envs, scenario, observation="compact")
    if name == "Evacuee-v0":
        loop = partial(batch_loop, size, batch, as_drawn, int(batch.action_space.n))
    else:
        orders = jax.random.randint(jax.random.key(1), (64, *batch.action_space.shape), 0, 2)
        loop = partial(batch_loop, size, batch, lambda seen, drawn: orders[drawn], len(orders))
    return race(size, loop(oracle=batch.oracle()), loop())


CASES = (
    ("`Guidance-v1`, compact", "Numba", partial(against_numba, "compact")),
    ("`Guidance-v1`, graph", "Numba", partial(against_numba, "graph")),
    ("`Evacuee-v0`, compact", "CartPole", partial(against_gymnax, "compact", "CartPole-v1")),
    ("`Evacuee-v0`, local", "Breakout", partial(against_gymnax, "local", "Breakout-MinAtar")),
    ("`Evacuee-v0`, regrets", "No regrets", partial(with_regrets, "Evacuee-v0")),
    ("`Guidance-v1`, regrets", "No regrets", partial(with_regrets, "Guidance-v1")),
)


def speeds(size: Size) -> Iterator[Row]:
    for case, baseline, measure in CASES:
        figures = {f"{envs:,} environments": measure(size, envs) for envs in size.pick([256, 4096], [8])}
        yield {"Case": case, "Baseline": baseline, **figures}


def rows(size: Size) -> list[Row]:
    return on_one_core(size, speeds)
