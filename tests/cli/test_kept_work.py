"""Work that is stopped, or that meets a hostile drive, loses nothing and says one plain line."""

import errno
import fcntl
import os
import resource
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import evacgym
from evacgym.agents.trained.settings import SHIPPED
from evacgym.analysis import unfinished
from evacgym.cli import cache
from evacgym.core import files, writing
from evacgym.core.files import as_path
from evacgym.rollout.play import Sample
from evacgym.sim.machine import capacity
from evacgym.training import resume
from evacgym.training.config import load_runs
from evacgym.training.log import Log
from evacgym.training.trainer import open_trainer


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
        "step, loss\n10, 0.5\n  \n20, 0.25\n",
        'step\tloss\n10\t"0.5"\n20\t.25',
    ],
)
def test_a_log_that_a_spreadsheet_saved_again_is_taken_up(text, tmp_path):
    (tmp_path / "log.csv").write_bytes(text.encode())
    with Log(tmp_path, 20) as log:
        assert log.rows == [{"step": 10, "loss": 0.5}, {"step": 20, "loss": 0.25}]


@pytest.mark.parametrize("step", ["mean", '"16,384"', "16.000"])
def test_a_log_that_cannot_be_read_is_named(step, tmp_path):
    (tmp_path / "log.csv").write_text(f"step,loss\n10,0.5\n{step},0.5\n")
    with pytest.raises(evacgym.InputError, match=r"log\.csv: line 3"):
        Log(tmp_path, 20)


