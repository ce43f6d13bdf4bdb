"""The environments on the acyclic school, under random actions, resets and observations included."""

from collections.abc import Iterator
from typing import Any

import gymnasium
import jax
import numpy as np

from benchmarks.measure import Row, Timing, at_least, fresh_process, timed, under
from evacgym.envs import PureEnv, make_pure
from evacgym.names import SINGLE_AGENT
from evacgym.rollout.devices import on_every_device, replicate

ENVS, STEPS = 256, 1000


def python_loop(env: Any, steps: int) -> Timing:
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def loop() -> None:
        for action in actions:
            if env.step(action)[2] is True:  # a vector environment resets itself
                env.reset()

    return timed(loop, 3)


def scanned(env: PureEnv, numbers: jax.Array) -> Any:
    """Each observation is written out as the loop's carry, and its next step reads from it."""

    def second(carry: Any, keys: Any) -> tuple[Any, None]:
        state, timestep, total = carry
        action, key = keys
        for array in timestep.observation.values():  # at a place that the compiler cannot foresee
            total += array.ravel()[action]
        return (*env.step_or_reset(state, action, key), total + timestep.reward), None

    def one(number: jax.Array) -> Any:
        first, acting, resetting = jax.random.split(jax.random.key(number), 3)
        inputs = jax.random.randint(acting, (STEPS,), 0, 6), jax.random.split(resetting, STEPS)
        return jax.lax.scan(second, (*env.reset(first), 0.0), inputs)[0][1:]

    return jax.vmap(one)(numbers)


def rows() -> Iterator[Row]:
    single = python_loop(gymnasium.make("evacgym/Evacuee-v0"), 3000)
    env, run = replicate(make_pure("evacgym/Evacuee-v0")), on_every_device(scanned)
    numbers = np.arange((128 if jax.default_backend() == "cpu" else 8192) * jax.local_device_count())
    batched = timed(lambda: jax.block_until_ready(run(env, numbers)))
    yield Row("`Evacuee-v0` in a Python loop, steps a second", single.rate(3000))
    yield Row(f"`Evacuee-v0` jitted, {len(numbers)} at once, steps a second", batched.rate(len(numbers) * STEPS))
    yield at_least("Jitted against the loop", len(numbers) * STEPS / batched.median / (3000 / single.median), 100)

    for name in SINGLE_AGENT:
        native, sync = (python_loop(gymnasium.make_vec(name, ENVS, mode), 40) for mode in (None, "sync"))
        what = f"`{name.removeprefix('evacgym/')}` native, {ENVS} envs"
        yield Row(f"{what}, steps a second", native.rate(40 * ENVS))
        yield at_least(f"{what}, against `SyncVectorEnv`", sync.median / native.median, 15)

    for school in ("acyclic-school", "cyclic-school"):
        solved = fresh_process("-c", f"import evacgym.envs as e; e.make_pure('Evacuee-v0', '{school}').oracle()")
        yield under(f"Joint optimum, {school}, cold", solved.seconds, 10, "s")
        yield under(f"Joint optimum, {school}, peak memory", solved.gigabytes, 2, "GB")
