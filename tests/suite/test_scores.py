import json
from pathlib import Path

import pytest

import evacgym
from benchmarks import leaderboard
from evacgym.agents.trained.checkpoint import Inputs, load_checkpoint, save_checkpoint
from evacgym.agents.trained.settings import SHIPPED
from evacgym.suite import scoring
from evacgym.suite.tasks import SUITES

TASKS = SUITES[1].tasks


def result(path, steps=None, uses=None, **scores):
    """A file with a run of each of these scores."""

    def run(task, score):
        casualties = task.reference["zero"] - score * task.span
        return {"agent": "a", "casualties": casualties, "margin": 0.01 * task.span, "episodes": 10**7}

    tasks = {
        name: {"runs": [run(TASKS[name], score) | {"steps": steps, "uses": uses} for score in each]}
        for name, each in scores.items()
    }
    path.write_text(json.dumps({"format": 1, "suite": 1, "tasks": tasks}))
    return path


def shipped_as(folder, **changes):
    shipped = load_checkpoint("gnn-dqn")
    inputs = Inputs(scenarios=changes.pop("scenarios", []), init=None)
    settings = shipped.settings.model_copy(update={"steps": 1000} | changes)
    save_checkpoint(folder / "checkpoint.safetensors", settings, inputs, 1000, {"online": shipped.part("online")})
    return folder


def test_folders_of_runs_are_the_seeds_of_one_method_and_their_result_opens_again(small, cli, tmp_path):
    for seed in "ab":
        shipped_as(tmp_path / seed / "alone")
    code, out, _ = cli("score", tmp_path / "a", tmp_path / "b", "--json", "--out", tmp_path / "out")
    scores, env = json.loads(out), evacgym.envs.make_pure("Evacuee-v0", **small["alone"].cases()[0].options)
    exact = -env.oracle().evaluate(evacgym.load_agent("gnn-dqn"))
    task, score = scores["tasks"]["alone"], pytest.approx(1 - exact / 4)
    assert (code, scores["suite"], list(scores["tasks"]), task["casualties"]) == (0, 1, ["alone"], pytest.approx(exact))
    assert [task["score"], *task["score_ci"], scores["iqm"], *scores["iqm_ci"]] == [score] * 6
    assert [(run["steps"], run["uses"], run["episodes"]) for run in task["runs"]] == [(1000, "hindsight", None)] * 2
    assert evacgym.score(tmp_path / "out")["tasks"] == scores["tasks"]
    assert (tmp_path / "out" / "score.png").read_bytes().startswith(b"\x89PNG")
    assert "more than 999" in cli("score", tmp_path / "a", "--steps", 999)[2]


def test_a_run_that_trained_in_a_test_building_is_not_scored_there(tmp_path):
    run = shipped_as(tmp_path, scenarios=[evacgym.load_scenario("generated-test-1003").to_dict()])
    with pytest.raises(evacgym.InputError, match="trained in generated-test-1003, which is one of the test buildings"):
        evacgym.score(run, "crowd-unseen")


def test_results_join_by_seed_and_by_task_but_not_unevenly(tmp_path):
    a, b = result(tmp_path / "a.json", alone=[0.2], crowd=[0.9]), result(tmp_path / "b.json", alone=[0.4])
    scores = evacgym.score([a, b, result(tmp_path / "c.json", crowd=[0.5])], uses="a map")
    assert [scores["tasks"]["alone"]["score"], scores["tasks"]["crowd"]["score"], scores["iqm"]] == pytest.approx(
        [0.3, 0.7, 0.45]
    )
    assert scores["tasks"]["alone"]["runs"][0]["uses"] == "a map"
    with pytest.raises(evacgym.InputError, match="alone has 2 where crowd has 1"):
        evacgym.score([a, b])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"suite": 2}, "from version 2 of the suite, and version 1 was asked for"),
        ({"format": 2}, "reads format 1, not 2"),
        ({"tasks": {"alone": {"runs": [{"agent": "a"}]}}}, r"tasks.alone.runs\[0\].casualties: this key is required"),
    ],
)
def test_a_result_of_another_suite_or_a_damaged_one_is_refused(tmp_path, change, message):
    path = result(tmp_path / "a.json", alone=[0.2])
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(evacgym.InputError, match=message):
        evacgym.score(path)


def test_the_leaderboard_is_what_its_result_files_give():
    page = leaderboard.page(leaderboard.read(leaderboard.ENTRIES), leaderboard.read(leaderboard.SECOND, suite=2))
    assert page == leaderboard.ENTRIES.with_suffix(".md").read_text("utf-8")


def test_an_outsiders_entry_joins_its_track_and_its_words_stay_words(tmp_path):
    result(tmp_path / "quick.json", 250_000, "<b>a|b</b>\n[x](y)", alone=[0.97], crowd=[0.955])
    result(tmp_path / "slow.json", 250_001, crowd=[0.99])
    within, rest = leaderboard.page(leaderboard.read(tmp_path), {}).split("### Any method")
    assert "- Solved: `alone`." in within and "- Solved: `alone`, `crowd`." in rest
    [quick], [slow] = ([line for line in part.splitlines() if "| 0.9" in line] for part in (within, rest))
    assert quick.startswith("| quick |  | 0.970 ± 0.011 |") and slow.endswith("| 250,001 | not stated |")
    assert quick.count("|") == slow.count("|") and not {*"<[("} & {*quick}


