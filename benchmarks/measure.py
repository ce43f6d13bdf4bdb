"""What every benchmark shares. Each module of `timings` has `rows(size)`, which measures its table."""

import enum
import json
import os
import pickle
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
Work = Callable[[], Any]


class Size(enum.Enum):
    """The tiny size only shows that a benchmark works. Its figures mean nothing."""

    FULL = enum.auto()
    TINY = enum.auto()

    def pick(self, full: T, tiny: T) -> T:
        return full if self is Size.FULL else tiny


class Figure(NamedTuple):
    value: float
    unit: str = ""
    speedup: float | None = None  # our speed over the baseline's
    margin: float | None = None  # half of a 95% interval

    def __str__(self) -> str:
        words = [_rounded(self.value), self.unit]
        if self.speedup is not None:
            words.append(f"({_rounded(self.speedup)}×)")
        if self.margin is not None:
            words.append(f"± {self.margin:.1f}")
        return " ".join(filter(None, words)).replace(" %", "%")


Row = dict[str, str | Figure]  # by the column's heading


def _rounded(value: float) -> str:
    """To three significant digits, with no exponent."""
    return f"{float(f'{value:.3g}'):,.12g}"


def duration(seconds: float, baseline: float | None = None) -> Figure:
    speedup = None if baseline is None else baseline / seconds
    return Figure(1000 * seconds, "ms", speedup) if seconds < 1 else Figure(seconds, "s", speedup)


def speed(steps_a_second: float, baseline: float) -> Figure:
    return Figure(steps_a_second, speedup=steps_a_second / baseline)


class Timing(NamedTuple):
    first: float  # the seconds of a warm-up call, in which JAX compiles
    median: float  # of the calls after it


def seconds_of(work: Work) -> float:
    """`work` must wait for its own result."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turn(size: Size, *works: Work, repeats: int = 5) -> list[Timing]:
    """Each is run once a round, so that a slow spell of the machine falls on all."""
    rounds = [[seconds_of(work) for work in works] for _ in range(1 + size.pick(repeats, 1))]
    return [Timing(first, statistics.median(rest)) for first, *rest in zip(*rounds, strict=True)]


def timed(size: Size, work: Work, repeats: int = 5) -> Timing:
    [timing] = in_turn(size, work, repeats=repeats)
    return timing


class Run(NamedTuple):
    seconds: float
    gigabytes: float  # peak resident memory
    result: Any

    def costs(self) -> Row:
        return {"Time": duration(self.seconds), "Memory": Figure(self.gigabytes, "GB")}


# A child's peak memory starts from its parent's, so a small launcher stands between the two.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
print(json.dumps([time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss]))
sys.exit(done.stderr if done.returncode else 0)
"""
_CHILD = "import sys, benchmarks.measure as measure; measure.answer(sys.argv[1])"
_GIGABYTES_A_UNIT = 1e-9 if sys.platform == "darwin" else 1024e-9  # of ru_maxrss


def answer(path: str) -> None:
    """Replace the pickled work in a file with its result."""
    file = Path(path)
    work = pickle.loads(file.read_bytes())
    file.write_bytes(pickle.dumps(work()))


def cold(size: Size, work: Work, *, one_core: bool = False) -> Run:
    """Do the work in a new process, with no compilation cache. At the tiny size it stays in this one, to save time."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "work.pickle")
        file.write_bytes(pickle.dumps(work))
        if size is Size.FULL:
            seconds, peak = _launch(file, one_core)
        else:
            seconds = seconds_of(partial(answer, str(file)))
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return Run(seconds, peak * _GIGABYTES_A_UNIT, pickle.loads(file.read_bytes()))


def _launch(file: Path, one_core: bool) -> tuple[float, int]:
    variables = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    arguments = [sys.executable, "-c", _LAUNCHER, sys.executable, "-c", _CHILD, str(file)]
    if one_core:  # this takes Linux
        variables["JAX_NUM_CPU_DEVICES"] = "1"
        arguments = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0))), *arguments]
    root = Path(__file__).parents[1]
    launched = subprocess.run(arguments, cwd=root, env=variables, stdout=subprocess.PIPE, check=True)
    seconds, peak = json.loads(launched.stdout)
    return seconds, peak


def command(size: Size, *arguments: str, one_core: bool = False) -> Run:
    """Run `evacgym *arguments` from a cold start."""
    return cold(size, partial(_evacgym, list(arguments)), one_core=one_core)


def _evacgym(arguments: list[str]) -> None:
    from evacgym.cli import main

    try:
        main(arguments)
    except SystemExit as ending:
        if ending.code:
            raise RuntimeError(f"evacgym {' '.join(arguments)} failed") from ending


def on_one_core(size: Size, rows: Callable[[Size], Iterable[Row]]) -> list[Row]:
    return cold(size, partial(_listed, rows, size), one_core=True).result


def _listed(rows: Callable[[Size], Iterable[Row]], size: Size) -> list[Row]:
    return list(rows(size))
