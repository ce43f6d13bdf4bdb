"""Compiling for an A100 with no device, and counting what the compiled program asks of one."""

import functools
import operator
import re
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

# NVIDIA's published figures for the A100 SXM4 80 GB, as XLA's GpuTargetConfigProto takes them.
_CARD = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


@cache
def mesh() -> Mesh:
    figures = " ".join(f"{name}: {value}" for name, value in _CARD.items())
    config = (
        f"gpu_device_info {{ {figures} cuda_compute_capability {{ major: 8 }} }} platform_name: 'CUDA' "
        "runtime_version { major: 13 } dnn_version_info { major: 9 } device_description_str: 'NVIDIA A100-SXM4-80GB'"
    )
    topology = topologies.get_topology_desc("a100", "cuda", topology="1x1x1", target_config=config)
    return Mesh(np.array(topology.devices), ("device",))


def compile_for_a100(function: Callable[..., Any], *arguments: Any, **options: Any) -> jax.stages.Compiled:
    there = NamedSharding(mesh(), PartitionSpec())
    shapes = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=there),
        jax.eval_shape(lambda *given: given, *arguments),
    )
    return jax.jit(function).lower(*shapes).compile(options)


class Counts(NamedTuple):
    """Of one turn of a program's main loop. A loop inside it counts once for each of its known turns."""

    kernels: int  # and copies
    unknown_loops: int
    branches: int
    compare_and_swap: int  # kernels that use it, in the whole program
    narrow_counts: bool  # whether the program adds 16-bit integers
    megabytes: float  # of arguments, results and scratch space
    has_products: bool = False  # of matrices, anywhere in the program


# These only name or regroup buffers.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "after-all"}
_INSTRUCTION = re.compile(r"^  (?:ROOT )?%\S+ = .*? ([a-z][a-z-]*)\((.*)$", re.M)


def count(function: Callable[..., Any], *arguments: Any) -> Counts:
    """`function` must be one loop, with whatever it needs before and after."""
    with tempfile.TemporaryDirectory() as folder:
        compiled = compile_for_a100(function, *arguments, xla_dump_to=folder)
        kernels = [each for path in Path(folder).glob("*.ptx") for each in path.read_text().split(".entry ")[1:]]
    if not kernels:
        raise RuntimeError("the compiler left no kernel to read")
    text, memory = compiled.as_text() or "", compiled.memory_analysis()
    found = in_the_main_loop(text)
    size = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    swapping = sum(bool(re.search(r"\batom\S*\.cas\b", kernel)) for kernel in kernels)
    narrow = bool(re.search(r"= s16\[\S* (add|subtract|scatter)\(", text))
    products = bool(re.search(r" (dot|convolution)\(|cublas|triton_gemm", text))
    return Counts(found["kernels"], found["unknown_loops"], found["branches"], swapping, narrow, size / 1e6, products)


def in_the_main_loop(text: str) -> Counter[str]:
    """Read an optimised program. Its main loop is the one with the most kernels in a turn."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def named(key: str, line: str) -> list[Counter[str]]:
        lists = re.findall(rf"\b(?:{key})=(\{{[^}}]*\}}|%[^\s,]+)", line)
        return [tally(name) for each in lists for name in re.findall(r"%([^\s,}]+)", each)]

    def tally(name: str) -> Counter[str]:
        found: Counter[str] = Counter()
        for operation, line in _INSTRUCTION.findall(bodies[name]):
            if operation == "while":
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                [turn] = named("body", line)
                found += Counter({key: each * int(known[1]) for key, each in turn.items()}) if known else turn
                found["unknown_loops"] += not known
            elif operation == "conditional":
                ways = named("branch_computations|true_computation|false_computation", line)
                found += functools.reduce(operator.or_, ways) + Counter(branches=1)
            elif operation == "call":
                found += sum(named("to_apply", line), Counter())
            else:
                found["kernels"] += operation not in _FREE and not operation.endswith("-done")
        return found

    [entry] = re.findall(r"^ENTRY %(\S+)", text, re.M)
    loops = [named("body", line)[0] for operation, line in _INSTRUCTION.findall(bodies[entry]) if operation == "while"]
    return max(loops, key=lambda turn: turn["kernels"])
