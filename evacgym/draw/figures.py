"""The one way to make, check and save a figure. matplotlib is slow to import, so it waits for the first one."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from evacgym.core.errors import InputError
from evacgym.core.files import StrPath
from evacgym.core.writing import SIGNATURE, require_replaceable, write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("png", "svg")


def new_figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def check_picture(path: StrPath, kinds: Sequence[str] = KINDS) -> str:
    """The picture's kind. Ask before a long run, so that a wrong name wastes no wait. No user's file is replaced."""
    if (kind := Path(path).suffix.lower()[1:]) not in kinds:
        raise InputError(f"{path}: a picture's name must end in {' or '.join(f'.{each}' for each in kinds)}")
    require_replaceable(Path(path))
    return kind


def save_figure(figure: Figure, path: StrPath, kinds: Sequence[str] = KINDS) -> None:
    write_file(Path(path), render(figure, check_picture(path, kinds)))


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
        if kind == "svg":  # its text is drawn by the viewer, which has more fonts than matplotlib
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(picture, format=kind, dpi=160, metadata=metadata)
    return picture.getvalue()
