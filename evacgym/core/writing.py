"""The one way to claim a folder, to replace a file, and to write several files as a whole."""

import csv
import io
import json
import os
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from evacgym.core.errors import InputError
from evacgym.core.files import MAX_BYTES, read_start
from evacgym.core.notes import warn
from evacgym.core.syntax import dump_yaml

SIGNATURE = "made by evacgym"  # in the metadata of each page and picture that we write

_LOCK = ".evacgym.lock"
_STALE = 600  # seconds


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other processes and threads out. The lock ends with its holder, even a killed one."""
    require_writable(folder / _LOCK)
    with ExitStack() as held:
        for made in reversed([each for each in (folder.resolve() / _LOCK).parents if not each.exists()]):
            held.callback(_quietly, made.rmdir)  # if nothing was written
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            if _has_locks(folder):
                _lock(folder, held)
            else:
                warn(f"{folder}: this drive has no locks, so nothing keeps another run from writing here too")
        clear_drafts(folder)
        yield


def _has_locks(folder: Path) -> bool:
    """Some network drives have none. Older versions of filelock would take that for another run's lock."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as trial:
        try:
            fcntl.flock(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _lock(folder: Path, held: ExitStack) -> None:
    from filelock import FileLock, Timeout  # it imports asyncio, for which a command that writes nothing need not wait

    path = folder.resolve() / _LOCK
    lock = FileLock(path, timeout=0, is_singleton=True)
    with suppress(Timeout):
        held.enter_context(lock)
    if not (lock.is_locked and path.exists()):  # the last holder may have removed the file that we locked
        raise InputError(f"{folder}: another run is writing here; wait for it to end, or choose another folder")
    if lock.lock_counter == 1:
        held.callback(_quietly, path.unlink)


def clear_drafts(folder: Path) -> None:
    """Those of a run that was killed. One that is being written is never so old."""
    with suppress(OSError):
        for path in folder.glob(".*." + "[0-9a-f]" * 32):
            if path.is_file() and time.time() - path.stat().st_ctime > _STALE:
                path.unlink()


def _quietly(remove: Callable[[], None]) -> None:
    with suppress(OSError):
        remove()


def require_writable(path: Path) -> None:
    """Ask before a long run, so that a place that cannot take its results wastes no wait."""
    with writing(path):
        nearest = next(each for each in path.resolve().parents if each.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is a file, and results need a folder; choose another place")
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as trial:
            trial.write(b"\0")


def require_room_to_grow(path: Path, more: int) -> None:
    """For a file that another library writes, and that would crash at a full disk or a limit on a file's size."""
    with tempfile.TemporaryFile(dir=path.parent) as trial:
        trial.seek(path.stat().st_size if path.exists() else 0)
        trial.write(bytes(more))
        trial.flush()


def require_replaceable(path: Path) -> None:
    """Refuse a path that holds anything but a page or picture of ours. An empty file holds nothing."""
    require_writable(path)
    if path.exists() and not is_signed(path):
        raise InputError(f"{path}: this exists, and evacgym did not make it; choose another name, or remove it")


def is_signed(path: Path) -> bool:
    # A PDF has its metadata after its pages, and before an index that grows with them.
    size = MAX_BYTES if path.suffix.lower() == ".pdf" else 2048
    return path.is_file() and (not path.stat().st_size or SIGNATURE.encode() in read_start(path, size))


def write_file(path: Path, content: str | bytes) -> None:
    write_files({path: content})


def write_files(contents: Mapping[Path, str | bytes | None]) -> None:
    """Write all of them or none; None removes a file. A reader finds each old or new, and never a part of one.

    Nothing is replaced until everything is on the disk. A link is followed, and a file keeps its permissions.
    """
    with ExitStack() as tidy:
        drafts: dict[Path, Path | None] = {}
        for path, content in contents.items():
            with writing(path):
                target = path if content is None else path.resolve()
                drafts[target] = None if content is None else _draft(target, content, tidy)
        with ExitStack() as undo:
            for path, draft in drafts.items():
                with writing(path):
                    kept = _keep(path, tidy) if len(drafts) > 1 and path.exists() else None
                    _put(draft, path)
                    undo.callback(_put, kept, path)
            undo.pop_all()


def _draft(path: Path, content: str | bytes, tidy: ExitStack) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with (draft := _beside(path, tidy)).open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())
    with suppress(OSError):
        shutil.copymode(path, draft)
    return draft


def _keep(path: Path, tidy: ExitStack) -> Path:
    kept = _beside(path, tidy)
    try:
        kept.hardlink_to(path)
    except OSError:  # not every file system has links
        shutil.copy2(path, kept)
    return kept


def _beside(path: Path, tidy: ExitStack) -> Path:
    hidden = path.parent / f".{path.name[:40]}.{uuid.uuid4().hex}"
    tidy.callback(hidden.unlink, missing_ok=True)
    return hidden


def _put(source: Path | None, path: Path) -> None:
    if source is None:
        path.unlink(missing_ok=True)
    else:
        source.replace(path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        place = path.parent if path.name == _LOCK else path
        raise InputError(f"{place}: cannot be written: {error.strerror or error}") from None


def write_document(path: Path, data: dict[str, Any]) -> None:
    """Write JSON or YAML, as the file's ending says."""
    write_file(path, json_text(data) if path.suffix.lower() == ".json" else dump_yaml(data))


def json_text(data: dict[str, Any]) -> str:
    return json.dumps(data, ensure_ascii=False, allow_nan=False) + "\n"


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """The first row is the header. No text in it can be taken for a formula by a spreadsheet."""
    text = io.StringIO()
    csv.writer(text).writerows([_as_text(each) if isinstance(each, str) else each for each in row] for row in rows)
    return text.getvalue()


def _as_text(cell: str) -> str:
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")) else cell