def test_no_run_counts_twice_however_it_is_named(small, tmp_path):
    a, b = result(tmp_path / "a.json", alone=[0.2]), result(tmp_path / "b.json", alone=[0.4])
    both, run = evacgym.score([a, b]), shipped_as(tmp_path / "seed" / "alone")
    assert evacgym.score([evacgym.score(a), evacgym.score(b)]) == both
    for agents in ([both, a], [a, a], [run, run.parent], [run, run / "checkpoint.safetensors"]):
        with pytest.raises(evacgym.InputError, match="listed twice"):
            evacgym.score(agents, "alone")


def test_a_stored_score_gains_an_interval_that_allows_for_a_rare_failure_and_ends_at_the_top():
    crowd = evacgym.score(leaderboard.ENTRIES / "lookout.json")["tasks"]["crowd"]
    unseen = 1 - 0.05 ** (1 / crowd["runs"][0]["episodes"])  # a chance of failure that shows in 95% of scorings
    low, high = crowd["score_ci"]
    assert low < crowd["score"] - unseen * (330 - crowd["casualties"]) / TASKS["crowd"].span and high == 1


def test_the_iqms_interval_keeps_a_models_tasks_together_in_whatever_order_results_are_joined(tmp_path):
    def part(agent, task, score):
        path = result(tmp_path / f"{agent}-{task}.json", **{task: [score]})
        path.write_text(path.read_text().replace('"agent": "a"', f'"agent": "{agent}"'))
        return path

    parts = [part(agent, task, score) for task in ("alone", "crowd") for agent, score in (("x", 0.5), ("y", 0.52))]
    crossed = evacgym.score([parts[0], parts[1], parts[3], parts[2]])
    assert crossed["iqm_ci"] == pytest.approx(crossed["tasks"]["alone"]["score_ci"], abs=1e-4)


def test_a_run_from_earlier_weights_says_so_and_claims_no_fewer_steps_than_its_own(small, tmp_path):
    run = shipped_as(tmp_path, init="gnn-dqn")
    [entry] = evacgym.score(run, "alone", uses="nothing")["tasks"]["alone"]["runs"]
    assert (entry["steps"], entry["uses"]) == (None, "hindsight; earlier weights")
    with pytest.raises(evacgym.InputError, match="more than 10"):
        evacgym.score(run, "alone", steps=10)


@pytest.mark.slow
def test_a_scoring_that_is_stopped_keeps_its_tasks_and_goes_on_unless_the_agent_has_changed(
    small, tmp_path, monkeypatch
):
    played, play = [], scoring.play_until_settled

    def stopping(scorer, progress):
        played.append(scorer.task.name)
        if played == ["alone", "crowd-sweep"]:
            raise KeyboardInterrupt
        return play(scorer, progress)

    def stop(agent):
        played.clear()
        with pytest.raises(KeyboardInterrupt):
            evacgym.score(agent, "alone,crowd-sweep", out=tmp_path / "out")

    monkeypatch.setattr(scoring, "play_until_settled", stopping)
    stop("shelter")
    assert list(evacgym.score(tmp_path / "out" / "unfinished.json")["tasks"]) == ["alone"]
    with pytest.warns(UserWarning, match="alone of shelter is taken from"):
        resumed = evacgym.score("shelter", "alone,crowd-sweep", out=tmp_path / "out")
    assert played[2:] == ["crowd-sweep"] and resumed == evacgym.score("shelter", "alone,crowd-sweep")
    assert {each.name for each in (tmp_path / "out").iterdir()} == {"score.json", "score.png"}

    weights = tmp_path / "weights.safetensors"
    weights.write_bytes(SHIPPED["gnn-dqn"].read_bytes())
    stop(weights)
    weights.write_bytes(SHIPPED["gnn-dqn-v1"].read_bytes())
    evacgym.score(weights, "alone", out=tmp_path / "out")
    assert played[2:] == ["alone"]


@pytest.mark.parametrize(
    ("task", "change", "reason"),
    [
        ("crowd", {"casualties": -5}, "from 0 to 330"),
        ("alone", {"casualties": 1.5}, "from 0 to 1"),
        ("alone", {"casualties": 0.03}, "fewer than the optimum"),
        ("crowd", {"casualties": 9.0, "margin": 0.1}, "fewer than the causal bound"),
        ("alone", {"casualties": 0, "margin": 0.02, "episodes": 256}, "play goes on until"),
        ("crowd", {"margin": 1e200}, "play goes on until"),
        ("crowd", {"episodes": None}, "no episodes"),
    ],
)
def test_a_stored_score_that_no_agent_could_have_had_is_refused(task, change, reason, tmp_path):
    stored = json.loads((Path(__file__).parents[2] / "docs/leaderboard/natural.json").read_text())
    stored["tasks"][task]["runs"][0] |= change
    (tmp_path / "score.json").write_text(json.dumps(stored))
    with pytest.raises(evacgym.InputError, match=rf"tasks\.{task}\.runs\[0\]: .*{reason}"):
        evacgym.score(tmp_path / "score.json")
