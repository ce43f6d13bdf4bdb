"""Suite 2: its scale, its fixed episodes, its splits, and the differences between two results."""

import hashlib
import json

import gymnasium
import jax
import numpy as np
import pytest

import evacgym
from benchmarks import coverage, leaderboard
from benchmarks.suite2 import memoryless
from benchmarks.suite2.rule import margin_rule
from evacgym.envs.make import prepare_each
from evacgym.rollout.devices import side_by_side
from evacgym.rollout.resolve import resolve
from evacgym.suite.alone import regret_sampler
from evacgym.suite.tasks import FOR_TUNING, SUITES
from evacgym.training.config import load_runs
from tests.envs.test_oracle import TINY

TASKS = SUITES[2].tasks


@pytest.fixture(scope="module")
def tasks():
    return evacgym.tasks(suite=2)


def stored(name, seeds, **top):
    """A result with a run for each seed's casualties in each episode."""
    runs = coverage.runs_of(np.array(seeds))
    return {
        "format": 1,
        "suite": 2,
        "split": "test",
        "tasks": {name: {"runs": [run.model_dump() for run in runs]}},
    } | top


def write(path, data):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(data))
    return path


def crowd(mean, episodes=2048, seed=0):
    return np.random.default_rng(seed).gamma(50, mean / 50, episodes)


def test_the_tasks_their_episodes_and_their_tops_are_frozen(tasks):
    def essentials(case):
        scenario, graph = case.options["scenario"], case.options["scenario"].building.graph
        said = scenario.model_dump(exclude_unset=True, exclude={"building", "policies"})
        others = {key: value for key, value in case.options.items() if key not in ("scenario", "pad_to")}
        return (
            case.seed,
            said,
            others,
            [each.tolist() for each in (graph.tail, graph.walk(), graph.flow, scenario.people)],
        )

    frozen = [
        [name, task.env, task.optimum, task.episodes, *map(essentials, task.cases)] for name, task in tasks.items()
    ]
    assert hashlib.sha256(json.dumps(frozen, sort_keys=True).encode()).hexdigest()[:16] == "a5dcb2e7fecbb2a0"


def test_a_task_tells_its_optimum_turns_casualties_into_a_score_and_unpacks_as_it_did(tasks):
    env, options, cases = late = tasks["late"]
    assert (env, options["sightings"], len(cases)) == ("evacgym/Evacuee-v0", {"every": 1, "delay": 5}, 1)
    assert late.optimum == pytest.approx(0.0644, abs=1e-4) and late.score(2 * late.optimum) == 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["alone", "late"])
def test_a_top_is_the_optimum_of_its_environment(name, tasks):
    env = gymnasium.make(tasks[name].env, **tasks[name].options)
    assert env.unwrapped.oracle().value == pytest.approx(-tasks[name].optimum, abs=1e-6)


def test_training_validation_and_the_test_share_no_building_and_no_seed():
    splits = [SUITES[1], SUITES[2], FOR_TUNING[2]]
    seeds = [
        task.seed + n for suite in splits for task in suite.tasks.values() for n in range(len(task.buildings.test))
    ]
    assert len(set(seeds)) == len(seeds)
    for name in ("unseen", "larger", "crowd-unseen"):
        test, validation = (set(map(str, suite.tasks[name].buildings.test)) for suite in splits[1:])
        assert not test & validation and not (test | validation) & set(TASKS[name].buildings.training)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["unseen", "larger", "crowd-unseen"])
def test_all_cases_of_both_splits_have_one_size_and_the_doors_of_training(name, tasks):
    def size(scenarios, options):
        return prepare_each(tasks[name].env, scenarios, {"pad_to": options["pad_to"]})[0].size

    cases = tasks[name].cases + FOR_TUNING[2].tasks[name].cases()
    whole = size([case.options["scenario"] for case in cases], cases[0].options)
    assert whole == size("toy", cases[0].options) and whole.actions == size("toy", tasks[name].options).actions


def test_a_run_finds_its_task_in_either_suite():
    [blinks], [larger] = load_runs("mlp-ppo", ["task=blinks"]), load_runs("mlp-ppo", ["task=larger", "suite=2"])
    assert (blinks.options["remember"], larger.generated) == (False, 100)
    with pytest.raises(evacgym.InputError, match="suite 1: unknown task 'late'"):
        load_runs("mlp-ppo", ["task=late", "suite=1"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"suite": 3}, "unknown suite 3"),
        ({"split": "validation"}, "only test episodes"),
        ({"episodes": 100}, "ask for suite 2"),
        ({"suite": 2, "split": "valid"}, "did you mean 'validation'"),
    ],
)
def test_a_choice_that_does_not_exist_is_refused(arguments, message):
    with pytest.raises(evacgym.InputError, match=message):
        evacgym.score("natural", "alone", **arguments)


