"""Files that come with the library, which are found by name wherever a path is taken."""

from dataclasses import dataclass
from pathlib import Path

from evacgym.core.errors import InputError, unknown
from evacgym.core.files import StrPath, as_path


@dataclass(frozen=True)
class Bundle:
    what: str  # what a message calls one of them
    folder: Path
    others: tuple[str, ...] = ()  # names that have no file

    def names(self) -> list[str]:
        return sorted([*self.others, *(path.stem for path in self.folder.glob("*.yaml"))])

    def path(self, source: StrPath, folder: StrPath = ".") -> Path:
        """The bundled file of this name, or else `source` as a path from `folder`."""
        return self.folder / f"{source}.yaml" if source in self.names() else as_path(source, folder)

    def find(self, source: StrPath, folder: StrPath = ".") -> Path:
        """As `path`, for a file that must be there."""
        if not (path := self.path(source, folder)).is_file():
            raise InputError(f"{path}: no such file, and {unknown(self.what, str(source), self.names())}")
        return path
