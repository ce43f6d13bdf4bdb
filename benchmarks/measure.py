"""What every benchmark shares. Each module has `rows()`, which yields `Row`s measured in this one run."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple


class Row(NamedTuple):
    what: str
    measured: str
    target: str = ""
    met: bool | None = None


class Timing(NamedTuple):
    """Seconds. `first` is a warm-up call, in which JAX compiles; the rest describe the repeats after it."""

    first: float
    median: float
    least: float
    most: float

    def __str__(self) -> str:
        scale, unit = (1e3, "ms") if self.median < 1 else (1, "s")
        return f"{self.median * scale:.3g} {unit} ({self.least * scale:.3g} to {self.most * scale:.3g})"

    def rate(self, amount: float) -> str:
        return f"{amount / self.median:,.0f} ({amount / self.most:,.0f} to {amount / self.least:,.0f})"


def timed(work: Callable[[], Any], repeats: int = 5) -> Timing:
    """`work` must wait for its own result."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    first, rest = seconds[0], seconds[1:] or seconds
    return Timing(first, statistics.median(rest), min(rest), max(rest))


def in_turn(*works: Callable[[], Any], repeats: int = 7) -> list[Timing]:
    """Each is run once a round, so that a slow spell of the machine falls on all."""
    rounds = [[timed(work, 0).first for work in works] for _ in range(repeats + 1)]
    return [Timing(first, statistics.median(rest), min(rest), max(rest)) for first, *rest in zip(*rounds, strict=True)]


def at_least(what: str, ratio: float, target: float | None) -> Row:
    measured = f"{ratio:,.{0 if ratio >= 100 else 2}f}×"
    return Row(what, measured) if target is None else Row(what, measured, f"≥ {target:,g}×", bool(ratio >= target))


def under(what: str, value: float, target: float, unit: str) -> Row:
    gap = "" if unit == "×" else " "
    return Row(what, f"{value:.3g}{gap}{unit}", f"< {target:g}{gap}{unit}", bool(value < target))


class Run(NamedTuple):
    seconds: float
    gigabytes: float  # peak resident memory
    output: str


# A child's peak memory starts from its parent's, so a small launcher stands between the two.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run([sys.executable, *sys.argv[1:]], capture_output=True, text=True)
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, done.stdout]))
sys.exit(done.stderr if done.returncode else 0)
"""


def pinned(command: list[str]) -> list[str]:
    """To one core."""
    return ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0))), *command]


def fresh_process(*arguments: str, environment: Mapping[str, str] | None = None, one_core: bool = False) -> Run:
    """Run `python *arguments` from a cold start: a new process, with no compilation cache."""
    variables = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"} | dict(environment or {})
    command = [sys.executable, "-c", _LAUNCHER, *arguments]
    if one_core:
        variables["JAX_NUM_CPU_DEVICES"] = "1"
        command = pinned(command)
    return Run(*json.loads(subprocess.run(command, env=variables, stdout=subprocess.PIPE, check=True).stdout))


def on_one_core(rows: Callable[[], Iterator[Row]]) -> list[Row]:
    """The rows of a module's function, from a process that is held to one core. That takes Linux."""
    program = f"import json, {rows.__module__} as it; print(json.dumps(list(it.{rows.__name__}())))"
    return [Row(*each) for each in json.loads(fresh_process("-c", program, one_core=True).output)]