@pytest.fixture
def small_files():
    """As `ulimit -f` does, for the length of a block."""

    @contextmanager
    def limited(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


def test_a_log_that_outgrows_the_disk_says_so(tmp_path, small_files):
    with small_files(3000), pytest.raises(evacgym.InputError, match="cannot be written"), Log(tmp_path, 0) as log:
        for step in range(1, 1000):
            log.add(step, {"loss": 1.0})


def test_tensorboard_shows_a_resumed_run_without_the_rows_that_were_dropped(tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    with Log(tmp_path, 0) as log:
        log.add(10, {"loss": 1.0}), log.add(20, {"loss": 2.0})
    next(tmp_path.glob("events.*")).rename(tmp_path / "events.out.tfevents.0")  # each is named for its second
    with Log(tmp_path, 10) as log:
        log.add(20, {"loss": 3.0})
    shown = events.EventAccumulator(str(tmp_path)).Reload().Scalars("loss")
    assert [(each.step, each.value) for each in shown] == [(10, 1.0), (20, 3.0)]


FAILING = """
import os
import numpy as np

class Failing:
    host = True

    def start(self, scenario):
        return None

    def act(self, memory, view, key):
        if "MENDED" not in os.environ:
            raise RuntimeError("a slip")
        return memory, np.zeros_like(view.walking[:, 0], np.int32)
"""


@pytest.mark.parametrize("bounds", ["--bound", "--no-bound"])
@pytest.mark.slow
def test_a_comparison_that_is_stopped_goes_on_to_the_same_result(bounds, cli, tmp_path, monkeypatch):
    (tmp_path / "failing_policy.py").write_text(FAILING)
    monkeypatch.syspath_prepend(tmp_path)
    policies = "shelter,nearest-exit,failing_policy:Failing"
    command = "compare", "toy", "horizon=20", "threat.kind=patrol", "--policies", policies, "--episodes", 4, bounds
    with pytest.raises(RuntimeError, match="a slip"):
        cli(*command, "--out", tmp_path / "out")
    damaged, _ = (tmp_path / "out").glob("unfinished-*")
    damaged.write_bytes(damaged.read_bytes()[:200])
    monkeypatch.setenv("MENDED", "yes")
    with warnings.catch_warnings(action="always"):
        code, printed, told = cli(*command, "--out", tmp_path / "out")
    assert (code, told.count("is taken from an earlier run"), told.count("is damaged")) == (0, 1, 1)
    assert cli(*command, "--out", tmp_path / "whole")[1] == printed
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.filterwarnings("ignore:.*is taken from")
def test_a_policy_is_played_again_if_anything_that_it_depends_on_may_have_changed(tmp_path, monkeypatch):
    def is_played(policy="natural", overrides=(), episodes=4, seed=0):
        scenario, sample = evacgym.load_scenario("toy", overrides), Sample(episodes=episodes, seed=seed)
        kept = unfinished.Unfinished(tmp_path, scenario, sample, {"it": policy})
        kept.policy("it", np.zeros(0), lambda: np.arange(4))
        return bool(kept.played)

    assert is_played() and not is_played() and not is_played(overrides=["policies.asters.gamma=0.5"])
    assert is_played(seed=1) and is_played(episodes=5) and is_played("shelter")
    assert is_played(overrides=["horizon=7"]) and is_played(overrides=["policies.natural.threshold=1"])
    assert is_played("mine:Policy") and is_played("mine:Policy")
    named_as_ones_own = ["behaviour.kind=evacgym.scenario.behaviours:NearestExit"]
    assert is_played(overrides=named_as_ones_own) and is_played(overrides=named_as_ones_own)
    weights = tmp_path / "weights.safetensors"
    for shipped in SHIPPED.values():
        shutil.copy(shipped, weights)
        assert is_played(str(weights)) and not is_played(str(weights))
        assert is_played("gnn-dqn", {"policies.gnn-dqn.weights": str(weights)})
    monkeypatch.setattr(unfinished, "library_fingerprint", lambda: "edited")
    assert is_played()


def test_a_part_that_cannot_be_kept_is_still_given(tmp_path, small_files):
    kept = unfinished.Unfinished(tmp_path, evacgym.load_scenario("toy"), Sample(episodes=4, seed=0), {})
    with small_files(100), pytest.warns(UserWarning, match="cannot be written"):
        assert kept.bound("hindsight", lambda: np.arange(4)).sum() == 6
    assert not list(tmp_path.iterdir())


@pytest.fixture
def counting(tmp_path, monkeypatch):
    """A study of two cells, with a thousand rows in each."""
    (tmp_path / "counting_measure.py").write_text("def rows(first):\n    return [{'n': first}] * 1000\n")
    (tmp_path / "s.yaml").write_text("format: 1\nmeasure: counting_measure:rows\ngrid: {first: [1, 2]}\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda: evacgym.study(tmp_path / "s.yaml", out=tmp_path / "out")
    del sys.modules["counting_measure"]


def test_a_study_goes_on_after_a_full_disk_at_its_first_cell(counting, small_files):
    with small_files(4000), pytest.raises(evacgym.InputError, match="cannot be written"):
        counting()
    assert counting().cells == 2


@pytest.mark.parametrize("kept", [0, 40])
def test_a_study_whose_record_was_cut_short_keeps_its_cells(kept, counting, tmp_path):
    counting()
    record = tmp_path / "out" / "study.json"
    whole = record.read_bytes()
    record.write_bytes(whole[:kept])
    with pytest.warns(UserWarning, match=r"study\.json is damaged"):
        assert counting().reused == 2
    assert record.read_bytes() == whole


def test_a_cell_with_more_values_than_a_file_of_settings_may_hold_is_kept(counting, monkeypatch):
    counting()
    monkeypatch.setattr(files, "MAX_VALUES", 500)
    assert counting().reused == 2


@pytest.mark.parametrize(
    "work",
    [
        lambda: evacgym.compare("toy", "shelter,natural", episodes=10**8),
        lambda: evacgym.train("mlp-ppo", ["generated=1000000000"]),
        lambda: evacgym.train("mlp-ppo", ["scenario=toy", "rollout=1000000000"]),
    ],
)
def test_work_that_cannot_fit_in_memory_is_refused_at_once(work, home, monkeypatch):
    monkeypatch.setattr(capacity, "_host_memory", lambda: 8e9)
    with pytest.raises(evacgym.InputError, match="cannot fit"):
        work()


def test_a_data_set_that_cannot_fit_on_the_disk_is_refused_at_once(tmp_path, monkeypatch):
    disk = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: disk)
    with pytest.raises(evacgym.InputError, match="cannot fit"):
        evacgym.dataset("Evacuee-v0", "shelter", scenario="toy", episodes=10**6, out=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("episodes", [10**30, range(10**30), 2.5, -1])
def test_a_trace_refuses_a_count_that_cannot_be(episodes):
    with pytest.raises(evacgym.InputError, match="episodes"):
        evacgym.trace("toy", "shelter", episodes=episodes)


def test_mlp_ppo_warns_of_a_budget_under_one_round(tmp_path):
    [settings] = load_runs("mlp-ppo", ["scenario=toy", "envs=16", "steps=100"])
    with open_trainer(settings) as trainer, pytest.warns(UserWarning, match="one round takes 512, which is over 100"):
        learner, _ = resume.begin(trainer, tmp_path)
    assert learner.end == 512
