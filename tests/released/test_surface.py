"""A program written against a release keeps working."""

import importlib
import json
from pathlib import Path

import gymnasium
import jax
import pettingzoo
import pytest

import evacgym
from evacgym.envs import make_pure
from tests.released.surface import surface

RELEASED = json.loads((Path(__file__).parent.parent / "stored" / "surface-0.1.0.json").read_text())


@pytest.fixture(scope="module")
def now():
    return surface()


def takes_every_call(old, new):
    """Old parameters keep their places, kinds and defaults, and whatever was added may be left out."""
    placed = [each for each in old if each[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
    added = [each for each in new if each not in old]
    optional = all(len(each) == 3 or each[1].startswith("VAR_") for each in added)
    return new[: len(placed)] == placed and all(each in new for each in old) and optional


def test_a_parameter_that_moved_changed_or_became_required_would_be_noticed():
    a, b, c = ["a", "POSITIONAL_OR_KEYWORD"], ["b", "POSITIONAL_OR_KEYWORD", "1"], ["c", "KEYWORD_ONLY", "1"]
    options = ["options", "VAR_KEYWORD"]
    assert takes_every_call([a, c], [a, b, c]) and takes_every_call([a, options], [a, c, options])
    assert not takes_every_call([a, options], [a, c])
    for new in ([b, a, c], [a], [a, [*c[:2], "2"]], [a, b[:2], c]):
        assert not takes_every_call([a, c], new)


def test_every_public_name_still_takes_its_arguments(now):
    assert RELEASED["names"].keys() - now["names"].keys() == set()
    assert [name for name, old in RELEASED["names"].items() if not takes_every_call(old, now["names"][name])] == []


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_every_command_still_takes_its_arguments_and_flags(name, now):
    old, new = RELEASED["commands"][name], now["commands"][name]
    assert new["arguments"] == old["arguments"]
    assert {flag: new["flags"].get(flag) for flag in old["flags"]} == old["flags"]
    assert not [flag for flag, (required, *_) in new["flags"].items() if required and flag not in old["flags"]]


def test_every_bundled_name_is_still_there_and_every_feature_in_its_column(now):
    for kind, names in RELEASED["catalogue"].items():
        assert set(names) <= set(now["catalogue"][kind])
    assert now["features"] == RELEASED["features"]


WEIGHTS = {"exposure_weight": 0.1, "escape_weight": 1}
OPTIONS = {
    "Asters-v0": {"hindsight": True},
    "Evacuee-v0": WEIGHTS | {"hindsight": True, "threat": "none", "sightings": {"every": 2}, "crowd": "natural"},
    "Guidance-v0": WEIGHTS | {"hindsight": True},
    "Wardens-v0": WEIGHTS | {"hindsight": True},
    "Evacuees-v0": WEIGHTS | {"speeds": [1] * 20},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_every_environment_still_takes_its_options(name):
    options = OPTIONS[name] | {"scenario": "toy", "render_mode": "rgb_array"}
    if name in ("Wardens-v0", "Evacuees-v0"):
        envs = [pettingzoo.make(form, f"evacgym/{name}", **options) for form in ("parallel", "aec")]
    else:
        batched = {"autoreset_mode": "SameStep", "max_episode_steps": 5, "device_arrays": True}
        envs = [gymnasium.make(f"evacgym/{name}", **options)]
        assert gymnasium.make_vec(f"evacgym/{name}", 2, **options, **batched).scenarios[0].building.name == "toy"
    for env in envs:
        assert env.unwrapped.scenario.building.name == "toy" and isinstance(env.unwrapped.pure, evacgym.envs.PureEnv)


def test_what_a_subclass_of_a_pure_environment_reads_is_still_there():
    guidance, evacuee, evacuees = (make_pure(name, "toy") for name in ("Guidance-v0", "Evacuee-v0", "Evacuees-v0"))
    crowd, *persons = (jax.eval_shape(env.start, jax.random.key(0)) for env in (guidance, evacuee, evacuees))
    assert [state.scene.second.shape for state in (crowd.episode, *persons)] == [()] * 3
    assert crowd.episode.crowd.casualties.shape == () and guidance.world.watch.every == 10
    assert evacuee.settle(evacgym.load_scenario("toy"), "none").threat.kind == "none"


SETTINGS = {
    "natural": "threshold",
    "asters": "reward alpha gamma end_reward real_speed",
    "c-casters": "reward alpha gamma end_reward real_speed",
    "lookout": "model window haste",
    "gnn-dqn": "weights",
    "floor-field": "strength beta decay fear",
    "lp": "deadline time_limit",
    "ccrp": "deadline time_limit",
    "bb-ip": "deadline time_limit",
    "bb-evac": "deadline time_limit gamma",
    "lagrangian": "window hold rollout weight risk lookahead rounds step foresee_jams failed_sensors failed_signs",
}


@pytest.mark.parametrize("policy", SETTINGS)
def test_every_policy_still_knows_its_settings(policy):
    for key in SETTINGS[policy].split():
        with pytest.raises(evacgym.InputError, match=f"policies.{policy}: {key}"):  # its value, and not its name
            evacgym.load_scenario("toy", {f"policies.{policy}.{key}": {"no": "value"}})


@pytest.mark.parametrize(
    ("module", "attributes"),
    {
        "evacgym.experiment.measures": "outcomes spawns cameras curves occupancy advice",
        "evacgym.experiment.cells": "escape_curve",
        "evacgym.experiment.planners": "time_and_quality",
        "evacgym.sim.episode": "Behaviour",
        # The DQN's three files are there to be copied, so what they import stays too.
        "evacgym.agents.dqn.learn": "Learner learn",
        "evacgym.agents.dqn.network": "MASKED QNetwork",
        "evacgym.agents.dqn.targets": "Rollout decision_targets survival_targets",
        "evacgym.agents.dqn.settings": "Settings",
        "evacgym.experiment.pyg": "to_pyg",
        "evacgym.sim.observation": "EDGE_FEATURES GLOBAL_FEATURES NODE_FEATURES Observation",
        "evacgym.solvers.nhsmdp": "Objective",
    }.items(),
)
def test_the_modules_that_the_docs_named_are_still_there(module, attributes):
    assert set(attributes.split()) <= set(dir(importlib.import_module(module)))
