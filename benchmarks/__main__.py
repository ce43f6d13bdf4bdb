"""`python -m benchmarks [NAME ...]` prints the tables of docs/benchmarks.md. Run it when the machine is idle."""

import argparse
import importlib
import os
import pkgutil
import platform
import re
from pathlib import Path

from benchmarks import timings
from benchmarks.measure import Row, Size
from evacgym.cli.process import tune_process
from evacgym.core.forks import cores
from evacgym.core.writing import write_file

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
NAMES = [module.name for module in pkgutil.iter_modules(timings.__path__)]


def measure(name: str, size: Size) -> list[Row]:
    return list(importlib.import_module(f"{timings.__name__}.{name}").rows(size))


def markdown(rows: list[Row]) -> str:
    columns = list(rows[0])
    rules = ["---" if isinstance(cell, str) else "--:" for cell in rows[0].values()]
    lines = [f"| {' | '.join(columns)} |", f"|{'|'.join(rules)}|"]
    for row in rows:
        lines.append(f"| {' | '.join(str(row[column]) for column in columns)} |")
    return "\n".join(lines) + "\n"


def write_table(page: Path, name: str, table: str) -> None:
    """Replace the table under the benchmark's heading, and nothing else."""
    text = page.read_text(encoding="utf-8")
    prose = r"(?:(?!\||## ).*\n)*"
    found = re.search(rf"^## {name}\n{prose}(?P<table>(?:\|.*\n)+)", text, re.MULTILINE)
    if found is None:
        raise LookupError(f"{page} has no table under the heading '## {name}'")
    start, end = found.span("table")
    write_file(page, text[:start] + table + text[end:])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(NAMES)}; by default all")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="also put each table into docs/benchmarks.md")
    mode.add_argument("--tiny", action="store_true", help="only check that they work")
    options = parser.parse_intermixed_args()
    for name in options.names:
        if name not in NAMES:
            parser.error(f"unknown benchmark {name!r}; use some of {', '.join(NAMES)}")

    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # so that compile times are real
    tune_process()
    import jax

    device = jax.devices()[0].device_kind
    print(f"{jax.local_device_count()} × {device}, {cores()} cores, {platform.machine()}, JAX {jax.__version__}")
    for name in options.names or NAMES:
        table = markdown(measure(name, Size.TINY if options.tiny else Size.FULL))
        print(f"\n## {name}\n\n{table}", end="", flush=True)
        if options.write:
            write_table(PAGE, name, table)


if __name__ == "__main__":
    main()
