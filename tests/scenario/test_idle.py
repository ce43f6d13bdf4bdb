"""A setting either takes effect or is reported."""

import json
import warnings

import gymnasium
import jax
import numpy as np
import pytest

import evacgym
from evacgym.agents.baselines import Shelter
from evacgym.envs import make_pure
from evacgym.rollout import crowd
from evacgym.scenario.cell_settings import CellSettings
from evacgym.scenario.settings import BlockingSettings, CrowdSettings, SightingSettings, ThreatSettings

OTHER_VALUES = {
    "horizon": 23,
    "crowd.start": "rooms-and-halls",
    "crowd.per_node": 3,
    "crowd.people": 7,
    "crowd.speed": 0.5,
    "threat.kind": "random-walk",
    "threat.spawn": [3],
    "threat.reach": 0,
    "threat.dwell": 2,
    "threat.first_target": 3,
    "threat.route": [2, 3],
    "threat.nodes": [3],
    "threat.spread": 0.9,
    "threat.edges": [{"source": 2, "target": 4, "spread": 1}],
    "sightings.every": 7,
    "sightings.cameras": [2],
    "sightings.delay": 2,
    "behaviour.kind": "delayed",
    "blocking.alpha": 1,
    "blocking.blocked_flow": 0,
    "policies.natural.threshold": 3,
    "policies.lookout.window": 4,
    **{f"cells.{key}": 1 for key in ("people", "hidden_exits", "personnel", "cycle", "zone", "beta", "decay", "fear")},
    "cells.strength": 3,
    "cells.trail": "flow",
    "cells.staying": False,
}
THREATS = [{"kind": kind} for kind in ("sweep", "patrol", "random-walk", "fire", "none")]
THREATS += [{"kind": "static", "nodes": [2]}, {"kind": "scripted", "route": [4, 2]}]


