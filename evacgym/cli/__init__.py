"""The command line. Each command is a thin call of a public function, imported late so that --help is quick."""

import io
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import typer

import evacgym
from evacgym.cli import buildings, episodes, planners, suite, training
from evacgym.cli.cache import mended
from evacgym.cli.options import JsonOption, print_json
from evacgym.cli.process import tune_process
from evacgym.core.errors import InputError
from evacgym.core.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def list_names(as_json: JsonOption = False) -> None:
    """List the names that other commands take."""
    names = evacgym.catalogue()
    if as_json:
        print_json(names)
    else:
        print("\n".join(f"{kind}: {', '.join(each)}" for kind, each in names.items()))


COMMANDS: dict[str, Callable[..., None]] = {
    "bottlenecks": buildings.bottlenecks,
    "cameras": buildings.cameras,
    "cells": episodes.cells,
    "check": buildings.check,
    "compare": episodes.compare,
    "convert": buildings.convert,
    "dataset": suite.dataset,
    "gap": training.gap,
    "list": list_names,
    "plan": planners.plan,
    "prices": planners.prices,
    "replay": episodes.replay,
    "route": planners.route,
    "score": suite.score,
    "study": episodes.study,
    "timetable": planners.timetable,
    "train": training.train,
}
for _name, _command in COMMANDS.items():
    app.command(_name)(_command)


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Guide people out of a building with a moving threat in it, and learn how far you are from the best possible."""
    if version:
        print(f"evacgym {__version__}")
        raise typer.Exit


def _show_warning(told: set[str], message: Warning | str, *_: object, **__: object) -> None:
    if (text := mended(str(message))) != str(message):  # many entries may be at fault, and one line tells of all
        if text in told:
            return
        told.add(text)
    print(f"evacgym: warning: {text}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    tune_process()
    sys.path.append(str(Path.cwd()))  # for policies named as module:attribute
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            app(arguments, prog_name="evacgym")
    except InputError as error:
        print(f"evacgym: {error}", file=sys.stderr)
        sys.exit(2)
