"""Every flag that writes: it keeps users' files, and a place that cannot be written is noticed before the work."""

import errno
import tempfile
from pathlib import Path
from typing import get_type_hints

import pytest

import evacgym
from evacgym.cli import COMMANDS

# The flag's command, the function that does its work, and the name of what it writes.
WRITERS = {
    ("bottlenecks", "plot"): ("bottlenecks", "a.png"),
    ("cells", "plot"): ("cells", "a.svg"),
    ("check", "draw"): ("check", "a.png"),
    ("compare", "out"): ("compare", "a"),
    ("convert", "out"): (None, "a.yaml"),
    ("plan", "plot"): ("plan", "a.pdf"),
    ("prices", "plot"): ("door_prices", "a.png"),
    ("replay", "out"): ("replay", "a.gif"),
    ("score", "out"): (None, "a"),
    ("study", "out"): (None, "a"),
}


def test_every_flag_that_takes_a_path_is_listed():
    hints = {name: get_type_hints(command) for name, command in COMMANDS.items()}
    paths = {(name, flag) for name in hints for flag, kind in hints[name].items() if kind in (Path, Path | None)}
    # A data set goes into a folder of others, and has tests of its own.
    read = {("check", "nodes"), ("convert", "nodes"), ("score", "against")}
    assert paths - read - {("dataset", "out")} == WRITERS.keys()


@pytest.mark.parametrize(("command", "flag"), WRITERS)
def test_a_place_that_holds_a_users_file_or_cannot_be_written_is_refused_first(
    cli, tmp_path, monkeypatch, command, flag
):
    work, name = WRITERS[command, flag]
    if work:
        monkeypatch.setattr(evacgym, work, None)

    def refusal(path):
        source = "tuning" if command == "study" else "toy"
        code, _, err = cli(command, source, *([] if command == "convert" else [f"--{flag}"]), path)
        assert code == 2
        return err

    mine = (
        tmp_path / name / ("score.json" if command == "score" else "episodes.csv") if name == "a" else tmp_path / name
    )
    mine.parent.mkdir(exist_ok=True)
    mine.write_text("mine")
    assert name in refusal(tmp_path / name) and "this is a file" in refusal(mine / name)
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]

    def read_only(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "TemporaryFile", read_only)  # root may write anywhere, whatever the permissions
    assert "cannot be written: Read-only" in refusal(tmp_path / "other" / name)
