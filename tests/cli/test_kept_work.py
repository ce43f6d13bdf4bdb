"""Work that is stopped, or that meets a hostile drive, loses nothing and says one plain line."""

import errno
import fcntl
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import evacgym
from evacgym.cli import cache
from evacgym.core import writing
from evacgym.core.files import as_path
from evacgym.training.log import Log


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in "home", "here":
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "here")
    yield tmp_path / "home"
    assert not list((tmp_path / "here").iterdir())


def test_a_tilde_is_the_home_folder_wherever_a_building_is_written_or_read(home, cli):
    assert cli("convert", "toy", "~/toy.yaml")[0] == 0 and cli("convert", "toy", "~/toy.yaml")[0] == 2
    assert cli("check", "~/toy.yaml", "--draw", "~/plan.svg")[0] == 0
    evacgym.save_scenario(evacgym.load_scenario("~/toy.yaml"), "~/scenario.json")
    (home / "outer.yaml").write_text("format: 1\nbuilding: ~/toy.yaml\n")
    assert evacgym.load_scenario("~/outer.yaml").building == evacgym.load_building("toy.yaml", folder="~")
    assert {each.name for each in home.iterdir()} == {"toy.yaml", "plan.svg", "scenario.json", "outer.yaml"}
    assert as_path(as_path("./~/a")) == Path.cwd() / "~" / "a" and as_path("~$book.xlsx") == Path("~$book.xlsx")
    with pytest.raises(evacgym.InputError, match="expected a path"):
        evacgym.save_building(evacgym.load_building("toy"), 3)


@pytest.mark.slow
def test_a_tilde_is_the_home_folder_for_runs_results_and_data_sets(home, cli):
    small = "scenario=toy", "envs=16", "steps=512", "evaluations=1"
    assert cli("train", "mlp-ppo", *small, "out=~/run")[0] == 0 and cli("gap", "~/run")[0] == 0
    assert cli("compare", "toy", "--policies", "~/run", "--episodes", 2, "--out", "~/result")[0] == 0
    assert evacgym.load_comparison("~/result").episodes == 2
    assert cli("replay", "toy", "--policies", "shelter", "--out", "~/replay.html")[0] == 0
    evacgym.dataset("Evacuee-v0", "shelter", "it-v0", scenario="toy", episodes=1, out="~/data")
    assert {each.name for each in home.glob("[!.]*")} == {"run", "result", "replay.html", "data"}


def test_a_drive_without_locks_is_written_with_a_warning(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    with pytest.warns(UserWarning, match="no locks"), writing.claim(tmp_path / "out"):
        writing.write_file(tmp_path / "out" / "a.txt", "a")
    assert [each.name for each in (tmp_path / "out").iterdir()] == ["a.txt"]


def test_a_killed_runs_drafts_are_cleared_and_a_live_ones_are_not(tmp_path, monkeypatch):
    draft, own = tmp_path / f".result.json.{'0a' * 16}", tmp_path / ".notes.txt"
    draft.touch(), own.touch()
    with writing.claim(tmp_path):
        assert draft.exists()
    monkeypatch.setattr(writing, "_STALE", -1)
    with writing.claim(tmp_path):
        assert own.exists() and not draft.exists()


def run(*arguments, before="", **variables):
    program = f"{before}\nfrom evacgym.cli import main\nmain({list(map(str, arguments))})"
    kept = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=kept | variables)


@pytest.mark.slow
def test_a_data_set_that_outgrows_the_disk_says_so_and_leaves_no_draft(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (900_000, 900_000))"
    arguments = "dataset", "Evacuee-v0", "shelter", "--scenario", "toy", "--out", tmp_path / "data"
    done = run(*arguments, before=limit, JAX_ENABLE_COMPILATION_CACHE="false", XDG_CACHE_HOME=str(tmp_path))
    assert done.returncode == 2 and "cannot be written: File too large" in done.stderr
    assert not (tmp_path / "data").exists()


@pytest.mark.slow
def test_data_sets_are_written_side_by_side_and_a_killed_ones_draft_is_cleared(tmp_path):
    (left := tmp_path / ".killed-v0.evacgym-draft" / "draft" / "data").mkdir(parents=True)
    (left / "main_data.hdf5").touch()
    written = []

    def meanwhile(observation):
        if not written:
            written.append(pool.submit(evacgym.dataset, "Evacuee-v0", "shelter", "second-v0", **options).result())
        return 0

    options = {"scenario": "toy", "episodes": 1, "out": tmp_path}
    with ThreadPoolExecutor(1) as pool:
        evacgym.dataset("Evacuee-v0", meanwhile, "first-v0", **options)
    assert {each.name for each in tmp_path.iterdir()} == {"first-v0", "second-v0"}
    assert all((each / "data" / "main_data.hdf5").exists() for each in tmp_path.iterdir())


def test_a_data_set_with_no_home_to_write_in_names_the_way_out(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("MINARI_DATASETS_PATH", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "file"))
    with pytest.raises(evacgym.InputError, match="--out"):
        evacgym.dataset("Evacuee-v0", "shelter", scenario="toy")


@pytest.mark.slow
def test_compiled_code_that_was_cut_short_heals(tmp_path):
    def compared():
        arguments = "compare", "toy", "--policies", "shelter", "--episodes", 2, "--no-bound"
        done = run(*arguments, XDG_CACHE_HOME=str(tmp_path), JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
        assert done.returncode == 0, done.stderr
        return [line for line in done.stderr.splitlines() if "warning" in line]

    assert compared() == []
    for entry in tmp_path.rglob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:50])
    [line] = compared()
    assert "damaged" in line and compared() == []


def test_compiled_code_past_the_limit_is_dropped_oldest_first(tmp_path, monkeypatch):
    (folder := tmp_path / "evacgym" / "jax").mkdir(parents=True)
    for age, name in enumerate(["new", "middle", "old"]):
        (folder / f"{name}-cache").write_bytes(bytes(10))
        os.utime(folder / f"{name}-cache", (1e9 - age, 1e9 - age))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cache, "_MOST_BYTES", 25)
    cache.keep_compiled_code()
    assert {each.name for each in folder.iterdir()} == {"new-cache", "middle-cache"}


@pytest.mark.parametrize(
    "text",
    [
        "step,loss\n10,0.5\n20,0.25\n",
        "\ufeffstep;loss\r\n10;0,5\r\n2,0E+01;0,25\r\n;\r\n",
        'step\tloss\n10\t"0.5"\n20\t.25',
    ],
)
def test_a_log_that_a_spreadsheet_saved_again_is_taken_up(text, tmp_path):
    (tmp_path / "log.csv").write_bytes(text.encode())
    with Log(tmp_path, 20) as log:
        assert log.rows == [{"step": 10, "loss": 0.5}, {"step": 20, "loss": 0.25}]


def test_a_log_that_cannot_be_read_is_named(tmp_path):
    (tmp_path / "log.csv").write_text("step,loss\n10,0.5\nmean,0.5\n")
    with pytest.raises(evacgym.InputError, match=r"log\.csv: line 3"):
        Log(tmp_path, 20)
