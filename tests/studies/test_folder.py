"""What a study keeps, redoes and reports."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import yaml

from evacgym import InputError, study
from evacgym.agents.trained.settings import SHIPPED
from evacgym.configs import STUDIES
from evacgym.core.writing import claim
from evacgym.studies.cells import make_cells
from evacgym.studies.file import load_study

CODE = """
import os
from evacgym.rollout.resolve import create

def threshold(scenario, policy, data=None):
    if str(scenario.crowd.per_node) == os.environ.get("STOP_AT"):
        raise KeyboardInterrupt
    return [{"threshold": getattr(create(policy, scenario), "threshold", 0)}] * 2
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    module = f"gauge_{tmp_path.name}"
    Path(f"{module}.py").write_text(CODE)

    def write(grid, **settings):
        settings = {"scenario": "toy", **({} if "policy" in grid else {"policy": "natural"})} | settings
        plan = {"format": 1, "measure": f"{module}:threshold", "settings": settings, "grid": grid}
        Path("s.yaml").write_text(yaml.safe_dump(plan, sort_keys=False))
        return "s.yaml"

    return write


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("setting", "axis"),
    [("policy.threshold", "policies.natural.threshold"), ("policies.natural.threshold", "policy.threshold")],
)
def test_an_axis_wins_however_it_is_spelt(write, setting, axis):
    with pytest.warns(UserWarning, match=f"settings: {setting} has no effect on this study"):
        found = study(write({axis: [0, 5, 10]}, **{setting: 5}))
    assert [row["threshold"] for row in found.summary] == [0, 5, 10]


def test_a_setting_of_the_policy_outlasts_a_blank_section(write):
    found = study(write({"plan": {"plain": {"policies.natural": {}}}}), ["policy.threshold=7"])
    assert found.summary[0]["threshold"] == 7


def test_an_override_of_what_every_label_sets_takes_effect_and_the_labels_say_so():
    path = STUDIES.find("first-targets")
    cells = make_cells(load_study(path, ["policy=lookout"]), path)[1]
    assert {cell.arguments["policy"] for cell in cells} == {"lookout"}
    assert cells[0].labels["planner"] == "natural (policy=lookout)"


def test_a_setting_that_no_cell_reads_is_reported_also_when_the_cells_are_reused(write):
    write({"policy": ["natural", "shelter"]}, **{"policies.natural.threshold": 2, "policies.asters.gamma": 0.5})
    for reused in (0, 2):
        with pytest.warns(UserWarning) as caught:
            assert study("s.yaml").reused == reused
        assert [str(each.message).split()[0] for each in caught] == ["policies.asters.gamma"]


def test_cells_are_redone_when_their_weights_or_data_change_and_not_when_only_a_date_does(write):
    weights, data = Path(shutil.copy(SHIPPED["gnn-dqn"], "weights.safetensors")), Path("data", "a.txt")
    data.parent.mkdir()
    data.touch()
    study(write({"case": {"a": {}, "b": {"policy": str(weights)}, "c": {"data": "data"}}}))
    os.utime(weights)
    assert study("s.yaml").reused == 3
    for changed in (weights, data):
        with changed.open("a") as file:
            file.write("#")
        assert study("s.yaml").reused == 2


def test_code_that_changed_after_it_was_loaded_is_not_taken_for_the_new(write):
    study(write({}))
    code = next(Path().glob("gauge_*.py"))
    code.write_text(CODE.replace("* 2", "* 30"))
    with pytest.warns(UserWarning, match="has changed since Python loaded it"):
        assert len(study("s.yaml", fresh=True).rows) == 2
    del sys.modules[code.stem]
    assert len(study("s.yaml").rows) == 30


def test_a_label_that_its_cell_does_not_run_with_is_reported(write):
    with pytest.warns(UserWarning, match="crowd.per_node has no effect on some cells"):
        study(write({"crowd.per_node": [1, 2], "pace": {"usual": {}, "slow": {"crowd": {"speed": 0.5}}}}))


@pytest.mark.parametrize("fresh", [False, True])
def test_a_slip_touches_nothing_in_a_finished_study(tmp_path, fresh):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/format-1/studies/curves", tmp_path / "done")
    before = files(folder)
    with pytest.raises(InputError, match="episodes"):
        study("end-rewards", ["episodes=1k"], out=folder, fresh=fresh)
    assert files(folder) == before


def test_a_fresh_run_that_is_stopped_keeps_the_tables_and_no_old_cell(write, monkeypatch):
    folder = study(write({"crowd.per_node": [1, 2]})).folder
    monkeypatch.setenv("STOP_AT", "2")
    table = (folder / "table.csv").read_text()
    with pytest.raises(KeyboardInterrupt):
        study("s.yaml", fresh=True)
    assert (folder / "table.csv").read_text() == table and len(list(folder.glob("cells/*"))) == 1


def test_a_second_run_in_the_same_folder_is_refused(write):
    with claim(Path("out")), ThreadPoolExecutor() as thread:
        assert "another run is writing" in str(thread.submit(study, write({}), out="out").exception())


def test_a_summary_says_where_events_are_too_few(write):
    assert study(write({})).summary[0]["too_few"] == "threshold"
