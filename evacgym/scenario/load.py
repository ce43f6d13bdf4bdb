"""Reading and writing scenarios."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evacgym.building.model import Building
from evacgym.configs import SCENARIOS
from evacgym.core.errors import InputError, unknown
from evacgym.core.files import DOCUMENTS, StrPath, as_path, read_document, reading_as
from evacgym.core.notes import assumed
from evacgym.core.overrides import Overrides, override
from evacgym.core.schema import Schema
from evacgym.core.writing import write_document
from evacgym.formats.grid import GridSettings, read_grid
from evacgym.formats.load import building_from_document, read_building
from evacgym.formats.node_link import holds_graph, names_our_format
from evacgym.formats.nx import Attributes
from evacgym.formats.reading import FileSettings, Reading
from evacgym.formats.sheet import holds_grid
from evacgym.scenario.idle import given_settings, leaves
from evacgym.scenario.model import Key, Origin, Scenario, are_unsaid
from evacgym.scenario.settings import KEYS_OF_KINDS, CrowdSettings

ScenarioLike = Scenario | Building | StrPath | Mapping[str, Any]


def load_scenario(source: ScenarioLike, overrides: Overrides = ()) -> Scenario:
    """Load a `Scenario`, or make a changed copy of one.

    Args:
        source: A bundled name, a generated building's name, or the path of a scenario, a building, a grid or an image.
            It may also be a `Scenario`, a `Building`, or the `to_dict()` of either.
        overrides: Settings to change, as strings such as `"threat.kind=patrol"`, whose values are YAML, or as a mapping
            such as `{"threat.kind": "patrol"}`. Each changes only the key that it names, but a new kind of threat drops
            the keys that only the old kind could have.
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    name = "scenario" if isinstance(source, Schema | Mapping) else source
    overrides = overrides if isinstance(overrides, str | Mapping) else list(overrides)  # they are read twice
    building = override({}, overrides).get("building")
    data, folder = _read(source, is_settled=building is None)
    if isinstance(building, dict) and not (building.keys() & {"grid", "file"} or _is_written_out(building)):
        building = _with_settings(data["building"], building, folder, name)  # as in building.legend=fire-sim
    elif building is None:
        building = data["building"]
    else:
        folder = Path()
    given = _load_building(building, folder, name)
    if isinstance(threat := data.get("threat", {}), dict) and "kind" not in threat:
        data = data | {"threat": given.get("threat", {}) | threat}
    data = data | {"building": None}
    before, after = data.get("threat"), override(data, overrides).get("threat")
    if isinstance(before, dict) and isinstance(after, dict) and before.get("kind") != after.get("kind"):
        # A new kind of threat leaves behind what only the old one could use.
        kept = {key for key in before if after.get("kind") in KEYS_OF_KINDS.get(key, [after.get("kind")])}
        data["threat"] = {key: before[key] for key in kept}
    overridden = frozenset(leaves(override({}, overrides)))
    said = isinstance(source, Scenario) and ("sightings", "every") in source._origin.overridden
    if are_unsaid(data.get("sightings")) and ("sightings", "cameras") in overridden and not said:
        data["sightings"] = {key: value for key, value in data["sightings"].items() if key == "delay"}
    scenario = Scenario.parse(_with_room(override(data, overrides) | {"building": given["building"]}), name)
    scenario._origin = _origin(scenario, source, overridden)
    return scenario


def _with_room(data: dict[str, Any]) -> dict[str, Any]:
    """Where nothing is said of who is in the building, the default crowd is thinned to fit its smallest room."""
    building, crowd = data["building"], data.get("crowd", {})
    if not (isinstance(building, Building) and isinstance(crowd, dict)) or crowd.keys() - {"speed"}:
        return data
    usual, graph = CrowdSettings.model_fields["per_node"].default, building.graph
    most = int(graph.capacity[graph.rooms].min(initial=usual))
    if most in (0, usual) or any(node.people for node in building.nodes):
        return data
    assumed(f"{most} people start in each room, as the smallest holds no more (crowd.people places any number)")
    return data | {"crowd": crowd | {"per_node": most}}


