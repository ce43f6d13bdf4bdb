"""Finding, reading and writing buildings."""

import re
from pathlib import Path
from typing import Any

from evacgym.building.generate import generate_building
from evacgym.building.model import Building
from evacgym.building.museum import museum
from evacgym.core.bundle import Bundle
from evacgym.core.errors import InputError
from evacgym.core.files import DOCUMENTS, StrPath, read_document
from evacgym.core.writing import write_document
from evacgym.formats.edge_list import read_edge_list
from evacgym.formats.gml import read_gml
from evacgym.formats.graphml import read_graphml
from evacgym.formats.nx import from_node_link

BUILDINGS = Bundle("bundled name", Path(__file__).parent.parent / "building" / "bundled", others=("museum",))
_EDGE_LISTS = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm")
_GRAPHS = {".graphml": read_graphml, ".xml": read_graphml, ".gml": read_gml}


def load_building(
    source: StrPath, *, folder: StrPath = ".", nodes: StrPath | None = None, encoding: str | None = None
) -> Building:
    """Load a bundled building by its name, one such as `generated-test-3`, or a file by its path from `folder`.

    The file is our YAML or JSON, an edge list (CSV, TSV or xlsx), GraphML, GML or node-link JSON. `nodes` is an edge
    list's table of nodes, and `encoding` that of text which is not Unicode. Whatever has to be assumed is logged.
    """
    if nodes and Path(source).suffix.lower() not in _EDGE_LISTS:
        raise InputError(f"{source}: only an edge list (CSV, TSV or xlsx) takes a table of nodes; leave that out")
    if generated := re.fullmatch(r"generated-(train|test)-(\d{1,18})", str(source)):
        return generate_building(int(generated[2]), split=generated[1])
    if source == "museum":
        return museum()
    path = BUILDINGS.find(source, folder)
    ending = path.suffix.lower()
    if ending in _EDGE_LISTS:
        return read_edge_list(path, Path(folder, nodes) if nodes else None, encoding)
    if ending in _GRAPHS:
        return _GRAPHS[ending](path, encoding)
    if ending and ending not in DOCUMENTS:
        raise InputError(f"{path}: {ending} files are not read; save it as CSV, TSV, xlsx, GraphML, GML, JSON or YAML")
    return building_from_document(read_document(path, encoding), path)


def building_from_document(data: dict[str, Any], path: Path) -> Building:
    """The building in a YAML or JSON file that has been read already."""
    if "format" not in data and data.keys() & {"links", "directed", "multigraph", "graph"}:
        return from_node_link(data, path)
    if "format" not in data:
        raise InputError(f"{path}: format: this key is required; start the file with 'format: 1'")
    return Building.parse({"name": path.stem} | data, path)


def save_building(building: Building, path: StrPath) -> None:
    """Write a building as YAML, or as JSON if the path ends in `.json`."""
    if Path(path).suffix.lower() not in ("", *DOCUMENTS):
        raise InputError(f"{path}: buildings are written as YAML or JSON; end the name with .yaml or .json")
    write_document(Path(path), building.to_dict())
