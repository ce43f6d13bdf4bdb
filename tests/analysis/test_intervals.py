import numpy as np
import pytest
from scipy import stats

import evacgym
from evacgym.analysis.comparison import Comparison
from evacgym.core.statistics import estimate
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


def test_with_enough_events_the_interval_is_students():
    values = np.random.default_rng(0).poisson(5, 64)
    assert estimate(values, (0, 50)).interval == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_no_casualty_in_a_few_episodes_proves_nothing_but_in_a_drill():
    none = np.zeros(16, int)
    fire, drill = (result(evacgym.load_scenario(name), none) for name in ("luh-offices", "ccrp-example"))
    assert fire.casualties("a").margin > 50 * (1 - 0.05 ** (1 / 16))  # the exact limit, were everyone lost at once
    assert "casualties" in fire.summary()["policies"]["a"]["too_few"] and "Events are too few" in str(fire)
    assert drill.casualties("a") == (0, 0) and "too few" not in str(drill)


def test_under_a_static_threat_a_policy_that_draws_still_leaves_room_for_casualties():
    static, none = evacgym.load_scenario("toy", {"threat": {"kind": "static", "nodes": [2]}}), np.zeros(16, int)
    wandering = Comparison(static, 0, {"a": Outcomes(none, none, none, np.arange(16), none)}, None)
    assert wandering.casualties("a").margin > 0 == result(static, none).casualties("a").margin
