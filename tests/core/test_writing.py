import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from evacgym import InputError
from evacgym.core.writing import claim, write_file, write_files


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize(("call", "failing"), [("fsync", 1), ("fsync", 3), ("replace", 1), ("replace", 3)])
def test_a_disk_that_fills_leaves_every_file_as_it_was(tmp_path, monkeypatch, call, failing):
    write_files({tmp_path / name: "old" for name in "abd"})
    real, calls = getattr(os, call), []

    def fail(*arguments):
        calls.append(arguments)
        if len(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(os, call, fail)
    changes = {tmp_path / "d": None, tmp_path / "a": "new", tmp_path / "c": "new", tmp_path / "b": "new"}
    with pytest.raises(InputError, match="cannot be written: No space left"):
        write_files(changes)
    assert contents(tmp_path) == dict.fromkeys("abd", "old")
    write_files(changes)
    assert contents(tmp_path) == dict.fromkeys("abc", "new")


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    write_file(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def enter(folder):
    with claim(folder):
        return True


def test_a_claim_keeps_others_out_until_its_holder_is_killed_and_leaves_nothing_behind(tmp_path):
    code = "import pathlib, sys\nfrom evacgym.core.writing import claim\nwith claim(pathlib.Path('a')): input('in\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="another run is writing here"):
            enter(tmp_path / "a")
        holder.kill()
    with claim(tmp_path / "a"), ThreadPoolExecutor() as thread:
        assert enter(tmp_path / "a")
        assert "another run" in str(thread.submit(enter, tmp_path / "a").exception())
    assert enter(tmp_path / "b" / "c") and list(tmp_path.rglob("*")) == [tmp_path / "a"]
