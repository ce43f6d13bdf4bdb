import csv
import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image

import evacgym
from evacgym import InputError
from evacgym.configs import STUDIES
from evacgym.studies import measures, table
from evacgym.studies.cells import make_cells
from evacgym.studies.file import load_study
from evacgym.studies.run import study

MEASURES = """
import os, signal

def people(scenario, label="a", times=1):
    with open("calls", "a") as calls:
        calls.write(f"{scenario.crowd.per_node} ")
    if os.environ.get("DIE_AT") == str(scenario.crowd.per_node):
        os.kill(os.getpid(), signal.SIGKILL)
    print("a measuring function may print")
    return [{"episode": n, "people": scenario.people.sum() * times + n, "text": label} for n in range(3)]

def arrays(scenario):
    yield {"people": scenario.people}
"""
TOY = evacgym.load_scenario("toy", ["horizon=40", "threat.reach=0"])


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "counting.py").write_text(MEASURES)

    def write(**keys):
        usual = {"format": 1, "measure": "counting:people", "settings": {"scenario": "toy"}}
        usual["grid"] = {"crowd.per_node": [1, 2, 3]}
        (tmp_path / "mine.yaml").write_text(yaml.safe_dump(usual | keys, sort_keys=False))
        return "mine.yaml"

    return write


def calls():
    return list(map(int, Path("calls").read_text().split()))


@pytest.mark.slow
def test_a_killed_study_goes_on_where_it_stopped(write, monkeypatch, cli):
    monkeypatch.setenv("DIE_AT", "3")
    assert subprocess.run([sys.executable, "-m", "evacgym", "study", write()], capture_output=True).returncode == -9
    monkeypatch.delenv("DIE_AT")
    code, out, err = cli("study", "mine.yaml", "--json")
    assert (code, calls(), json.loads(out)["reused"]) == (0, [1, 2, 3, 3], 2)
    assert "3/3" in err
    with Path("results/mine/table.csv").open() as file:
        assert [int(row["people"]) for row in csv.DictReader(file)] == [2, 3, 4, 4, 5, 6, 6, 7, 8]


def test_only_the_cells_that_a_change_touches_run_again(write, tmp_path):
    evacgym.save_building(TOY.building, "plan.yaml")
    study(write(settings={"scenario": "plan.yaml"}))
    assert study(write(settings={"scenario": "plan.yaml"}, grid={"crowd.per_node": [4, 2]})).reused == 1
    assert study("mine.yaml", ["times=2"]).summary[0]["people"] == 17
    (tmp_path / "plan.yaml").write_text((tmp_path / "plan.yaml").read_text().replace("hall", "room"))
    assert study("mine.yaml").summary[0]["people"] == 17
    assert study("mine.yaml", fresh=True).reused == 0
    for cell in (tmp_path / "results/mine/cells").iterdir():
        cell.write_text("{")
    assert study("mine.yaml").reused == 0
    assert calls() == [1, 2, 3, 4, *[4, 2] * 4]


def test_later_settings_win_and_an_override_narrows_an_axis(write):
    settings = {"scenario": "toy", "crowd.per_node": 1, "crowd": {"per_node": 5}}
    write(settings=settings, grid={"size": {"usual": {}, "two": {"crowd.per_node": 2}}})
    assert [row["people"] for row in study("mine.yaml").summary] == [11, 5]
    assert [row["size"] for row in study("mine.yaml", ["size=two"]).summary] == ["two"]


def test_every_kind_of_figure_is_drawn_and_users_text_stays_text(write, tmp_path):
    kinds = ["line", "bar", "violin", "scatter"]
    figures = [{"name": kind, "kind": kind, "x": "crowd.per_node", "y": "people", "colour": "text"} for kind in kinds]
    found = study(write(figures=figures, settings={"scenario": "toy", "label": r"=$\frac$"}))
    for kind in kinds:
        pixels = np.asarray(Image.open(found.folder / f"{kind}.png").convert("RGB")).astype(int)
        assert (pixels[:, :400, 2] - pixels[:, :400, 0] > 60).sum() > 50  # blue marks, left of the legend
    assert "'=$" in (found.folder / "summary.csv").read_text()
    study(write())
    assert not list(found.folder.glob("*.png"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"crowd.per_node": [1, 21]}}, "cell (crowd.per_node=21): scenario: crowd.per_node: 21 people do not"),
        ({"grid": {"tims": [1]}}, "unknown setting 'tims'; did you mean 'times'?"),
        ({"grid": {"times": 3}}, "grid.times: an axis is a list"),
        ({"grid": {"times": [1, 1]}}, "listed twice"),
        ({"grid": {"a": list(range(200)), "b": list(range(200))}}, "40,000 cells"),
        ({"grid": {"policy.gamma": [1]}}, "add settings.policy"),
        ({"settings": {}}, "add settings.scenario"),
        ({"measure": "counting:peple"}, "did you mean 'people'?"),
        ({"measure": "counting:arrays"}, "column 'people' holds a ndarray"),
        ({"measure": "evacgym.experiment.measures:outcomes", "grid": {"policy": ["astres"]}}, "did you mean 'asters'?"),
        ({"figures": [{"name": "../up", "kind": "bar", "x": "a", "y": "b"}]}, "figures[0].name"),
    ],
)
def test_a_slip_is_named_before_any_cell_is_counted(write, cli, tmp_path, keys, message):
    code, _, err = cli("study", write(**keys))
    assert (code, message in " ".join(err.split())) == (2, True), err
    assert not (tmp_path / "calls").exists()


