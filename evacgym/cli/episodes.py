"""Commands that run episodes."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import evacgym
from evacgym.cli.options import (
    JsonOption,
    OverridesArgument,
    ScenarioArgument,
    SeedOption,
    output_to_stderr,
    print_json,
    results_folder,
)


def compare(
    scenario: ScenarioArgument,
    overrides: OverridesArgument = None,
    policies: Annotated[
        str, Option(help="Joined by commas: names from `evacgym list`, module:attribute, or a training run's folder.")
    ] = "shelter,nearest-exit,natural,asters",
    episodes: Annotated[int, Option(help="How many episodes each policy meets.")] = 256,
    seed: SeedOption = 0,
    bound: Annotated[bool, Option(help="Find each episode's hindsight bound.")] = True,
    out: Annotated[Path | None, Option(help="A folder for per-episode results and the resolved scenario.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Run policies through the same episodes, against the hindsight bound."""
    from evacgym.analysis import unfinished
    from evacgym.analysis.compare import compare_keeping
    from evacgym.analysis.result_folder import check_folder

    with results_folder(out, check_folder) as folder:
        with output_to_stderr():
            loaded = evacgym.load_scenario(scenario, overrides or ())
            result = compare_keeping(folder, loaded, policies, episodes=episodes, seed=seed, bound=bound, progress=True)
        if as_json:
            print_json(result.summary())
        else:
            print(result)
        if folder:
            result.save(folder)
            unfinished.clear(folder)


def replay(
    scenario: ScenarioArgument,
    overrides: OverridesArgument = None,
    policies: Annotated[str, Option(help="One to four, joined by commas, as for `compare`.")] = "natural,asters",
    episode: Annotated[int, Option(help="Its number, as in the episodes.csv of `compare`.")] = 0,
    seed: SeedOption = 0,
    out: Annotated[Path, Option(help="An .html page or a .gif.")] = Path("replay.html"),
    as_json: JsonOption = False,
) -> None:
    """Play one episode on the floor plan, with policies side by side against the same threat."""
    from evacgym.analysis.replays.replay import check_file

    check_file(out)
    with redirect_stdout(sys.stderr):  # a user's policy may print
        played = evacgym.replay(evacgym.load_scenario(scenario, overrides or ()), policies, episode=episode, seed=seed)
    played.save(out)
    if as_json:
        print_json(played.summary() | {"out": str(out)})
    else:
        print(f"{played}\n\nWritten to {out}")


def cells(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="A bundled name, a scenario or building file, a text grid or an image.")
    ],
    overrides: OverridesArgument = None,
    personnel: Annotated[int | None, Option(help="How many guide the crowd.  [default: the scenario's, or 0]")] = None,
    hidden_exits: Annotated[
        int | None, Option(help="How many random cells open as exits.  [default: the scenario's, or 0]")
    ] = None,
    people: Annotated[int | None, Option(help="Scatter this many, in place of the scenario's crowd.")] = None,
    legend: Annotated[
        str | None, Option(help="A text grid's symbols: plain, mesa-fire, fire-sim, movingai, or as '#=wall,.=floor'.")
    ] = None,
    episodes: Annotated[int, Option(help="How many episodes to run.")] = 8,
    seed: SeedOption = 0,
    plot: Annotated[Path | None, Option(help="Draw the escape curves and the personnel: .png or .svg.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the floor-field cellular automaton, with personnel placed by the LP."""
    from evacgym.draw.figures import check_picture

    if plot:
        check_picture(plot)
    named = [] if legend is None else [f"building.legend={json.dumps(legend, ensure_ascii=False)}"]
    loaded = evacgym.load_scenario(scenario, [*(overrides or ()), *named])
    run = evacgym.cells(
        loaded,
        personnel=personnel,
        hidden_exits=hidden_exits,
        people=people,
        episodes=episodes,
        seed=seed,
        progress=True,
    )
    if as_json:
        print_json(run.summary())
    else:
        print(run)
    if plot:
        run.plot(plot)


def study(
    source: Annotated[str, Argument(metavar="FILE|NAME", help="A study's file, or a name from `evacgym list`.")],
    overrides: OverridesArgument = None,
    out: Annotated[Path | None, Option(help="The folder for results.  [default: results/NAME]")] = None,
    fresh: Annotated[bool, Option("--fresh", help="Run finished cells again, whatever has changed.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a grid of settings, and write a table and figures. Run it again to go on where it stopped."""
    with output_to_stderr():
        found = evacgym.study(source, overrides or (), out=out, fresh=fresh, progress=True)
    if as_json:
        counts = {"folder": str(found.folder), "cells": found.cells, "reused": found.reused}
        print_json(counts | {"summary": found.summary, "changes": found.changes})
    else:
        print(found)
