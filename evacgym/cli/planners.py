"""Commands that show a planner's answer."""

import itertools
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import evacgym
from evacgym.cli.options import (
    JsonOption,
    OverridesArgument,
    ScenarioArgument,
    SeedOption,
    output_to_stderr,
    print_json,
)
from evacgym.core.errors import InputError


def plan(
    scenario: ScenarioArgument,
    overrides: OverridesArgument = None,
    method: Annotated[str, Option(help="lp, ccrp, bb-ip or bb-evac.")] = "lp",
    deadline: Annotated[int | None, Option(help="Seconds; by default the scenario's horizon.")] = None,
    personnel: Annotated[str, Option(metavar="NODE,...", help="Where personnel stand.")] = "",
    boost: Annotated[float, Option(help="The factor by which they raise the capacities near them.")] = 1.5,
    limited: Annotated[str, Option(metavar="NODE=COUNT,...", help="How many at each cannot take stairs.")] = "",
    time_limit: Annotated[float | None, Option(help="Seconds for the solver; by default 300.")] = None,
    episodes: Annotated[int, Option(help="Simulated runs under the scenario's behaviour; 0 for none.")] = 256,
    seed: SeedOption = 0,
    plot: Annotated[Path | None, Option(help="A .png, .svg or .pdf file for the escape curve.")] = None,
    routes: Annotated[bool, Option("--routes", help="Give everyone's route too.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Plan who moves when, to bring the most people out by a deadline."""
    from evacgym.analysis.plan import PICTURES, routes_text
    from evacgym.draw.figures import check_picture

    if plot:
        check_picture(plot, PICTURES)
    with output_to_stderr():
        found = evacgym.plan(
            evacgym.load_scenario(scenario, overrides or ()),
            method,
            deadline,
            personnel=_items(personnel),
            boost=boost,
            limited=dict(map(_count, _items(limited))),
            time_limit=time_limit,
            episodes=episodes,
            seed=seed,
        )
    if as_json:
        _print_plan(found, routes)
    else:
        print(f"{routes_text(found)}\n\n{found}" if routes else found)
    if plot:
        found.plot(plot)


def _print_plan(found: Any, routes: bool) -> None:
    summary = found.summary()
    if routes:
        summary["routes"] = [
            group._asdict() | {"moves": [move._asdict() for move in group.moves]} for group in found.schedule.routes()
        ]
    print_json(summary)
    if found.timed_out or found.clearance_time is None:
        print(found.message, file=sys.stderr)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _count(item: str) -> tuple[str, int]:
    node, _, count = item.rpartition("=")
    if not (node and count.strip().isdecimal()):
        raise InputError(f"--limited: {item!r} is not NODE=COUNT; write, for example, --limited 3=2,8=1")
    return node.strip(), int(count)


def route(
    scenario: ScenarioArgument,
    start: Annotated[str, Option("--from", metavar="NODE", help="Where the person is.")],
    seen_at: Annotated[str, Option(metavar="NODE", help="Where the threat has just been seen.")],
    overrides: OverridesArgument = None,
    tuned: Annotated[bool, Option("--tuned", help="Use a bundled scenario's tuned settings, not the paper's.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show ASTERS's advice for one person."""
    advice = evacgym.route(scenario, start, seen_at, overrides or (), tuned=tuned)
    if as_json:
        return print_json(advice._asdict())
    from evacgym.draw.tables import text_table

    rows = []
    for node, visits in itertools.groupby(zip(advice.route, advice.seconds, strict=True), lambda visit: visit[0]):
        seconds = [second for _, second in visits]
        harm = advice.harm[node][seconds[0] : seconds[-1] + 1]
        rows.append([node, seconds[0], seconds[-1] - seconds[0], f"{max(harm):.3f}" if harm else "-"])
    print(text_table(["node", "reached at (s)", "waits (s)", "harm there"], rows))
    settings = ", ".join(f"{name}={value}" for name, value in advice.settings.items())
    print(f"\nValue: {advice.value:.4f}, with policies.asters as {settings}")


def timetable(
    scenario: ScenarioArgument,
    overrides: OverridesArgument = None,
    seen_at: Annotated[
        str | None, Option(metavar="NODE", help="Where the threat has just been seen, if at all.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show C-CASTERS's routes for the whole crowd."""
    from evacgym.draw.tables import text_table

    loaded = evacgym.load_scenario(scenario, overrides or ())
    bookings, graph = evacgym.timetable(loaded, seen_at), loaded.building.graph
    if as_json:
        return print_json({"routes": [booking._asdict() for booking in bookings]})
    rows = []
    for people, route, seconds in sorted(bookings, key=lambda booking: graph.index(booking.route[0])):
        waits = [(node, len(list(stays)) - 1) for node, stays in itertools.groupby(route)]
        stops = [f"{node} (wait {wait} s)" if wait else str(node) for node, wait in waits]
        rows.append([" > ".join(stops), people, seconds[-1] if graph.is_exit[graph.index(route[-1])] else "inside"])
    print(text_table(["route", "people", "out at (s)"], rows))


def prices(
    scenario: ScenarioArgument,
    overrides: OverridesArgument = None,
    second: Annotated[int, Option(help="Show the plan in force at this second of the first episode.")] = 0,
    seed: SeedOption = 0,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the prices through time.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the Lagrangian guide's route for each group, and its prices on the doors."""
    from evacgym.draw.figures import check_picture

    if plot:
        check_picture(plot, ["png"])
    plan = evacgym.door_prices(evacgym.load_scenario(scenario, overrides or ()), second=second, seed=seed)
    if as_json:
        print_json(plan._asdict() | {"prices": plan.prices.tolist(), "desired": plan.desired.tolist()})
    else:
        print(plan)
    if plot:
        plan.plot(plot)
