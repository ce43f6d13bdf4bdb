"""The environments on the acyclic school, resets and observations included."""

from collections.abc import Iterator
from typing import Any

import gymnasium

from benchmarks.measure import Row, Timing, at_least, timed
from benchmarks.timings.batch import player
from evacgym.envs import make_batch
from evacgym.names import SINGLE_AGENT

ENVS = 256


def python_loop(env: Any, steps: int) -> Timing:
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def loop() -> None:
        for action in actions:
            if env.step(action)[2] is True:  # a vector environment resets itself
                env.reset()

    return timed(loop, 3)


def rows() -> Iterator[Row]:
    single, steps = python_loop(gymnasium.make("evacgym/Evacuee-v0"), 3000), 1000
    batched = timed(player(make_batch("Evacuee-v0", ENVS), lambda seen: seen["action_mask"][:, 1].astype(int), steps))
    yield Row("`Evacuee-v0` in a Python loop, steps a second", single.rate(3000))
    yield Row(f"`Evacuee-v0` in `make_batch`, {ENVS} at once, steps a second", batched.rate(ENVS * steps))
    yield at_least("The batch against the loop", ENVS * steps / batched.median / (3000 / single.median), 100)

    for name in SINGLE_AGENT:
        native, sync = (python_loop(gymnasium.make_vec(name, ENVS, mode), 40) for mode in (None, "sync"))
        what = f"`{name.removeprefix('evacgym/')}` native, {ENVS} envs"
        yield Row(f"{what}, steps a second", native.rate(40 * ENVS))
        yield at_least(f"{what}, against `SyncVectorEnv`", sync.median / native.median, 15)