def test_a_score_is_the_least_casualties_over_the_agents_and_the_gap_follows(tmp_path):
    played = crowd(31)
    scores = evacgym.score(write(tmp_path / "a.json", stored("crowd", [played])), suite=2)
    task = scores["tasks"]["crowd"]
    assert (scores["suite"], task["score"], task["gap"]) == pytest.approx(
        (2, 15.56 / played.mean(), played.mean() / 15.56 - 1)
    )
    assert task["score"] - 0.03 < task["score_ci"][0] < task["score"] < task["score_ci"][1] < task["score"] + 0.03
    scores.save(tmp_path / "out")
    assert evacgym.score(tmp_path / "out", suite=2) == scores
    with pytest.raises(evacgym.InputError, match="ask for suite 2"):
        evacgym.score(tmp_path / "out")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"casualties": 16}, "its blocks of episodes are 3"),
        ({"margin": 0}, "its margin is 0"),
        ({"blocks": None}, "missing"),
        ({"casualties": 16, "margin": 0, "blocks": [16, 16]}, "dealt into 32"),
        ({"casualties": 2, "margin": 5, "blocks": [-12, 16] * 16}, "more than luck can explain"),
    ],
)
def test_a_stored_run_must_agree_with_its_episodes(change, reason, tmp_path):
    data = stored("crowd", [crowd(31)])
    data["tasks"]["crowd"]["runs"][0] |= change
    with pytest.raises(evacgym.InputError, match=reason):
        evacgym.score(write(tmp_path / "a.json", data), suite=2)


def test_an_exact_result_has_no_blocks_to_pair(tmp_path):
    data = stored("alone", [np.full(16_384, 0.1)])
    data["tasks"]["alone"]["runs"][0] |= {"episodes": None, "margin": 0}
    with pytest.raises(evacgym.InputError, match="only a sampled result"):
        evacgym.score(write(tmp_path / "a.json", data), suite=2)


def test_neither_a_quick_look_nor_a_validation_enters_the_leaderboard_or_joins_a_whole_result(tmp_path):
    whole = write(tmp_path / "whole.json", stored("crowd", [crowd(20)]))
    quick = write(tmp_path / "quick" / "a.json", stored("crowd", [crowd(20, 256)]))
    tuned = write(tmp_path / "tuned" / "a.json", stored("crowd", [crowd(20)], split="validation"))
    for path, reason in (quick, "the 2,048 episodes of crowd"), (tuned, "the split 'validation'"):
        with pytest.raises(evacgym.InputError, match=reason):
            leaderboard.read(path.parent, suite=2)
        with pytest.raises(evacgym.InputError, match=r"score them all alike|the split"):
            evacgym.score([whole, path], suite=2)
    assert "cannot enter the leaderboard" in str(evacgym.score(tuned, suite=2, split="validation"))


def test_only_an_entry_that_learned_from_rewards_within_the_budget_is_in_that_track(tmp_path):
    for name, steps, uses in ("fair", 10**7, "nothing"), ("long", 10**7 + 1, "nothing"), ("told", 1, "the oracle"):
        scores = evacgym.score(
            write(tmp_path / "a.json", stored("crowd", [crowd(20)])), suite=2, steps=steps, uses=uses
        )
        write(tmp_path / "entries" / f"{name}.json", scores)
    rewards, rest = leaderboard.page({}, leaderboard.read(tmp_path / "entries", 2)).split("### The open track")
    assert "\n| fair |" in rewards and "\n| long |" in rest and "\n| told |" in rest and "\n| fair |" not in rest


def test_the_tasks_that_an_entry_learned_from_rewards_count_in_that_track_whatever_it_used_in_others(tmp_path):
    alone = write(tmp_path / "a.json", stored("alone", [np.full(16_384, 0.04)]))
    together = write(tmp_path / "b.json", stored("crowd", [crowd(15.6)]))
    parts = [
        evacgym.score(path, suite=2, steps=1, uses=uses) for path, uses in [(alone, "nothing"), (together, "help")]
    ]
    rewards, rest = leaderboard.page({}, {"both": evacgym.score(parts, suite=2)}).split("### The open track")
    assert "- Solved: `alone`." in rewards and "help" not in rewards
    assert "- Solved: `alone`, `crowd`." in rest and "| help |" in rest


def test_pairing_by_episode_tells_apart_what_two_intervals_cannot(cli, tmp_path):
    luck = np.random.default_rng(0).gamma(0.3, 0.2, 16_384)
    ours, theirs = (write(tmp_path / f"{more}.json", stored("alone", [luck + more])) for more in (0, 0.001))
    better, worse = (evacgym.score(path, suite=2) for path in (ours, theirs))
    found = better.against(worse)["tasks"]["alone"]
    assert better["iqm_ci"][0] < worse["iqm_ci"][1] and found["paired"]
    assert 0 < found["difference_ci"][0] < found["difference"] == pytest.approx(better["iqm"] - worse["iqm"])
    code, out, _ = cli("score", ours, "--suite", 2, "--against", theirs, "--json")
    assert code == 0 and json.loads(out)["against"]["tasks"]["alone"] == found


