"""One floor of a grid, read from text through a legend, or from a black-and-white image."""

import csv
import math
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from evacgym.building.grid import Cell, Sheet
from evacgym.building.parts import MAX_NODES
from evacgym.core.errors import InputError
from evacgym.core.files import read_text
from evacgym.core.notes import assumed, taking_notes

IMAGES = (".png", ".bmp", ".gif", ".jpg", ".jpeg", ".pbm", ".pgm", ".tif", ".tiff")
_MOST_CELLS = 4_000_000  # of an image, walls and margin included
_MOVING_AI_HEADER = re.compile(r"\s*type\s+\w+\s+height\s+(\d+)\s+width\s+(\d+)\s+map\b")


LEGENDS = {
    "plain": {"#": "wall", ".": "floor", "E": "exit", "^": "stair", "P": "person", "T": "threat"},
    "mesa-fire": {"W": "wall", "F": "wall", "_": "floor", "D": "floor", "E": "exit", "S": "person"},
    "fire-sim": {"W": "wall", "N": "floor", "B": "floor", "S": "exit", "P": "person", "F": "threat"},
    "movingai": dict.fromkeys("@OTW", "wall") | dict.fromkeys(".GS", "floor"),
}


def holds_grid(path: Path) -> bool:
    """Text may also be an edge list. It is taken for a grid if most of its symbols are in one of the known legends."""
    if path.suffix.lower() in (".txt", ".csv", ".tsv") and path.is_file():
        with taking_notes():  # whichever reader follows makes the same notes
            symbols = Counter(re.sub(r'[\s,;"]', "", _MOVING_AI_HEADER.sub("", read_text(path), count=1)))
        return any(2 * sum(symbols[each] for each in legend) > symbols.total() for legend in LEGENDS.values())
    return path.suffix.lower() in (".map", *IMAGES)


def read_sheet(path: Path, legend: Mapping[str, str]) -> Sheet:
    """Rows of symbols, side by side or parted by semicolons, commas, tabs or spaces."""
    text = read_text(path)
    header = _MOVING_AI_HEADER.match(text)
    skipped = len(header[0].splitlines()) if header else int(text.startswith("sep="))  # Excel's note of its separator
    blank = "".join(each for each in (" " if "" in legend else " \t;,") if each not in legend)
    lines = text.splitlines()
    filled = [number for number, line in enumerate(lines) if number >= skipped and line.strip(blank)]
    if not filled:
        raise InputError(f"{path}: there is no grid in it; write a row of cells on each line")
    rows, first = _split(lines[filled[0] : filled[-1] + 1], legend), filled[0] + 1

    codes = {symbol: Cell[meaning.upper()] for symbol, meaning in legend.items()}
    widths = [len(row) for row in rows]
    width = int(header[2]) if header else max(dict.fromkeys(widths), key=widths.count)
    for line, row in enumerate(rows, first):
        if stray := [(column, symbol) for column, symbol in enumerate(row, 1) if symbol not in codes]:
            column, symbol = stray[0]
            raise InputError(
                f"{path}: line {line}, cell {column}: unknown symbol {symbol!r:.40}; {_mend(rows, legend)}"
            )
        if len(row) != width:
            mend = "make every row as long" if row else "remove the empty line, and give each floor a file of its own"
            raise InputError(f"{path}: line {line} has {len(row)} cells, and the grid is {width} wide; {mend}")
    if header and len(rows) != int(header[1]):
        raise InputError(f"{path}: the header says height {header[1]}, but {len(rows)} rows follow; mend one of them")
    return Sheet(path, np.array([[codes[symbol] for symbol in row] for row in rows], np.int8), first)


def _split(lines: list[str], legend: Mapping[str, str]) -> list[list[str]]:
    for separator in ";,":
        if separator in lines[0] and separator not in legend:
            return _parted(lines, separator, legend)
    if "\t" in lines[0].strip() or "" in legend:
        return _parted(lines, "\t", legend)
    if " " in legend:
        return [list(line) for line in lines]
    spaced = len(lines[0].split()) > 1 and any(word in legend for word in lines[0].split())
    return [line.split() if spaced else list(line.strip()) for line in lines]


def _parted(lines: list[str], separator: str, legend: Mapping[str, str]) -> list[list[str]]:
    if "" not in legend:  # spreadsheets leave empty columns at the end
        lines = [line.rstrip(f"{separator} ") for line in lines]
    return [[symbol.strip() for symbol in row] for row in csv.reader(lines, delimiter=separator)]


def _mend(rows: list[list[str]], legend: Mapping[str, str]) -> str:
    symbols = {symbol for row in rows for symbol in row}
    if fitting := [name for name, preset in LEGENDS.items() if symbols <= preset.keys()]:
        return f"every symbol is in the legend {' or '.join(fitting)}, so name it if it is the one meant"
    return f"the legend has {', '.join(map(repr, legend))}; mend the grid, or give a legend that has the symbol"


def read_image(path: Path, scale: int) -> Sheet:
    """A cell is a square of `scale` pixels, and is wall if any of them is dark, so that no thin wall is lost."""
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings(action="error", category=Image.DecompressionBombWarning), Image.open(path) as file:
            _require_few_cells(path, file.width, file.height, scale)
            image = ImageOps.exif_transpose(file)
            if image.mode.startswith("I"):  # 16 bits, which Pillow would clip and not scale
                shades = np.asarray(image) // 256
            else:
                on_white = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
                shades = np.asarray(on_white.convert("L"))
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise InputError(f"{path}: the image has too many pixels; shrink it") from None
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError) as error:
        reason = getattr(error, "strerror", None) or "it is damaged, or not an image; save it again as PNG"
        raise InputError(f"{path}: cannot be read: {reason}") from None
    dark = (shades < 128) | _unknown(shades, path)
    for axis in range(2):
        dark = np.logical_or.reduceat(dark, np.arange(0, dark.shape[axis], scale), axis)
    return Sheet(path, np.where(dark, np.int8(Cell.WALL), np.int8(Cell.FLOOR)))


def _require_few_cells(path: Path, width: int, height: int, scale: int) -> None:
    """Before the pixels are decoded."""
    if width * height > _MOST_CELLS * scale**2:
        enough = math.ceil(math.sqrt(width * height / MAX_NODES))
        raise InputError(
            f"{path}: {width:,} by {height:,} pixels make over {_MOST_CELLS:,} cells; "
            f"give the pixels along a cell's side, as in building.scale={enough}"
        )


def _unknown(shades: np.ndarray, path: Path) -> np.ndarray:
    """A robot's map is white where it has seen floor, and one grey wherever it has seen nothing, as on its rim."""
    rim = np.concatenate([shades[0], shades[-1], shades[:, 0], shades[:, -1]])
    grey = int(np.median(rim))
    if not (128 <= grey < 230 and np.mean(rim == grey) > 0.9 and np.mean(shades > 250) > 0.01):
        return np.zeros(shades.shape, bool)
    assumed(f"the grey of {path.name} is what a robot did not see, and counts as wall")
    return shades == grey
