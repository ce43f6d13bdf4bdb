"""What a file was understood to say, and its conversion to our own format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evacgym.building.graph import KINDS
from evacgym.building.parts import Edge, Node
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, as_path, reading_as
from evacgym.core.notes import assumed, counted, some, taking_notes, understood
from evacgym.core.overrides import Overrides, override, split_override
from evacgym.core.writing import require_writable
from evacgym.draw.figures import save_figure
from evacgym.formats.load import save_building
from evacgym.scenario.idle import leaves, report
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.settings import NO_ROOMS, NOBODY


@dataclass(frozen=True, repr=False)
class Check:
    """A scenario that passed every check, and how its files were read. It prints as a report.

    Attributes:
        scenario: The `Scenario`.
        understood: A line for each thing that the files were taken to say.
        assumed: A line for each gap that had to be filled.
    """

    scenario: Scenario
    understood: list[str]
    assumed: list[str]
    _dropped: Sequence[Node | Edge] = ()

    def summary(self) -> dict[str, Any]:
        """Give what `evacgym check --json` prints.

        Returns:
            The numbers of `nodes`, `edges`, `exits` and `people`, and the lists `understood` and `assumed`.
        """
        graph = self.scenario.building.graph
        counts = {"nodes": graph.nodes, "edges": graph.edges, "exits": len(graph.exits)}
        notes = {"understood": self.understood, "assumed": self.assumed}
        return counts | {"people": int(self.scenario.people.sum())} | notes

    def draw(self, path: StrPath) -> None:
        """Draw the floor plan, with the people, the threat, and the parts that were dropped.

        Args:
            path: A `.png` or `.svg` file.
        """
        from evacgym.analysis.check_figure import check_figure

        save_figure(check_figure(self.scenario, self._dropped), path)

    def __repr__(self) -> str:
        summary = self.summary()
        counts = ", ".join(counted(summary[f"{noun}s"], noun) for noun in ("node", "edge", "exit"))
        parts = [f"{self.scenario.building.name}: {counts}, {summary['people']:,} people"]
        for title, notes in (("Understood", self.understood), ("Assumed", self.assumed)):
            if notes:
                parts.append("\n  - ".join([f"{title}:", *notes]))
        return "\n\n".join(parts)


def check(
    source: ScenarioLike, overrides: Overrides = (), *, nodes: StrPath | None = None, encoding: str | None = None
) -> Check:
    """Read a scenario or a building, and say what was understood and what was assumed.

    Args:
        source: Anything that `load_scenario` takes.
        overrides: Settings to change, as in `load_scenario`.
        nodes: The file with an edge list's table of nodes.
        encoding: The encoding of text that is not Unicode, such as `"cp1251"`.

    Returns:
        A `Check`.
    """
    return _check(source, overrides, nodes, encoding, describes_run=True)


def _check(
    source: ScenarioLike, overrides: Overrides, nodes: StrPath | None, encoding: str | None, *, describes_run: bool
) -> Check:
    if nodes:
        given = [overrides] if isinstance(overrides, str) else overrides
        overrides = dict(given if isinstance(given, Mapping) else map(split_override, given))
        overrides["building.nodes"] = as_path(nodes).absolute()
    with taking_notes() as notes, reading_as(encoding):
        scenario = load_scenario(source, overrides)
        _describe(scenario)
        if describes_run:
            _describe_run(scenario)
    return Check(scenario, *notes)


def convert(
    source: StrPath,
    out: StrPath,
    overrides: Sequence[str] = (),
    *,
    nodes: StrPath | None = None,
    encoding: str | None = None,
    force: bool = False,
) -> Check:
    """Write the building of any file that evacgym reads in evacgym's own format, with its gaps filled.

    Args:
        source: The file to read, or a bundled name.
        out: The file to write. It is JSON if the name ends in `.json`, and otherwise YAML.
        overrides: Settings for reading the file, such as `"building.merge=true"`.
        nodes: The file with an edge list's table of nodes.
        encoding: The encoding of text that is not Unicode, such as `"cp1251"`.
        force: Whether to replace `out` if it exists.

    Returns:
        A `Check`, which says how the file was read.
    """
    require_writable(as_path(out))
    if as_path(out).exists() and not force:
        raise InputError(f"{out}: this file exists; choose another name, or pass --force to replace it")
    # Only the building is written, so it need not have room for a scenario's crowd.
    checked = _check(source, ["crowd.per_node=0", *overrides], nodes, encoding, describes_run=False)
    idle = [key for key in leaves(override({}, overrides)) if key[0] != "building"]
    report("convert", dict.fromkeys(idle, "it writes the building alone"))
    save_building(checked.scenario.building, out)
    return checked


def _describe(scenario: Scenario) -> None:
    building, graph = scenario.building, scenario.building.graph
    kinds = (counted(int(count), kind) for kind, count in zip(KINDS, np.bincount(graph.kind), strict=True) if count)
    understood(f"{', '.join(kinds)}, on {counted(len({node.floor for node in building.nodes}), 'floor')}")
    time, flow = graph.time / 1000, graph.flow / 1000
    understood(f"edges take {time.min():g} to {time.max():g} s, and pass {flow.min():g} to {flow.max():g} people/s")
    understood(f"the longest walk to the nearest exit is {graph.exit_time.max():g} s")
    sight = counted(len(graph.sight_groups), "line")
    if building.sight is None:
        assumed(f"halls see their neighbours, and along straight runs where they have positions: {sight} of sight")
    else:
        understood(f"{sight} of sight")
    if unplaced := sum(node.x is None or node.y is None for node in building.nodes):
        assumed(f"positions by layout, for pictures only, for {counted(unplaced, 'node')}")


def _describe_run(scenario: Scenario) -> None:
    building, threat, people = scenario.building, scenario.threat, scenario.people
    starts = counted(int(np.count_nonzero(people)), "node")
    if threat.kind == "none":
        understood("there is no threat")
    else:
        places = some([building.graph.ids[node] for node in threat.starts(building.graph)]) or "any node"
        understood(f"the threat is of the kind {threat.kind}, and starts at {places}")
    if threat.kind == "sweep" and not building.graph.rooms.size:
        assumed(NO_ROOMS)
    if not people.any():
        assumed(NOBODY)
    elif scenario.crowd.people or any(node.people for node in building.nodes):
        understood(f"the people start at {starts}")
    else:
        assumed(
            f"the building lists no people, so {scenario.crowd.per_node} start at each of {starts} (crowd.per_node)"
        )