@pytest.mark.parametrize(("seeds", "chance"), [(1, 0.0005), (1, 0.01), (3, 0.001)])
def test_the_interval_of_a_difference_covers(seeds, chance):
    assert coverage.coverage(coverage.of_a_difference(seeds, chance), 200) > 0.92


def test_results_of_suite_1_are_compared_too_but_not_by_episode():
    found = evacgym.score(leaderboard.ENTRIES / "dqn.json").against(leaderboard.ENTRIES / "ppo.json")
    assert found["tasks"]["alone-unseen"]["difference_ci"][0] > 0 and not found["tasks"]["crowd"]["paired"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["blinks", "late", "crowd-unseen"])
def test_the_score_is_that_of_playing_the_cases_in_gymnasium(name, small_second):
    task = small_second[name]
    [run] = evacgym.score(margin_rule[name], name, suite=2)["tasks"][name]["runs"]
    act, counted = jax.jit(margin_rule[name]._act), []
    for case in task.cases():
        env = gymnasium.make(task.env.id, **case.options)
        for number in range(task.episodes // len(task.cases())):
            seen, ended = env.reset(seed=None if number else case.seed)[0], False
            while not ended:
                seen, _, ended, _, info = env.step(np.asarray(act(None, seen, None)[1]))
            counted.append(info["casualties"])
    assert run["episodes"] == task.episodes == len(counted) and len(run["blocks"]) == 32
    assert np.ptp(counted) > 0
    luck = 0 if name == "crowd-unseen" else 3 * np.std(counted) / np.sqrt(len(counted))  # the others go by regrets
    assert run["casualties"] == pytest.approx(np.mean(counted), abs=luck + 1e-9)


@pytest.mark.slow
def test_a_quick_look_plays_whole_blocks_and_the_bar_ends_once(small_second, cli):
    code, out, err = cli("score", "natural", "--suite", 2, "--tasks", "alone,crowd-unseen", "--episodes", 70, "--json")
    assert [task["runs"][0]["episodes"] for task in json.loads(out)["tasks"].values()] == [96, 128]
    assert code == 0 and err.count("100%") == 1 and "224/224" in err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["blinks", "late"])
def test_a_policy_that_is_scored_exactly_earns_as_much_when_it_is_played(name, small_second):
    exact, played = (evacgym.score("natural", name, suite=2, episodes=count)["tasks"][name] for count in (None, 20_000))
    assert exact["runs"][0]["episodes"] is None and played["score_ci"][0] < exact["score"] < played["score_ci"][1]


@pytest.mark.slow
def test_asking_only_where_an_action_counts_changes_no_episode_of_an_agent_that_remembers_and_draws():
    def act(walked, seen, key):
        walked += seen["action_mask"].sum() == 1
        return walked, (walked + jax.random.randint(key, (), 0, 2)) % seen["action_mask"].sum()

    env = evacgym.envs.make_pure("Evacuee-v0", "toy", observation="compact")
    actor = resolve(evacgym.as_policy(act, 0, "Evacuee-v0", observation="compact"))
    spared, whole = (regret_sampler(env, actor, 0, sparing=each)(np.arange(5, 305)) for each in (True, False))
    assert np.ptp(whole) > 0 and spared == pytest.approx(whole, abs=1e-9)


def test_an_agent_cannot_ask_to_be_reminded():
    reminded = evacgym.as_policy(lambda memory, seen, key: (memory, 0), env="Evacuee-v0", remember=True)
    with pytest.raises(evacgym.InputError, match="must remember for itself"):
        evacgym.score(reminded, "blinks", suite=2)


def test_work_side_by_side_keeps_what_a_with_has_set():
    jobs = [lambda: jax.config.jax_default_matmul_precision] * 4
    with jax.default_matmul_precision("highest"):
        assert list(side_by_side(jobs, 2)) == ["highest"] * 4


@pytest.mark.slow
def test_the_memoryless_search_finds_a_policy_that_earns_its_value_and_no_more_than_the_optimum():
    options = {"threat": {"kind": "patrol", "dwell": 2, "reach": 0}, "sightings": {"every": 4}, "remember": False}
    env = evacgym.envs.make_pure("Evacuee-v0", evacgym.load_scenario(TINY, {"horizon": 16}), **options)
    found, oracle = memoryless.search(env), env.oracle()
    earned = oracle.evaluate(found.agent)
    assert earned.exact and earned == pytest.approx(-found.casualties, abs=1e-6) and earned <= oracle.value + 1e-6