def test_a_slip_in_a_figure_costs_no_cell(write):
    with pytest.raises(InputError, match=r"figures\[0\]: unknown column 'peple'; did you mean 'people'"):
        study(write(figures=[{"name": "a", "kind": "bar", "x": "text", "y": "peple"}]))
    assert study(write()).reused == 3


def test_a_folder_of_other_files_is_left_alone(write, tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(InputError, match="something other than a study"):
        study(write(), out=tmp_path)
    assert (tmp_path / "table.csv").read_text() == "mine"


@pytest.mark.slow
def test_of_two_processes_only_the_first_writes_and_both_get_the_findings(write, tmp_path):
    study(write(), ["crowd.per_node=2"], out="out0")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    code = f"""
import sys, jax
from evacgym import study
jax.distributed.initialize("127.0.0.1:{port}", 2, int(sys.argv[1]), coordinator_bind_address="127.0.0.1:{port}",
                           cluster_detection_method="deactivate")
found = study("mine.yaml", out="out" + sys.argv[1])
print("\\n", found.reused, [row["people"] for row in found.summary])
"""
    both = [subprocess.Popen([sys.executable, "-c", code, rank], stdout=subprocess.PIPE, text=True) for rank in "01"]
    try:
        assert [each.communicate(timeout=300)[0].splitlines()[-1] for each in both] == [" 1 [3.0, 5.0, 7.0]"] * 2
    finally:
        for each in both:
            each.kill()
    assert (tmp_path / "out0/table.csv").exists()
    assert not (tmp_path / "out1").exists()


def test_the_margin_of_a_change_covers_the_true_one_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        base = rng.gamma(4, 10, 100)
        samples = {"old": base, "new": 0.7 * base + rng.normal(0, 5, 100)}
        rows = [{"plan": plan, "harm": value} for plan, values in samples.items() for value in values.tolist()]
        [change] = table.changes(rows, ["plan"], {"plan": "old"})
        covered += abs(change["harm"] + 30) < change["harm_margin"]
    assert 368 <= covered <= 392


@pytest.mark.parametrize("name", STUDIES.names())
@pytest.mark.slow
def test_the_first_and_last_cells_of_a_bundled_study_are_sound(name):
    plan = load_study(path := STUDIES.find(name))
    for end in (0, -1):
        corner = {axis: [list(values)[end]] for axis, values in plan.grid.items()}
        assert len(make_cells(load_study(path, corner), path)[1]) == 1


@pytest.mark.slow
def test_the_measures_agree_with_compare():
    result = evacgym.compare(TOY, "nearest-exit", episodes=8)
    casualties = result.outcomes["nearest-exit"].casualties.tolist()
    assert any(casualties)
    assert [row["casualties"] for row in measures.outcomes(TOY, "nearest-exit", 8)] == casualties
    assert [row["casualties"] for row in measures.outcomes(TOY, "hindsight", 8)] == result.bound.tolist()
    assert [row["casualties"] for row in measures.curves(TOY, "nearest-exit", 8, step=7)][-8:] == casualties

    by_spawn = table.groups(measures.spawns(TOY, "nearest-exit", 8), ["spawn"])
    assert list(by_spawn) == [("room",), ("hall",), ("exit",)]
    assert min(row["casualties"] for row in by_spawn["room",]) >= 10  # a whole room, at once


def test_the_distance_between_camera_counts_is_that_between_sorted_casualties():
    counts = list(table.groups(table.tidy(measures.cameras(TOY, "asters", 8)), ["cameras"]).values())
    none, one = (np.sort(table.numbers(rows, "casualties")) for rows in counts)
    assert counts[0][0]["distance"] is None
    assert counts[1][0]["distance"] == pytest.approx(np.abs(none - one).mean())


class Dither:
    """In toy's room 3, sends one person out in every other second."""

    host = True

    def start(self, scenario):
        return None

    def act(self, memory, view, key):
        return None, (np.arange(10) == 3) * (1 - view.second[:, None] % 2)


def test_signs_and_queues_in_a_drill_are_as_counted_by_hand():
    drill = evacgym.load_scenario(TOY, ["threat.kind=none"])
    # The tenth person leaves in second 18, and by then the sign has changed every second.
    assert list(measures.advice(drill, Dither(), 1)) == [{"episode": 0, "changes": 18, "turns": 0}]
    queue = [row["occupancy"] for row in measures.occupancy(drill, Dither(), 1, until=7) if row["node"] == "toy 2"]
    assert queue == [0, 0, 0, 1, 1, 2, 2, 3]