def told(run, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return run(*arguments, **options), " ".join(str(each.message) for each in caught)


def digest(arrays):
    leaves, structure = jax.tree.flatten(arrays)
    return str(structure), [np.asarray(leaf).tobytes() for leaf in leaves]


def test_the_other_values_cover_every_key():
    sections = CrowdSettings, ThreatSettings, SightingSettings, BlockingSettings, CellSettings
    for name, section in zip(("crowd", "threat", "sightings", "blocking", "cells"), sections, strict=True):
        assert {f"{name}.{key}" for key in section.model_fields} <= OTHER_VALUES.keys()
    assert {key.split(".")[0] for key in OTHER_VALUES} | {"format", "building"} == evacgym.Scenario.model_fields.keys()


def check_every_key(run, base, but=()):
    """`run` gives all that a result follows from."""
    before, tried = told(run, base)[0], 0
    for key, value in OTHER_VALUES.items():
        try:
            scenario = evacgym.load_scenario(base, {key: value})
            after, words = told(run, scenario)
        except evacgym.InputError:
            continue
        if scenario.to_dict() != base.to_dict() and not key.startswith(but):
            assert (after != before) != (key in words), (key, words)
            tried += 1
    assert tried > 15


@pytest.mark.parametrize("threat", THREATS, ids=lambda threat: threat["kind"])
def test_every_key_changes_a_comparison_or_is_reported_and_never_both(threat, monkeypatch):
    started = []

    def run(world, policy, memory, *_):
        started.append(digest((world, memory)))
        return crowd.Outcomes(*np.zeros((5, 1), int))

    def compare(scenario):
        evacgym.compare(scenario, "natural", episodes=1, bound=False)
        return started.pop()

    monkeypatch.setattr(crowd, "run", run)
    check_every_key(compare, evacgym.load_scenario("toy", {"threat": threat}))


@pytest.mark.parametrize("name", ["Guidance-v1", "Evacuee-v0", "Evacuees-v0"])
@pytest.mark.parametrize("kind", ["sweep", "none"])
def test_every_key_changes_an_environment_or_is_reported_and_never_both(name, kind):
    base = evacgym.load_scenario("toy", {"threat.kind": kind})
    check_every_key(lambda scenario: digest(make_pure(name, scenario)), base, but="policies")


def test_the_command_line_names_the_key_and_the_reason(cli):
    code, _, err = cli("plan", "ccrp-example", "crowd.per_node=10", "threat.kind=patrol", "--boost", 2)
    assert code == 0 and "warning: crowd.per_node has no effect on this plan: " in err and "lists its own people" in err
    assert "threat.kind has no effect" in err and "boost has no effect" in err
    assert "horizon has no effect on cameras" in cli("cameras", "toy", "horizon=9")[2]
    route = "route", "toy", "--from", 3, "--seen-at", 4, "policies.asters.alpha=0.5"
    assert "it is for reward=shaped" in cli(*route, "--tuned")[2] and not cli(*route)[2]


def test_the_automaton_reports_what_it_does_not_read():
    changes = {"horizon": 4, "cells": {"people": 2, "zone": 2, "beta": 1}, "crowd.per_node": 1, "sightings.every": 3}
    words = told(evacgym.cells, evacgym.load_scenario("toy", changes), episodes=1)[1]
    assert [key in words for key in ("zone", "per_node", "every", "beta", "people")] == [True] * 3 + [False] * 2


def test_a_lone_evacuee_names_the_arguments_to_use_and_a_bundled_name_gives_no_warning():
    scenario = evacgym.load_scenario("acyclic-school", ["threat.kind=sweep", "sightings.every=7"])
    words = told(gymnasium.make, "evacgym/Evacuee-v0", scenario=scenario)[1]
    assert "threat=" in words and "sightings=" in words
    assert not told(make_pure, "Evacuee-v0", scenario, threat="sweep", sightings={"every": 7})[1]
    assert "threat.dwell" in told(make_pure, "Evacuee-v0", "toy", threat={"kind": "random-walk", "dwell": 1})[1]
    assert not told(make_pure, "Evacuee-v0", ["toy", "luh-offices", evacgym.load_scenario("luh-floor")])[1]


def test_a_saved_copy_gives_no_warning_of_the_defaults_that_it_writes_out(tmp_path):
    evacgym.save_scenario(evacgym.load_scenario("luh-offices"), tmp_path / "copy.yaml")
    assert not told(make_pure, "Guidance-v0", tmp_path / "copy.yaml")[1]
    assert not told(make_pure, "Evacuee-v0", evacgym.load_scenario("toy").to_dict())[1]


def test_a_setting_that_only_a_users_policy_reads_takes_effect():
    class Curious(Shelter):
        def start(self, scenario):
            assert scenario.threat.spread == 0.9

    scenario = evacgym.load_scenario("toy", ["threat.spread=0.9", "horizon=2"])
    assert not told(evacgym.compare, scenario, [Curious()], episodes=1, bound=False)[1]


@pytest.mark.parametrize("own", [[], ["sightings.every=10"], ["sightings.every=4"]])
def test_cameras_mean_the_same_on_a_scenario_and_on_its_saved_copy(tmp_path, own):
    evacgym.save_scenario(scenario := evacgym.load_scenario("toy", own), tmp_path / "copy.yaml")
    both = [evacgym.load_scenario(each, ["sightings.cameras=[2]"]) for each in (scenario, tmp_path / "copy.yaml")]
    assert [each.sightings.interval for each in both] == [scenario.sightings.every] * 2


def test_a_changed_copy_of_a_building_runs_as_changed_and_is_checked():
    building = evacgym.load_building("toy")
    narrower = building.model_copy(update={"edges": [edge.model_copy(update={"flow": 0.5}) for edge in building.edges]})
    assert set(narrower.graph.flow) == {500} != set(building.graph.flow)
    with pytest.raises(evacgym.InputError, match="no route leads to an exit"):
        building.model_copy(update={"edges": building.edges[:1]})
    with pytest.warns(UserWarning, match="did you mean 'horizon'"):
        evacgym.load_scenario("toy").model_copy(update={"horizn": 5})


def test_a_result_gives_each_policys_settings_and_their_sources(cli, tmp_path):
    arguments = "compare", "toy", "horizon=5", "policies.asters.gamma=0.5", "--policies", "asters", "--episodes", 1
    summary = json.loads(cli(*arguments, "--no-bound", "--json", "--out", tmp_path)[1])
    asters = summary["policies"]["asters"]
    assert [(asters["settings"][key], asters["sources"][key]) for key in ("gamma", "reward", "end_reward")] == [
        (0.5, "override"), ("steps", "scenario"), (10, "default")
    ]  # fmt: skip
    assert summary["settings"]["horizon"] == 5 and summary["settings"]["threat"]["dwell"] == 5
    assert "asters: gamma=0.5 as overridden; reward=steps from the scenario;" in str(evacgym.load_comparison(tmp_path))
