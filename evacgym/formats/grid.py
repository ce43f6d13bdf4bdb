"""A scenario's building, where that is a grid: its settings, and the reading of its floors."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from evacgym.building.grid import Cell, Grid, Sheet, join_sheets
from evacgym.core.errors import InputError, unknown
from evacgym.core.files import as_path
from evacgym.core.notes import assumed, counted, warn
from evacgym.core.schema import Schema, Whole
from evacgym.formats.margin import beside, margin_of
from evacgym.formats.reading import listed
from evacgym.formats.sheet import IMAGES, LEGENDS, read_image, read_sheet


def _legend(value: Any) -> dict[str, str]:
    if isinstance(value, str) and "=" not in value:
        if value not in LEGENDS:
            raise ValueError(f"{unknown('legend', value, LEGENDS)} (or write your own, as in '#=wall,.=floor,E=exit')")
        return LEGENDS[value]
    if isinstance(value, str):
        value = dict(pair.rpartition("=")[::2] for pair in value.split(","))
    if not isinstance(value, dict):
        raise ValueError(f"must be one of {', '.join(LEGENDS)}, or a mapping from symbols to what they mean")
    meanings = [cell.name.lower() for cell in Cell]
    for symbol, meaning in value.items():
        if meaning not in meanings:
            raise ValueError(f"symbol {symbol!r}: {unknown('meaning', meaning, meanings)}")
    return {str(symbol).strip() or symbol: meaning for symbol, meaning in value.items()}


Places = tuple[tuple[Whole, Whole], ...]  # rows and columns, counted from 1


class GridSettings(Schema):
    """A scenario's `building`, where that is a grid."""

    grid: Annotated[tuple[Path, ...], BeforeValidator(listed)] = Field(min_length=1)  # the floors, lowest first
    legend: Annotated[dict[str, str], PlainValidator(_legend)] = LEGENDS["plain"]
    scale: Whole = Field(default=1, ge=1, le=10_000)  # pixels along a cell's side
    exits: Places = ()  # on the lowest floor
    border: Literal["open", "closed"] | None = None  # whether its free cells are exits, on the lowest floor
    stairs: Places = ()  # through every floor that is free there
    connected: bool = False  # keep the part of an image that has a route to an exit, however small it is


def read_grid(settings: GridSettings, folder: Path) -> Grid:
    sheets = [
        read_image(path, settings.scale) if path.suffix.lower() in IMAGES else read_sheet(path, settings.legend)
        for path in (as_path(name, folder) for name in settings.grid)
    ]
    images = [name.suffix.lower() in IMAGES for name in settings.grid]
    if settings.scale != 1 and not any(images):
        warn("building.scale has no effect on this grid: it is for an image")
    if settings.legend != LEGENDS["plain"] and all(images):
        warn("building.legend has no effect on this grid: it is for a text grid, and an image is read by its colours")
    ground = sheets[0]
    if settings.connected and not any(images):
        warn("building.connected has no effect on this grid: a text grid always leaves out what has no way out")
    outside = [_cut_margin(sheet, settings) for sheet in sheets]
    if settings.border == "open" or (settings.border is None and ground.first_line is None and not settings.exits):
        ground.cells[(beside(outside[0], beyond=True) > 0) & (ground.cells == Cell.FLOOR)] = Cell.EXIT
    for place in settings.exits:
        _mark(sheets[:1], place, Cell.EXIT)
    for place in settings.stairs:
        _mark(sheets, place, Cell.STAIR)
    may_lose_most = settings.connected or not any(images)
    has_own_exits = bool(settings.exits) or ground.first_line is not None
    return join_sheets(settings.grid[0].stem, sheets, may_lose_most=may_lose_most, has_own_exits=has_own_exits)


def _cut_margin(sheet: Sheet, settings: GridSettings) -> np.ndarray:
    """Wall up an image's margin, unless the settings make use of it or nothing else would be left."""
    free = sheet.cells == Cell.FLOOR
    if sheet.first_line is not None or settings.border:
        return np.zeros_like(free)
    margin = margin_of(free)
    near_inside = beside(free & ~margin) > 0
    exits = [(row - 1, column - 1) for row, column in settings.exits]
    held = [(r, c) for r, c in exits if 0 <= r < free.shape[0] and 0 <= c < free.shape[1]]
    if (margin == free).all() or any(beside(margin)[place] and not near_inside[place] for place in held):
        return np.zeros_like(free)
    if margin.any():
        cells = counted(int(margin.sum()), "cell")
        assumed(f"the margin of {Path(str(sheet.source)).name}, {cells}, is outside (building.border=open keeps it)")
    sheet.cells[margin] = Cell.WALL
    return margin


def _mark(sheets: Sequence[Sheet], place: tuple[int, int], mark: Cell) -> None:
    row, column = place[0] - 1, place[1] - 1
    holding = [each.cells for each in sheets if 0 <= row < each.cells.shape[0] and 0 <= column < each.cells.shape[1]]
    # An exit may be cut into a wall; a stair stops at a floor that has a wall there.
    free = [cells for cells in holding if cells[row, column] in (Cell.FLOOR, mark) or mark == Cell.EXIT]
    if not free:
        raise InputError(
            f"{sheets[0].source}: {mark.name.lower()}s: {list(place)} is no free cell; give [row, column] from 1, "
            f"up to {list(sheets[0].cells.shape)}"
        )
    for cells in free:
        cells[row, column] = mark
