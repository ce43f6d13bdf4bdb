import hashlib
import json

import gymnasium
import pytest

import evacgym
from benchmarks import references
from evacgym.envs.make import prepare_each
from evacgym.suite.tasks import SUITES
from evacgym.training.config import load_runs

TASKS = SUITES[1].tasks


@pytest.fixture(scope="module")
def tasks():
    return evacgym.tasks()


def load_settings(*arguments):
    [settings] = load_runs(*arguments)
    return settings


def test_the_tasks_and_their_scales_are_frozen(tasks):
    def essentials(scenario):
        said = scenario.model_dump(exclude_unset=True, exclude={"building", "policies"})
        graph = scenario.building.graph
        return said, [each.tolist() for each in (graph.tail, graph.walk(), graph.flow, scenario.people)]

    frozen = [
        [name, task.env, TASKS[name].reference["zero"], TASKS[name].reference["one"]]
        + [(case.seed, case.options | {"scenario": essentials(case.options["scenario"])}) for case in task.cases]
        for name, task in tasks.items()
    ]
    assert hashlib.sha256(json.dumps(frozen, sort_keys=True).encode()).hexdigest()[:16] == "782fe7b33b65fcfd"


def test_training_meets_no_test_building_and_no_two_cases_share_a_seed(tasks):
    seeds = [case.seed for task in tasks.values() for case in task.cases]
    assert len(set(seeds)) == len(seeds) == 47 and min(seeds) > 2**32
    for name in ("alone-unseen", "crowd-unseen"):
        tested = {case.options["scenario"].building.name for case in tasks[name].cases}
        trained = {scenario.building.name for scenario in tasks[name].options["scenario"]}
        assert (len(tested), len(trained), tested & trained) == (20, 100, set())


@pytest.mark.parametrize("name", ["alone-unseen", "crowd-unseen"])
def test_every_training_and_test_building_is_padded_to_the_same_size(name, tasks):
    env, options, cases = tasks[name]
    scenarios = options["scenario"] + [case.options["scenario"] for case in cases]
    largest = prepare_each(env, scenarios, {})[0].size
    assert largest == prepare_each(env, scenarios[-1], {"pad_to": options["pad_to"]})[0].size


def test_the_options_are_a_copy_that_makes_the_environment(tasks):
    env, options, _ = evacgym.tasks()["alone-glimpses"]
    assert gymnasium.make(env, **options).unwrapped.scenario.sightings.every == 10
    options["sightings"]["every"] = 1
    assert TASKS["alone-glimpses"].cases()[0].options["sightings"] == {"every": 10}


@pytest.mark.parametrize("name", TASKS)
def test_a_run_on_a_task_trains_in_just_what_the_task_offers(name, tasks):
    settings, (env, options, _) = load_settings("ppo-crowd", [f"task={name}", "seed=2"]), tasks[name]
    offered = options["scenario"] if isinstance(options["scenario"], list) else [options["scenario"]]
    assert (f"evacgym/{settings.env}", settings.out) == (env, f"runs/suite/ppo-crowd-2/{name}")
    assert settings.options == {key: value for key, value in options.items() if key not in ("scenario", "pad_to")}
    assert len(settings.names) + settings.generated == len(offered) and settings.load(len(offered) - 1) == offered[-1]


def test_what_stands_beside_a_task_is_kept(tmp_path):
    (config := tmp_path / "mine.yaml").write_text("format: 1\ntask: crowd-unseen\ngenerated: 7\n")
    assert load_settings(config).generated == 7 == load_settings("ppo", ["task=alone-unseen", "generated=7"]).generated
    with pytest.warns(UserWarning, match="the file's generated has no effect on this run: task=alone sets its own"):
        load_settings(config, ["task=alone"])
    with pytest.warns(UserWarning, match="options is not that of the task wardens"):
        load_settings("ppo", ["task=wardens", "options.radius=5"])
    with pytest.raises(evacgym.InputError, match="did you mean 'crowd'"):
        load_settings("ppo", ["task=crwd"])


def test_the_stored_ends_of_an_exact_scale_come_out_again():
    stored = TASKS["alone"].reference
    zero, one = references.alone(TASKS["alone"], stored["policies"]["natural"])
    assert (zero.mean, one.mean) == pytest.approx((stored["zero"], stored["one"]), abs=1e-6)


def test_the_stored_ends_of_a_sampled_scale_come_out_again():
    stored = TASKS["crowd-sweep"].reference
    ends = references.crowd(TASKS["crowd-sweep"], stored["policies"]["natural"], share=1 / 64)
    for name, (mean, margin) in zip(("zero", "one"), ends, strict=True):
        assert abs(mean - stored[name]) < margin < 0.04 * TASKS["crowd-sweep"].span
