"""Digests of what files hold, by which work that is resumed knows its inputs."""

import hashlib
import os
import sys
import time
import uuid
from pathlib import Path
from types import ModuleType
from typing import Any

from evacgym.core.errors import InputError

_STARTED = time.time()
_loaded: dict[str, tuple[Any, str]] = {}  # by module: its spec, which a reload replaces, and its fingerprint


def fingerprint(path: Path) -> str:
    """Of a file, or of all that a folder holds but for hidden files."""
    if path.is_dir():
        parts = [(each.name, fingerprint(each)) for each in sorted(path.glob("[!.]*")) if _counts(each)]
        return hashlib.sha256(repr(parts).encode()).hexdigest()
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _counts(path: Path) -> bool:
    return path.is_file() or (path.is_dir() and not path.is_symlink() and path.name != "__pycache__")


def code_fingerprint(module: ModuleType, is_new: bool = False) -> str | None:
    """Of a module's file as it was when Python loaded it. Where that is unknown, it holds for this process only."""
    if not os.path.isfile(file := getattr(module, "__file__", None) or ""):  # noqa: PTH113
        return None
    if (known := _loaded.get(module.__name__)) is None or known[0] is not module.__spec__:
        trusted = is_new or Path(file).stat().st_mtime < _STARTED
        salt = "" if trusted else f" {uuid.uuid4().hex}"
        known = _loaded[module.__name__] = module.__spec__, fingerprint(Path(file)) + salt
    return known[1]


def module_of(name: str) -> ModuleType | None:
    """The user's own module that a `module:attribute` names, once it has been imported."""
    module, colon, _ = name.partition(":")
    return sys.modules.get(module) if colon and module.partition(".")[0] != "evacgym" else None
