"""The command line's store of compiled code. It has a limit, and a damaged entry is made again."""

import glob
import os
import re
from contextlib import suppress
from pathlib import Path

from evacgym.core.files import as_path

_MOST_BYTES = 1_000_000_000
_FOLDER = "JAX_COMPILATION_CACHE_DIR"


def keep_compiled_code() -> None:
    """With no home to write in, every run compiles afresh. A folder that the user has chosen is theirs to limit."""
    with suppress(OSError, RuntimeError):
        folder = as_path("evacgym/jax", os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            os.environ.setdefault(_FOLDER, str(folder))
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
            _drop_the_oldest(folder)


def _drop_the_oldest(folder: Path) -> None:
    entries, kept = {path: path.stat() for path in folder.glob("*-cache")}, 0
    for path in sorted(entries, key=lambda path: -max(entries[path].st_atime, entries[path].st_mtime)):
        kept += entries[path].st_size
        if kept > _MOST_BYTES:
            path.unlink(missing_ok=True)


def mended(warning: str) -> str:
    """If JAX warns of an entry, remove it, and say so in one line. JAX would keep it, and warn in every later run."""
    found = re.match(r"Error (reading|writing) persistent compilation cache entry for '([^'/]+)'", warning)
    if not (found and (folder := os.environ.get(_FOLDER))):
        return warning
    with suppress(OSError):
        for path in Path(folder).glob(f"{glob.escape(found[2])}-*-cache"):
            path.unlink(missing_ok=True)
    if found[1] == "reading":
        return f"{folder}: some compiled code there was damaged, and is made again"
    return f"{folder}: compiled code cannot be written there, so the next run will compile it again"
