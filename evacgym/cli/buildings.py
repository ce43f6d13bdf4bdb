"""Commands that look at a building."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import evacgym
from evacgym.cli.options import JsonOption, OverridesArgument, ScenarioArgument, print_json

NodesOption = Annotated[Path | None, Option(help="A table of nodes, to go with an edge list.")]
EncodingOption = Annotated[str | None, Option(help="For text that is not Unicode, such as cp1250 or shift-jis.")]


def check(
    file: ScenarioArgument,
    overrides: OverridesArgument = None,
    nodes: NodesOption = None,
    encoding: EncodingOption = None,
    draw: Annotated[Path | None, Option(help="A .png or .svg file for the floor plan.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Check a building or a scenario: say what was understood and what was assumed, and draw it."""
    from evacgym.draw.figures import check_picture

    if draw:
        check_picture(draw)
    checked = evacgym.check(file, overrides or (), nodes=nodes, encoding=encoding)
    if draw:
        checked.draw(draw)
    if as_json:
        return print_json(checked.summary())
    from evacgym.building.drawing.sketch import sketch

    picture = f"The plan is in {draw}" if draw else sketch(checked.scenario.building.graph)
    print(f"{checked}\n\n{picture}")


def convert(
    file: Annotated[str, Argument(help="A building in any form that is read, or a bundled name.", show_default=False)],
    out: Annotated[Path, Argument(help="The .yaml or .json file to write.", show_default=False)],
    overrides: OverridesArgument = None,
    nodes: NodesOption = None,
    encoding: EncodingOption = None,
    force: Annotated[bool, Option("--force", help="Replace OUT if it exists.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a building in evacgym's own format, with every gap filled."""
    checked = evacgym.convert(file, out, overrides or (), nodes=nodes, encoding=encoding, force=force)
    if as_json:
        print_json(checked.summary() | {"out": str(out)})
    else:
        print(f"{checked}\n\nWritten to {out}")


def cameras(scenario: ScenarioArgument, overrides: OverridesArgument = None, as_json: JsonOption = False) -> None:
    """Choose nodes for cameras, the most useful first."""
    cameras = evacgym.place_cameras(_building("cameras", scenario, overrides))
    if as_json:
        print_json({"cameras": cameras})
    else:
        print(f"Cameras, in order of placement: {', '.join(map(str, cameras)) or 'none'}")


def bottlenecks(
    scenario: ScenarioArgument,
    overrides: OverridesArgument = None,
    top: Annotated[int, Option(min=1, help="How many nodes to list by each measure.")] = 10,
    plot: Annotated[Path | None, Option(help="Draw both measures on the plan: .png or .svg.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Rank a building's nodes by current-flow betweenness and closeness."""
    from evacgym.analysis.bottlenecks import bottlenecks_text
    from evacgym.draw.figures import check_picture

    if plot:
        check_picture(plot)
    found = evacgym.bottlenecks(_building("bottlenecks", scenario, overrides), progress=True)
    if as_json:
        print_json(found.summary(top))
    else:
        print(bottlenecks_text(found, top))
    if plot:
        found.plot(plot)


def _building(command: str, source: str, overrides: list[str] | None) -> Any:
    """For a command that reads a scenario's building, and none of its settings."""
    from evacgym.scenario.idle import reporting_idle

    scenario = evacgym.load_scenario(source, overrides or ())
    with reporting_idle(command, scenario, overrides_only=True):
        return scenario
