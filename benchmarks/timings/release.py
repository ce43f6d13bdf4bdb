"""Today's code against the first release, from git's history. Each runs in a process of its own, on one core."""

import io
import shutil
import statistics
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, at_least, fresh_process

FIRST, SECOND = "5738b08", "95df886"  # the commits of releases 0.1.0 and 0.2.0
NO_RELEASE = Row("Against an earlier release", "not measured: it takes git, and the project's history")

# Steps a second, with resets, where every observation is written out whole. Everyone takes their node's first edge.
_STEPPING = """
import sys, time, jax, jax.numpy as jnp, evacgym.envs as envs
name, count, steps = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
keys = jax.random.split(jax.random.key(0), (steps, count))
if hasattr(envs, "make_batch"):
    batch = envs.make_batch(name, count)
    start, step = batch.reset(0), lambda state, actions, keys: batch.step(state, actions)
else:
    env = envs.make_pure(name.replace("-v1", "-v0"))
    start, step = jax.vmap(env.reset)(keys[0]), jax.vmap(env.step_or_reset)

def second(carry, keys):
    state, timestep, total = carry
    seen = jax.lax.optimization_barrier(timestep.observation)
    total += sum(array[jax.random.key_data(keys)[0, 0] % count].sum(dtype=jnp.float32) for array in seen.values())
    by_arc = "action_limit" in seen
    actions = seen["action_limit"] * (seen["edge_action"] == 1) if by_arc else seen["action_mask"][..., 1]
    return (*step(state, jnp.where(jnp.isnan(total), 0, actions).astype(jnp.int32), keys), total), None

play = jax.jit(lambda carry: jax.lax.scan(second, carry, keys)[0])
carry = jax.block_until_ready(play((*start, jnp.zeros(()))))
began = time.perf_counter()
jax.block_until_ready(play(carry))
print(count * steps / (time.perf_counter() - began))
"""
_COLD = """
import time, evacgym
began = time.perf_counter()
evacgym.compare("acyclic-school", "shelter,nearest-exit,natural,asters", bound=False)
print(1 / (time.perf_counter() - began))
"""


def unpack(folder: str, release: str = FIRST) -> bool:
    """As it would be installed. It gives false where the release cannot be had."""
    root = Path(__file__).parents[2]
    try:
        archive = subprocess.run(["git", "archive", release], cwd=root, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for name in ("agents", "envs", "configs"):
        shutil.move(Path(folder, name), Path(folder, "evacgym"))
    return True


def rows() -> Iterator[Row]:
    cases = [
        ("`Guidance-v1` against `Guidance-v0`, 256 environments", (_STEPPING, "Guidance-v1", "256", "256"), 8),
        ("The same, 4,096 environments", (_STEPPING, "Guidance-v1", "4096", "32"), 8),
        ("`Evacuees-v0`, 32 environments", (_STEPPING, "Evacuees-v0", "32", "128"), 4),
        ("A cold `compare` of four policies, without the bound", (_COLD,), 2),
    ]
    with tempfile.TemporaryDirectory() as folder:
        if not unpack(folder):
            yield NO_RELEASE
            return

        def speed(arguments: tuple[str, ...], **environment: str) -> float:
            return float(fresh_process("-P", "-c", *arguments, environment=environment, one_core=True).output)

        for what, arguments, target in cases:
            ratios = [speed(arguments) / speed(arguments, PYTHONPATH=folder) for _ in range(3)]
            yield at_least(what, statistics.median(ratios), target)
