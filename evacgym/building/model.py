"""A building, as its file describes it."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from evacgym.building.graph import Graph
from evacgym.building.parts import CONTROL, Edge, Node, NodeId, require_few
from evacgym.core.errors import unknown
from evacgym.core.schema import Format, Schema
from evacgym.core.syntax import Numeral


class Building(Schema):
    """Nodes joined by two-way edges, with the keys of a building's file. It is frozen, and shows in a notebook.

    Arrays number the nodes and edges in the order given here, and the rules break ties by that order.

    Attributes:
        format: The version of the file's format.
        name: The name in tables and pages. A file that gives none lends its own.
        nodes: Each `Node`. One must be an exit, and every node needs a route to an exit.
        edges: Each `Edge`. Two nodes have at most one, so for two doors add their flows.
        sight: Lists of the ids of nodes that all see each other. By default neighbouring halls see each other, and so
            do halls with positions along a straight run on one floor. A node always sees itself.
    """

    format: Format = 1
    name: str = Field(default="building", coerce_numbers_to_str=True)
    nodes: tuple[Node, ...] = Field(fail_fast=True)
    edges: tuple[Edge, ...] = Field(fail_fast=True)
    sight: tuple[tuple[NodeId, ...], ...] | None = None

    @cached_property
    def graph(self) -> Graph:
        """The building as a `Graph` of NumPy arrays, with its distances and sight."""
        return Graph(self.nodes, self.edges, self.sight)

    def to_dict(self) -> dict[str, Any]:
        """Give what the building's file holds."""
        return {"format": self.format, "name": self.name} | self.model_dump(mode="json", exclude_defaults=True)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Give a copy. A changed one is checked like any building, and has a graph of its own.

        Args:
            update: The fields to change, with their new values.
            deep: Whether to copy the nodes and edges too.
        """
        copy = super().model_copy(update=update, deep=deep)
        parts = {key: getattr(copy, key) for key in type(self).model_fields}
        return self.parse(parts, "model_copy") if update else copy

    def __repr__(self) -> str:
        return f"Building({self.name!r}, {len(self.nodes)} nodes, {len(self.edges)} edges)"

    __str__ = __repr__  # pydantic's would print every node

    def _repr_html_(self) -> str:
        from evacgym.building.drawing.figure import plan_address
        from evacgym.draw.template import fill

        return fill("building.html", building=self, plan=plan_address(self.graph))

    @field_validator("name", mode="before")
    @classmethod
    def _as_written(cls, name: Any) -> Any:
        name = name.text if isinstance(name, Numeral) else name
        return re.sub(f"[{CONTROL}]+", " ", name).strip() if isinstance(name, str) else name

    @model_validator(mode="before")
    @classmethod
    def _within_limits(cls, data: Any) -> Any:
        for key in ("nodes", "edges") if isinstance(data, dict) else ():
            if isinstance(data.get(key), list | tuple):
                require_few(len(data[key]), key, key)
        return data

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        self._check_names()
        if not any(node.kind == "exit" for node in self.nodes):
            raise ValueError("nodes: the building has no exit; give at least one node 'kind: exit'")
        if not self.edges:
            raise ValueError("edges: the building has no edges; join its rooms to an exit")
        if cut_off := [self.nodes[index] for index in np.flatnonzero(np.isinf(self.graph.exit_time))]:
            names = ", ".join(f"{node.kind} {node.id!r}" for node in cut_off[:5])
            more = f" and {len(cut_off) - 5} more" if len(cut_off) > 5 else ""
            raise ValueError(f"edges: no route leads to an exit from {names}{more}; add the missing edge")
        return self

    def _check_names(self) -> None:
        names: dict[str, int] = {}
        for index, node in enumerate(self.nodes):
            if (first := names.setdefault(str(node.id), index)) != index:
                raise ValueError(f"nodes[{index}]: the id {node.id!r} is repeated from nodes[{first}]; rename one")
        mentions = [(f"edges[{index}]", (edge.source, edge.target)) for index, edge in enumerate(self.edges)]
        for place, ids in mentions + [(f"sight[{index}]", group) for index, group in enumerate(self.sight or ())]:
            for each in ids:
                if str(each) not in names:
                    raise ValueError(f"{place}: {unknown('node', each, names)}")
        pairs: dict[frozenset[str], str] = {}
        for place, (source, target) in mentions:
            if (earlier := pairs.setdefault(frozenset((str(source), str(target))), place)) != place:
                raise ValueError(
                    f"{place}: the edge between {source!r} and {target!r} is repeated from {earlier}; "
                    "edges are two-way, so keep one (for two doors, add their flows)"
                )
