import json
import pickle
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import evacgym
from evacgym.analysis.comparison import Comparison
from evacgym.core.statistics import Estimate, estimate
from evacgym.rollout.crowd import Outcomes


def result(scenario, casualties):
    return Comparison(scenario, 0, {"a": Outcomes(casualties, *np.zeros((4, len(casualties)), int))}, None)


@pytest.mark.parametrize("episodes", [4, 16, 64])
@pytest.mark.parametrize("chance", [0.01, 0.05, 0.2, 0.5])
def test_an_interval_covers_the_mean_however_rare_the_casualties(episodes, chance):
    scenario, rng = evacgym.load_scenario("luh-offices"), np.random.default_rng(0)
    runs = (rng.random((400, episodes)) < chance) * rng.integers(1, 30, (400, episodes))
    intervals = np.array([result(scenario, run).casualties("a").interval for run in runs])
    assert np.mean((intervals[:, 0] <= 15 * chance) & (15 * chance <= intervals[:, 1])) > 0.92


@given(st.lists(st.integers(0, 50), min_size=2, max_size=40))
def test_each_end_is_students_with_one_more_sample_at_its_limit_and_is_possible(values):
    def students(more):
        samples = np.array([*values, more])
        margin = stats.t.ppf(0.975, len(values)) * stats.sem(samples)
        return samples.mean() - margin, samples.mean() + margin

    found = estimate(values, (0, 50))
    assert found.interval == pytest.approx([max(students(0)[0], 0), min(students(50)[1], 50)])
    assert found.margin == pytest.approx(max(abs(end - found.mean) for end in found.interval))
    assert pickle.loads(pickle.dumps(found)).interval == found.interval


def test_a_lopsided_interval_is_shown_by_its_ends():
    assert str(Estimate.between(0.2, 0, 2.7)) == "0.2 (0.0 to 2.7)"
    assert str(Estimate(5, 1.5)) == "5.0 ± 1.5"


@pytest.mark.slow
def test_a_study_gives_the_interval_that_compare_gives(tmp_path):
    plan = {"format": 1, "settings": {"scenario": "toy", "episodes": 8}, "grid": {"policy": ["natural", "hindsight"]}}
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    found = evacgym.study(tmp_path / "plan.json", out=tmp_path / "out")
    compared = evacgym.compare("toy", "natural", episodes=8).summary()
    theirs = [compared["policies"]["natural"]["casualties_ci"], compared["hindsight"]["casualties_ci"]]
    assert [[row["casualties_low"], row["casualties_high"]] for row in found.summary] == theirs
    assert "({:.1f} to {:.1f})".format(*theirs[0]) in str(found)


def test_no_casualty_in_a_few_episodes_proves_nothing_but_in_a_drill():
    none = np.zeros(16, int)
    fire, drill = (result(evacgym.load_scenario(name), none) for name in ("luh-offices", "ccrp-example"))
    assert fire.casualties("a").margin > 50 * (1 - 0.05 ** (1 / 16))  # the exact limit, were everyone lost at once
    assert "casualties" in fire.summary()["policies"]["a"]["too_few"] and "0.0 (0.0 to " in str(fire)
    assert drill.casualties("a") == (0, 0)


def test_under_a_static_threat_a_policy_that_draws_still_leaves_room_for_casualties():
    static, none = evacgym.load_scenario("toy", {"threat": {"kind": "static", "nodes": [2]}}), np.zeros(16, int)
    wandering = Comparison(static, 0, {"a": Outcomes(none, none, none, np.arange(16), none)}, None)
    assert wandering.casualties("a").margin > 0 == result(static, none).casualties("a").margin


@pytest.mark.slow
def test_a_users_policy_may_draw_too_rarely_to_show_so_its_interval_leaves_room(tmp_path):
    def stays(memory, seen, key):
        return memory, 0 * seen["action_limit"]

    static = evacgym.load_scenario("toy", {"threat": {"kind": "static", "nodes": [2]}, "horizon": 5})
    evacgym.compare(static, ["shelter", evacgym.as_policy(stays)], episodes=4, bound=False).save(tmp_path)
    stored = evacgym.load_comparison(tmp_path)
    assert stored.casualties("stays").margin > 0 == stored.casualties("shelter").margin


@pytest.mark.parametrize(
    ("place", "value", "reason"),
    [
        (("outcomes", "natural", "casualties"), 5000, "do not add up"),
        (("bound",), 999, "fewer casualties than the hindsight bound"),
        (("causal", "expected", "natural"), -50, "under the causal bound"),
    ],
)
@pytest.mark.slow
def test_a_stored_comparison_that_cannot_have_happened_is_refused(place, value, reason, tmp_path):
    scenario = evacgym.load_scenario("toy", {"threat.kind": "patrol", "horizon": 10})
    evacgym.compare(scenario, "natural", episodes=2).save(tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    reduce(getitem, place, stored)[0] = value
    (tmp_path / "result.json").write_text(json.dumps(stored))
    with pytest.raises(evacgym.InputError, match=reason):
        evacgym.load_comparison(tmp_path)


@pytest.mark.slow
def test_the_interval_of_a_total_so_far_goes_by_its_second_and_repeated_episodes_get_none(tmp_path):
    settings = {"scenario": "toy", "policy": "natural", "episodes": 4, "step": 5, "until": 5}

    def summary(by):
        (tmp_path / "plan.json").write_text(json.dumps({"format": 1, "measure": "curves", "settings": settings} | by))
        return evacgym.study(tmp_path / "plan.json", out=tmp_path / "out").summary

    start, later = summary({"by": ["second"]})
    assert "exposure_high" not in start | summary({})[0] and later["exposure_high"] <= 20 * 5
