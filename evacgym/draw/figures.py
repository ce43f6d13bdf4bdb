"""The one way to make, check and save a figure. matplotlib is slow to import, so it waits for the first one."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, as_path
from evacgym.core.notes import some, warn
from evacgym.core.writing import SIGNATURE, require_replaceable, write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("png", "svg")


def new_figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def check_picture(path: StrPath, kinds: Sequence[str] = KINDS) -> str:
    """The picture's kind. Ask before a long run, so that a wrong name wastes no wait. No user's file is replaced."""
    if (kind := as_path(path).suffix.lower()[1:]) not in kinds:
        raise InputError(f"{path}: a picture's name must end in {' or '.join(f'.{each}' for each in kinds)}")
    require_replaceable(as_path(path))
    return kind


def save_figure(figure: Figure, path: StrPath, kinds: Sequence[str] = KINDS) -> None:
    write_file(as_path(path), render(figure, check_picture(path, kinds)))


def as_address(figure: Figure, kind: str = "svg") -> str:
    """The figure as an address that holds it whole, for a page that needs no other file."""
    return f"data:image/{kind.replace('svg', 'svg+xml')};base64,{base64.b64encode(render(figure, kind)).decode()}"


def render(figure: Figure, kind: str = "svg") -> bytes:
    """The same figure always gives the same bytes."""
    import matplotlib

    picture = io.BytesIO()
    undated = {"Creator": SIGNATURE, "CreationDate" if kind == "pdf" else "Date": None}
    metadata = {"Software": SIGNATURE} if kind == "png" else undated
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "evacgym"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if kind != "svg":  # whose text is drawn by the viewer, which has more fonts than matplotlib
            _find_fonts(figure)
        figure.savefig(picture, format=kind, dpi=160, metadata=metadata)
    return picture.getvalue()


def _find_fonts(figure: Figure) -> None:
    """Fall back on whichever of this machine's fonts have the characters that the usual one lacks."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
    from matplotlib.text import Text

    def lacked_by(font: str, characters: set[str]) -> set[str]:
        return {each for each in characters if not get_font(font).get_char_index(ord(each))}

    texts, families = [text for text in figure.findobj(Text) if not text.get_text().isascii()], list[str]()
    missing = lacked_by(findfont(FontProperties()), set().union(*(text.get_text() for text in texts)) - {"\n"})
    for font in sorted(fontManager.ttflist, key=lambda font: font.name) if missing else ():
        is_usable = font.style == "normal" and not font.name.startswith("Last Resort") and Path(font.fname).exists()
        if missing and is_usable and (still := lacked_by(font.fname, missing)) != missing:
            missing, families = still, [*families, font.name]
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if missing:
        warn(f"no font here has {some(sorted(missing))}, so the picture shows boxes; install one, or draw an SVG")
