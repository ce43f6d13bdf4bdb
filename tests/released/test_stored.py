"""Files that format 1 wrote. Every later release must open them, so they are never written again."""

import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import evacgym
from evacgym.agents.dqn import compiled

STORED = Path(__file__).parent.parent / "stored" / "format-1"
BUNDLED = {
    "advice": ["episodes=2", "scenario=toy", "sightings.every=[10]", "planner=natural"],
    "museum-beta": ["episodes=1", "horizon=15", "cells.beta=[2]", "cells.personnel=[0]"],
}


def test_a_stored_building_opens_whole():
    building = evacgym.load_building(STORED / "building.yaml")
    assert building.graph.ids == ["007", "Hall A", 3, "Way out"]
    assert building.nodes[0].model_dump() == {
        "id": "007", "kind": "room", "capacity": 12, "hardness": 5, "people": 9, "x": 0, "y": 6.5, "floor": 1,
    }  # fmt: skip
    assert [(edge.time, edge.flow) for edge in building.edges] == [(2.5, 0.75), (3, 4), (2, 2)]
    assert building.sight == (("Hall A", 3),)


def test_a_stored_scenario_and_its_result_open_whole_and_run_to_the_same_numbers():
    scenario, result = evacgym.load_scenario(STORED / "scenario.yaml"), evacgym.load_comparison(STORED)
    assert scenario.building == result.scenario.building == evacgym.load_building(STORED / "building.yaml")
    assert (scenario.horizon, scenario.crowd.speed, scenario.policies) == (30, 0.75, {"natural": {"threshold": 0}})
    for each in (scenario, result.scenario):
        again = evacgym.compare(each, ["natural"], episodes=8, seed=4)
        np.testing.assert_array_equal(again.outcomes["natural"], result.outcomes["natural"])
        np.testing.assert_array_equal(again.bound, result.bound)
    assert len(set(result.outcomes["natural"].exposure)) > 2


def test_a_stored_checkpoint_opens_and_earns_what_it_did():
    env = gymnasium.make("evacgym/Asters-v0", scenario="toy")
    exact = env.unwrapped.oracle().evaluate(evacgym.load_agent(STORED))
    assert exact == pytest.approx(-2.74968, abs=1e-4)


@pytest.mark.parametrize("name", ["default", "curves", "cells", "planners"])
def test_a_stored_study_runs_no_finished_cell_again_and_a_fresh_run_gives_the_same_rows(name, tmp_path):
    folder = shutil.copytree(STORED / "studies" / name, tmp_path / name)
    table = (folder / "table.csv").read_text()
    stored = evacgym.study(STORED / "studies" / f"{name}.yaml", out=folder)
    assert stored.reused == stored.cells == 2 and (folder / "table.csv").read_text() == table
    fresh = evacgym.study(STORED / "studies" / f"{name}.yaml", out=folder, fresh=True)
    untimed = [[{k: v for k, v in row.items() if "cpu" not in k} for row in each.rows] for each in (stored, fresh)]
    assert fresh.reused == 0 and untimed[0] == untimed[1]


@pytest.mark.parametrize("name", BUNDLED)
def test_a_stored_run_of_a_bundled_study_runs_no_finished_cell_again(name, tmp_path):
    folder = shutil.copytree(STORED / "studies" / name, tmp_path / name)
    found = evacgym.study(name, BUNDLED[name], out=folder)
    assert found.reused == found.cells == len(list((STORED / "studies" / name / "cells").iterdir()))


def test_a_stored_run_values_each_move_as_it_did():
    seen, _ = gymnasium.make("evacgym/Evacuee-v0", scenario="toy").reset(seed=0)
    logits = compiled.logits(evacgym.load_agent(STORED / "run").network.weights, seen, 4)
    expected = [[0.49805, -0.34469, -0.30105, -0.35466], [0.48270, -0.39187, -0.31607, -0.36176]]
    np.testing.assert_allclose(np.asarray(logits)[[1, 3]], expected, atol=2e-5)


@pytest.mark.slow
def test_a_stored_run_that_was_stopped_is_scored_and_goes_on(tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    log = (folder / "log.csv").read_text().splitlines()
    school = evacgym.load_scenario("acyclic-school", {"horizon": 12})
    assert evacgym.exact_gap(folder, school)["agent"] == pytest.approx(-0.036906, abs=1e-6)
    evacgym.train(folder / "config.yaml", {"out": str(folder)})
    longer = (folder / "log.csv").read_text().splitlines()
    steps, losses = np.array([line.split(",")[:2] for line in longer[3:]], float).T
    assert [",".join(line.split(",")[:5]) for line in longer[:3]] == log
    assert steps.tolist() == [768, 1024]
    assert losses == pytest.approx([0.6417, 0.6120], abs=0.005)  # from new weights, the first would be about 0.9