def _origin(scenario: Scenario, source: ScenarioLike, overridden: frozenset[Key]) -> Origin:
    before = source._origin if isinstance(source, Scenario) else Origin()
    bundled = given_settings(scenario) if isinstance(source, str) and source in SCENARIOS.names() else before.bundled
    kept = {key: value for key, value in bundled.items() if not any(key[: len(each)] == each for each in overridden)}
    return Origin(kept, before.overridden | overridden)


def _is_written_out(building: dict[str, Any]) -> bool:
    """As a setting, `nodes` is the name of a file."""
    return "nodes" in building and not isinstance(building["nodes"], str | os.PathLike | None)


def _load_building(building: Any, folder: Path, name: object) -> dict[str, Any]:
    """The `building`, and the `threat` if that is drawn in it."""
    if isinstance(building, str | os.PathLike):
        building = _with_settings(building, {}, folder, name)
    if isinstance(building, dict) and "grid" in building:
        return read_grid(GridSettings.parse(building, f"{name}: building"), folder).scenario()
    if isinstance(building, dict) and "file" in building:
        return {"building": read_building(building["file"], building, folder)}
    return {"building": building}


def _with_settings(building: Any, settings: dict[str, Any], folder: Path, name: object) -> dict[str, Any]:
    if isinstance(building, dict) and building.keys() & {"grid", "file"}:
        both = building.keys() & settings.keys() & {"columns", "kinds", "floors"}
        added = {
            key: building[key] | settings[key] for key in both if {type(building[key]), type(settings[key])} == {dict}
        }
        return building | settings | added
    if not isinstance(building, str | os.PathLike):
        raise InputError(f"{name}: building: its settings are for reading a file, and this building is written out")
    is_text = Path(building).suffix.lower() not in ("", *DOCUMENTS)
    with reading_as(encoding if isinstance(encoding := settings.get("encoding"), str) else None):
        is_grid = is_text and (
            settings.keys() & {"legend", "border", "stairs"} or holds_grid(as_path(building, folder))
        )
    return {"grid" if is_grid else "file": building} | settings


def _read(source: ScenarioLike, is_settled: bool) -> tuple[dict[str, Any], Path]:
    """A scenario's keys, and the folder from which its building is found. Overrides may yet change how that is read."""
    if isinstance(source, Scenario):
        return source.model_dump(exclude={"building"}, exclude_unset=True) | {"building": source.building}, Path()
    if isinstance(source, Building):
        return {"building": source}, Path()
    if isinstance(source, Mapping) and source.keys() & {"building", "nodes"}:  # as `to_dict` gives them
        return dict(source) if "building" in source else {"building": Building.parse(source, "building")}, Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario is a bundled name, a path, a Scenario, a Building or the to_dict() of one, not {source!r:.60}"
        )
    path = SCENARIOS.path(source)
    if not path.is_file() or path.suffix.lower() not in DOCUMENTS:
        return {"building": source}, Path()
    data = read_document(path)
    if _is_building(data):
        building = building_from_document(data, Reading(FileSettings(file=path))) if is_settled else path
        return {"building": building}, Path()
    for key in ("format", "building"):
        if key not in data:
            strays = [each for each in data if each not in Scenario.model_fields | Building.model_fields]
            hint = f" ({unknown('key', strays[0], Scenario.model_fields | Building.model_fields)})" if strays else ""
            graph = "" if data.keys() & {"format", "building"} else "; a graph needs a list under 'nodes' or 'edges'"
            raise InputError(f"{path}: a scenario needs 'format: 1' and 'building', and has no '{key}'{hint}{graph}")
    return data, path.parent


def _is_building(data: Attributes) -> bool:
    """Another program's graph may have a key `building` too, with its name or its whole graph in it."""
    if "building" in data and names_our_format(data):
        return False
    settings = Scenario.model_fields.keys() - {"format", "building"}
    if data.keys() & settings:  # then a graph under `building` is a scenario's
        data = {key: value for key, value in data.items() if key not in settings and key != "building"}
    return holds_graph(data)


def save_scenario(scenario: Scenario, path: StrPath) -> None:
    """Write a scenario with its building inside it, so that the file stands alone.

    Args:
        scenario: The `Scenario`.
        path: The file. It is JSON if the name ends in `.json`, and otherwise YAML.
    """
    write_document(as_path(path), scenario.to_dict())
