"""Where a data set is written: whole or not at all, and among the others as Minari keeps them."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from evacgym.core.errors import InputError
from evacgym.core.files import as_path
from evacgym.core.writing import claim, require_writable, write_file, writing

_DRAFT = ".evacgym-draft"
_AN_EPISODE = 10_000  # bytes, at the least


def require_space(folder: Path, draft: Path, episodes: int) -> None:
    """A data set is written whole or not at all, so one that must fill the disk would waste all of its wait."""
    with writing(folder):
        disk = shutil.disk_usage(draft)
    needed = episodes * _AN_EPISODE
    if disk.total and needed > disk.free:  # some network drives tell no size
        raise InputError(
            f"{folder}: {episodes:,} episodes cannot fit: they need over {needed / 1e9:,.1f} GB, and the disk has "
            f"{disk.free / 1e9:,.1f} GB free; write fewer, or choose another disk with --out"
        )


def minaris_folder() -> Path:
    import minari

    try:
        folder = as_path(minari.storage.get_dataset_path())
        require_writable(folder / _DRAFT)
    except (OSError, RuntimeError, InputError) as error:
        raise InputError(f"Minari's own folder is of no use ({error}); choose another with --out") from None
    return folder


@contextmanager
def draft_of(folder: Path) -> Iterator[Path]:
    """A hidden folder that becomes this one if all goes well. Each name has a lock of its own."""
    hidden = folder.with_name(f".{folder.name}{_DRAFT}")
    for other in folder.parent.glob(f".*{_DRAFT}"):  # those that nobody holds are of runs that were killed
        with suppress(InputError), claim(other):
            shutil.rmtree(other / "draft", ignore_errors=True)
        with suppress(OSError):
            other.rmdir()
    with claim(hidden):
        if folder.exists():
            raise InputError(f"{folder}: this exists already; choose another name, or remove it")
        draft = (hidden / "draft").resolve()  # Minari fails on a relative path
        try:
            with writing(folder):
                draft.mkdir()
            yield draft
            with writing(folder):
                draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def make_namespaces(root: Path, name: str) -> None:
    """Each group of `group/name-v0`. Minari's own function could write only in Minari's own folder."""
    from minari.namespace import NAMESPACE_METADATA_FILENAME

    for group in PurePosixPath(name).parents[:-1]:
        if not (marker := root / group / NAMESPACE_METADATA_FILENAME).exists():
            write_file(marker, "{}")
