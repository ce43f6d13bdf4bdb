"""Finding, reading and writing buildings."""

import re
from pathlib import Path
from typing import Any

from evacgym.building.generate import generate_building
from evacgym.building.model import Building
from evacgym.building.museum import museum
from evacgym.core.bundle import Bundle
from evacgym.core.errors import InputError
from evacgym.core.files import DOCUMENTS, StrPath, as_path, read_document, read_text, reading_as
from evacgym.core.writing import write_document
from evacgym.formats.gml import read_gml
from evacgym.formats.graphml import parse_xml, read_graphml
from evacgym.formats.indoorgml.read import holds_indoorgml, read_indoorgml
from evacgym.formats.node_link import holds_graph, names_our_format, read_node_link
from evacgym.formats.reading import FileSettings, Reading
from evacgym.formats.tables.edge_list import read_edge_list

BUILDINGS = Bundle("bundled name", Path(__file__).parent.parent / "building" / "bundled", others=("museum",))
_EDGE_LISTS = (".csv", ".tsv", ".tab", ".txt", ".dat", ".edges", ".edgelist", ".ncol", ".xlsx", ".xlsm")
_GRAPHS = (".graphml", ".xml", ".gml", ".igml", ".indoorgml")


def load_building(
    source: StrPath, *, folder: StrPath = ".", nodes: StrPath | None = None, encoding: str | None = None
) -> Building:
    """Load a `Building`. Whatever has to be assumed goes to the logger `evacgym`.

    To map a file's columns, name its exits or read a grid, give `load_scenario` the settings of `building`.

    Args:
        source: A bundled name, a name such as `"generated-test-3"`, or a file. The file is evacgym's own YAML or JSON,
            an edge list (CSV, TSV or xlsx), GraphML, GML, IndoorGML or node-link JSON.
        folder: The folder from which relative paths are found.
        nodes: The file with an edge list's table of nodes.
        encoding: The encoding of text that is not Unicode, such as `"cp1251"`.
    """
    return read_building(source, {"nodes": nodes or None, "encoding": encoding}, as_path(folder))


def read_building(source: StrPath, given: dict[str, Any], folder: Path) -> Building:
    """`given` holds the `FileSettings` other than the file."""
    settings = FileSettings.parse(given | {"file": source}, f"{source}: building")
    if settings.nodes and settings.file.suffix.lower() not in _EDGE_LISTS:
        raise InputError(f"{source}: only an edge list (CSV, TSV or xlsx) takes a table of nodes; leave that out")
    if (generated := re.fullmatch(r"generated-(train|test)-(\d{1,18})", str(source))) or source == "museum":
        if settings.changes():
            raise InputError(f"{source}: building: these settings are for a file; `evacgym convert` writes one")
        return generate_building(int(generated[2]), split=generated[1]) if generated else museum()
    path = BUILDINGS.find(source, folder)
    nodes = settings.nodes and as_path(settings.nodes, folder)
    reading = Reading(settings.model_copy(update={"file": path, "nodes": nodes}))
    with reading_as(settings.encoding):
        return _read(reading)


def _read(reading: Reading) -> Building:
    path = reading.source
    if (ending := path.suffix.lower()) in _EDGE_LISTS:
        return read_edge_list(reading)
    if ending in _GRAPHS:
        if not (text := read_text(path)).lstrip().startswith("<") and ending == ".gml":
            return read_gml(text, reading)
        root = parse_xml(text, path)
        return read_indoorgml(root, reading) if holds_indoorgml(root) else read_graphml(root, reading)
    if ending and ending not in DOCUMENTS:
        raise InputError(f"{path}: {ending} files are not read; save it as CSV, TSV, xlsx, GraphML, GML, JSON or YAML")
    return building_from_document(read_document(path), reading)


def building_from_document(data: dict[str, Any], reading: Reading) -> Building:
    """The building in a YAML or JSON file that has been read already."""
    if holds_graph(data) and (not names_our_format(data) or reading.settings.changes()):
        return read_node_link(data, reading)
    if "format" not in data:
        raise InputError(f"{reading.source}: format: this key is required; start the file with 'format: 1'")
    return Building.parse({"name": reading.source.stem} | data, reading.source)


def save_building(building: Building, path: StrPath) -> None:
    """Write a building in evacgym's own format.

    Args:
        building: The `Building`.
        path: The file. It is JSON if the name ends in `.json`, and otherwise YAML.
    """
    if as_path(path).suffix.lower() not in ("", *DOCUMENTS):
        raise InputError(f"{path}: buildings are written as YAML or JSON; end the name with .yaml or .json")
    write_document(as_path(path), building.to_dict())
