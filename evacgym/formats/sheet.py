"""One floor of a grid, read from text through a legend, or from a black-and-white image."""

import csv
import math
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from evacgym.building.grid import Cell, Sheet
from evacgym.building.parts import MAX_NODES
from evacgym.core.errors import InputError
from evacgym.core.files import read_text
from evacgym.core.notes import assumed, counted, taking_notes
from evacgym.core.syntax import fence_cause

if TYPE_CHECKING:
    from PIL import Image

IMAGES = (".png", ".bmp", ".gif", ".jpg", ".jpeg", ".pbm", ".pgm", ".tif", ".tiff")
_MOST_CELLS = 4_000_000  # of an image, walls and margin included
_DARK, _WHITE = 128, 230  # of 255: the shades under the first are wall, and those from the second are clearly floor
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
            text = _MOVING_AI_HEADER.sub("", read_text(path), count=1)
        symbols = Counter(re.sub(r'[\s,;"]|```.*', "", text))
        return any(2 * sum(symbols[each] for each in legend) > symbols.total() for legend in LEGENDS.values())
    return path.suffix.lower() in (".map", *IMAGES)


def read_sheet(path: Path, legend: Mapping[str, str]) -> Sheet:
    """Rows of symbols, side by side or parted by semicolons, commas, tabs or spaces."""
    text = read_text(path)
    if "`" not in legend and (fence := fence_cause(text)):
        raise InputError(f"{path}: not a grid as it stands{fence}")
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
        with (
            warnings.catch_warnings(action="error", category=Image.DecompressionBombWarning),
            path.open("rb") as stream,  # given a path, Pillow garbles a TIFF that is stored on its side
            Image.open(stream) as file,
        ):
            _require_few_cells(path, file.width, file.height, scale)
            shades = _shades(ImageOps.exif_transpose(file), path)
            if getattr(file, "is_animated", False):
                assumed(f"the pages of {path.name} after the first can be left out; give each floor a file of its own")
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise InputError(f"{path}: the image has too many pixels; shrink it") from None
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError) as error:
        reason = getattr(error, "strerror", None) or "it is damaged, or not an image; save it again as PNG"
        raise InputError(f"{path}: cannot be read: {reason}") from None
    dark = (shades < _DARK) | _unknown(shades, path)
    _doubt_shades(shades, dark, path)
    for axis in range(2):
        dark = np.logical_or.reduceat(dark, np.arange(0, dark.shape[axis], scale), axis)
    return Sheet(path, np.where(dark, np.int8(Cell.WALL), np.int8(Cell.FLOOR)))


def _shades(image: "Image.Image", path: Path) -> np.ndarray:
    """From 0 for black to 255 for white or transparent."""
    from PIL import Image

    if image.mode.startswith("I"):  # 16 bits, which Pillow would clip and not scale
        values, white = np.asarray(image), 65_535
        if "transparency" in image.info:
            values = np.where(values == image.info["transparency"], white, values)
    else:
        on_white = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
        values, white = np.asarray(on_white.convert("L")), 255
    lightest = int(values.max())
    if values.min() < lightest < white / 2:  # as in a mask of 0 and 1, or 12 bits stored in 16
        assumed(f"all of {path.name} is dark, so its lightest shade counts as white")
        white = lightest
    return values if white == 255 else np.rint(values * np.float32(255 / white))


def _doubt_shades(shades: np.ndarray, dark: np.ndarray, path: Path) -> None:
    """Tell where a wall may have been drawn in anything but a dark shade."""
    if not dark.any():
        assumed(f"{path.name} has no walls, as no pixel is dark; draw them in black")
    elif np.mean(shades < _DARK) > 0.5:
        assumed(f"most of {path.name} is dark, which is wall; invert it if its walls are the light part")
    # The rim of a smoothed line is grey too.
    pale = (shades < _WHITE) & ~ndimage.maximum_filter(dark, 3)
    if pale.any():
        pixels = counted(int(pale.sum()), "pixel")
        assumed(f"light grey and light colours are floor, for {pixels} of {path.name}; darken any that are wall")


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
    if not (_DARK <= grey < _WHITE and np.mean(rim == grey) > 0.9 and np.mean(shades > 250) > 0.01):
        return np.zeros(shades.shape, bool)
    assumed(f"the grey of {path.name} is what a robot did not see, and counts as wall")
    return shades == grey
