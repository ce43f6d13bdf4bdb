"""Arguments and ways of printing that several commands share."""

import ctypes
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

ScenarioArgument = Annotated[
    str, Argument(metavar="SCENARIO", help="A bundled name, or a scenario or building file.", show_default=False)
]
OverridesArgument = Annotated[
    list[str] | None, Argument(metavar="[KEY.PATH=VALUE]...", help="Settings to change.", show_default=False)
]
JsonOption = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
SeedOption = Annotated[int, Option(help="The same seed gives the same episodes.")]


def print_json(data: dict[str, Any]) -> None:
    print(json.dumps(data, allow_nan=False))


@contextmanager
def results_folder(out: Path | None, check: Callable[[Path], None]) -> Iterator[Path | None]:
    """Claim and check the folder of `--out` before the work, so that no wait is wasted."""
    from evacgym.core.files import as_path
    from evacgym.core.writing import claim

    if out is None:
        yield None
        return
    with claim(folder := as_path(out)):
        check(folder)
        yield folder


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """A user's own code may print, and HiGHS now and then does so from C."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
