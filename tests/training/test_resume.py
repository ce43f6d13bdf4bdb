import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import evacgym
from evacgym.agents.dqn.settings import Settings
from evacgym.agents.trained.checkpoint import load_checkpoint
from evacgym.core.writing import claim
from evacgym.training import dqn, run

SMALL = {"env": "Guidance-v0", "scenario": "plan.yaml", "variants": [{"horizon": 12, "threat.kind": "fire"}]}
SMALL |= {"width": 4, "layers": 1, "envs": 2, "steps": 64, "evaluations": 1, "out": "run"}


@pytest.fixture
def begun(tmp_path, monkeypatch):
    """A run on a building's file, stopped before its first step."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dqn, "learn", lambda *_: iter(()))
    monkeypatch.setattr(run.Log, "draw", lambda *_: None)
    monkeypatch.setattr(run.SampledScore, "references", lambda _: {})
    evacgym.save_building(evacgym.load_building("toy"), "plan.yaml")
    return evacgym.train("guidance", SMALL | {"generated": 0})


def resume(**changes):
    return evacgym.train("run/config.yaml", changes)


def test_a_run_goes_on_with_the_same_building_wherever_it_is_and_with_no_other(begun):
    Path("plan.yaml").rename("moved.yaml")
    assert resume() == resume(scenario="moved.yaml") == begun
    Path("moved.yaml").write_text(Path("moved.yaml").read_text().replace("capacity: 20", "capacity: 19"))
    with pytest.raises(evacgym.InputError, match=r"moved\.yaml now holds something else"):
        resume()


def test_a_run_holds_its_scenario(begun):
    expected = evacgym.load_scenario("plan.yaml", SMALL["variants"][0]).to_dict()
    Path("plan.yaml").unlink()
    assert load_checkpoint(begun).scenario().to_dict() == expected


def test_a_run_is_refused_other_starting_weights_under_the_same_name(begun):
    start = shutil.copy(begun / "checkpoint.safetensors", "start.safetensors")
    resume(out="second", init=start)
    shutil.copy("second/checkpoint.safetensors", start)
    with pytest.raises(evacgym.InputError, match="other starting weights"):
        resume(out="second", init=start)


def test_a_second_training_in_the_same_folder_is_refused(begun):
    with claim(begun), ThreadPoolExecutor() as thread:
        assert "another run is writing" in str(thread.submit(resume).exception())


def test_a_run_on_a_fire_is_scored(begun):
    scenario = load_checkpoint(begun).scenario()
    assert evacgym.compare(scenario, [begun], episodes=1, bound=False).outcomes["run"].casualties.shape == (1,)


def test_settings_that_a_run_cannot_use_are_reported(begun):
    with pytest.warns(UserWarning, match="variants after the first 1 have no effect"):
        resume(out="second", variants=[{}, {"horizon": 5}])
    with pytest.raises(evacgym.InputError, match="does not tell where its casualties fell"):
        resume(out="third", hindsight=False)


def test_generated_buildings_take_their_sizes_and_drawn_nodes_from_their_numbers():
    variants = [{"threat": {"kind": "static", "nodes": {"random": 2}}}, {"sightings.cameras": {"random": 3}}]
    settings = Settings(scenario=[], generated=6, nodes=(20, 40), variants=variants)
    scenarios = settings.scenarios()
    assert len(sizes := {len(each.building.nodes) for each in scenarios}) > 3 and sizes <= set(range(20, 41))
    assert [len(each.threat.nodes or each.sightings.cameras) for each in scenarios] == [2, 3] * 3
    assert settings.model_copy(update={"seed": 1}).load(4).to_dict() == scenarios[4].to_dict()
    with pytest.raises(evacgym.InputError, match="asks for 99 nodes, and a building has 4"):
        Settings(scenario="toy", variants=[{"sightings.cameras": {"random": 99}}]).load(0)


@pytest.mark.slow
@pytest.mark.parametrize(("config", "own"), [("ppo", {"minibatches": 2}), ("evacuee", {"replay": 256})])
def test_a_run_ends_within_its_budget_and_then_counts_as_finished(config, own, tmp_path, monkeypatch):
    monkeypatch.setattr(run.ExactScore, "references", lambda _: {})
    settings = {"scenario": "toy", "width": 8, "layers": 1, "envs": 4, "rollout": 8, "steps": 90, "evaluations": 1}
    folder = evacgym.train(config, settings | own | {"out": str(tmp_path)})
    saved = load_checkpoint(folder)
    assert (saved.step, saved.has_ended, saved.training.budget) == (64, True, 64)
    assert "casualties" in (log := (folder / "log.csv").read_text()) and len(log.splitlines()) == 3
    assert load_checkpoint(evacgym.train(config, settings | own | {"out": str(tmp_path)})).step == 64


@pytest.mark.slow
def test_a_learner_goes_on_under_settings_with_more_steps():
    import torch

    from evacgym.agents.dqn import learn

    small = {"scenario": "toy", "width": 8, "layers": 1, "envs": 4, "rollout": 8, "replay": 256}
    learner = learn.Learner(learn.Settings(**small, steps=32), torch.device("cpu"))
    for steps in 32, 96:
        list(learn.learn(learn.Settings(**small, steps=steps), learner))
        assert learner.step == steps
