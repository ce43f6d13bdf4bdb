"""Reading users' files."""

import codecs
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from evacgym.core.errors import InputError
from evacgym.core.notes import assumed, taking_notes, understood
from evacgym.core.syntax import MAX_VALUES, Lines, parse_json, too_many
from evacgym.core.syntax import parse_yaml as parse_yaml

StrPath = str | os.PathLike[str]

DOCUMENTS = (".yaml", ".yml", ".json")
MAX_BYTES = 64_000_000

# The UTF-32 marks come first, since one of them begins with a UTF-16 one.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_ENCODING = "save it as UTF-8, or name its encoding with `evacgym convert --encoding`"
_named: ContextVar[str | None] = ContextVar("encoding", default=None)
named_encoding = _named.get


def as_path(given: StrPath, folder: StrPath = ".") -> Path:
    """The one way from what a user wrote to a path. It is from `folder`, unless it is absolute.

    `~` is the home folder, also where no shell has expanded it.
    """
    for part in given, folder:
        if not isinstance(part, str | os.PathLike) or "\0" in str(part):
            raise InputError(f"expected a path, not {part!r:.60}")
    path = Path(os.path.expanduser(folder), os.path.expanduser(given))  # noqa: PTH111 (Path's raises for ~$book.xlsx)
    return path.absolute() if path.parts[:1] == ("~",) else path  # from ./~, which is a folder of that name


@contextmanager
def reading_as(encoding: str | None) -> Iterator[None]:
    """Name the encoding of whatever text the block reads that is not Unicode, be it a scenario or its building."""
    token = _named.set(encoding or _named.get())
    try:
        yield
    finally:
        _named.reset(token)


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe or a device has no size until it is read.
            data = b"" if size > limit else file.read((size or limit) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: over the limit of {limit / 1e6:g} MB for a file; remove what is not needed")
    return data


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """The one reader of text files: any Unicode form or Windows-1252, with every kind of line end as a newline."""
    data, encoding = read_bytes(path, limit), _named.get()
    if encoding and not data.isascii() and data.decode("utf-8", "ignore").encode() == data:
        encoding = "utf-8"  # text in a code page is as good as never valid UTF-8
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding or _unmarked(data))
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if not isinstance(error, UnicodeDecodeError):
            raise InputError(f"{path}: unknown encoding {encoding!r}; name one such as utf-8 or cp1250") from None
        text = _legacy(data, path, error.start, encoding)
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise InputError(f"{path}: not a text file; save it as UTF-8 text")
    if encoding and encoding.lower() != "utf-8":
        understood(f"{path.name} is {encoding.upper()} text")
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes) -> str | None:
    """The encoding that a file without a byte-order mark shows all the same."""
    even, odd = data[0:400:2], data[1:400:2]
    if abs(lead := odd.count(0) - even.count(0)) > len(even) / 2:
        return "utf-16-le" if lead > 0 else "utf-16-be"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", data[:200], re.IGNORECASE)
    return declared[1].decode() if declared else None


def _legacy(data: bytes, path: Path, fault: int, encoding: str | None) -> str:
    """No file says which code page it is in. Western text has few accents in a row, which tells it from most."""
    if b"\0" in data and not encoding:
        raise InputError(f"{path}: not a text file; save it as UTF-8 text")
    line = data.count(b"\n", 0, fault) + 1
    text = data.decode("cp1252", "replace")
    mixed = not data[:fault].isascii() or re.search(rb"[\xc2-\xc5][\x80-\xbf]", data)  # partly good UTF-8
    if encoding or mixed or re.search(r"\ufffd|[^\0-\x7f\xa0]{3}", text):
        raise InputError(f"{path}: line {line}: not {(encoding or 'utf-8').upper()} text; {_OTHER_ENCODING}")
    sample = text[max(fault - 12, 0) : fault].rpartition("\n")[2] + text[fault : fault + 12].splitlines()[0]
    assumed(f"{path.name} is in Windows-1252, which gives {sample!r} on line {line}; if not, {_OTHER_ENCODING}")
    return text


def read_document(path: Path) -> dict[str, Any]:
    """Read a YAML or JSON file whose top level is a mapping."""
    text = read_text(path)
    if text.count(",") > MAX_VALUES:  # before any is built
        raise too_many(path)
    data = (parse_json if path.suffix.lower() == ".json" else parse_yaml)(text, path)
    if not isinstance(data, dict):
        raise InputError(f"{path}: expected keys and values, starting with 'format: 1', or a graph's under 'edges'")
    return data


def line_of(path: Path, data: Any, steps: Sequence[str | int]) -> int | None:
    """The line of the entry of `data` that `steps` lead to, if the file holds that entry and no override changed it.

    Only a message needs a line, so the file is read again for it.
    """
    lines: Lines = {}
    try:
        with taking_notes():
            written, line = parse_yaml(read_text(path, limit=MAX_BYTES // 16), path, lines), None
    except InputError:
        return None
    for step in steps:
        if (id(written), step) not in lines:
            break
        line, written = lines[id(written), step], written[step]
        try:
            data = data[step]
        except (LookupError, TypeError):
            return None
    return line if repr(written) == repr(data) and len(set(lines.values())) > 1 else None


def read_start(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""
