"""`python -m benchmarks [NAME ...]` prints the table for this machine. Run it when the machine is idle."""

import importlib
import os
import platform
import sys
from pathlib import Path

from evacgym.cli.process import tune_process
from evacgym.core.forks import cores

MARKS = {True: "met", False: "MISSED", None: ""}


def main(names: list[str]) -> None:
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # so that compile times are real
    tune_process()
    import jax

    root = Path(__file__).parent
    paths = sorted(path.relative_to(root.parent) for path in root.glob("timings/**/[!_]*.py"))
    known = {path.stem: ".".join(path.with_suffix("").parts) for path in paths}
    if strays := set(names) - set(known):
        sys.exit(f"unknown benchmark {strays.pop()!r}; use some of {', '.join(known)}")
    device = jax.devices()[0].device_kind
    print(f"{jax.local_device_count()} × {device}, {cores()} cores, {platform.machine()}, JAX {jax.__version__}")
    for name in names or known:
        print(f"\n### {name}\n\n| What | Measured | Target | |\n|---|---|---|---|")
        for row in importlib.import_module(known[name]).rows():
            print(f"| {row.what} | {row.measured} | {row.target} | {MARKS[row.met]} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
