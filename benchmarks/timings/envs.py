"""The Gymnasium forms, with random actions, resets and observations. A vector form stands beside `SyncVectorEnv`."""

from collections.abc import Iterator
from typing import Any

import gymnasium

from benchmarks.measure import Figure, Row, Size, Work, in_turn, speed, timed


def python_loop(env: Any, steps: int) -> Work:
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(steps)]
    resets_itself = isinstance(env, gymnasium.vector.VectorEnv)

    def loop() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not resets_itself and (terminated or truncated):
                env.reset()

    return loop


def rows(size: Size) -> Iterator[Row]:
    scenario = size.pick("acyclic-school", "toy")
    steps = size.pick(3000, 40)
    single = timed(size, python_loop(gymnasium.make("evacgym/Evacuee-v0", scenario=scenario), steps), repeats=3)
    yield {"Environment": "One `Evacuee-v0`", "Steps a second": Figure(steps / single.median)}

    envs, steps = size.pick(256, 2), size.pick(40, 4)
    for name in "Evacuee-v0", "Guidance-v1":
        native = gymnasium.make_vec(f"evacgym/{name}", envs, scenario=scenario)
        sync = gymnasium.make_vec(f"evacgym/{name}", envs, "sync", scenario=scenario)
        ours, theirs = in_turn(size, python_loop(native, steps), python_loop(sync, steps), repeats=3)
        figure = speed(envs * steps / ours.median, envs * steps / theirs.median)
        yield {"Environment": f"{envs} of `{name}`", "Steps a second": figure}
