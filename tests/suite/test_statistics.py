import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from evacgym.suite.aggregate import iqm, iqm_interval, over_runs
from evacgym.suite.sampling import sample_until


@given(st.integers(1, 6), st.integers(1, 9), st.integers(0, 999))
def test_the_iqm_is_scipys_trimmed_mean(runs, tasks, seed):
    scores = np.random.default_rng(seed).normal(size=(runs, tasks))
    assert iqm(scores) == pytest.approx(stats.trim_mean(scores, 0.25, axis=None))


def test_with_exact_scores_its_interval_is_scipys_stratified_bootstrap():
    scores = np.random.default_rng(0).normal(np.linspace(0, 1, 9), 0.2, (5, 9))

    def statistic(*tasks, axis):
        return stats.trim_mean(np.concatenate(tasks, axis=axis), 0.25, axis=axis)

    theirs = stats.bootstrap(list(scores.T), statistic, method="percentile", n_resamples=50_000, rng=1)
    assert iqm_interval(scores, 0 * scores) == pytest.approx(list(theirs.confidence_interval), abs=0.003)


def test_the_luck_of_the_episodes_stays_however_many_seeds_meet_them():
    for runs in (1, 4):
        scores, margins = np.full((runs, 1), 0.5), np.full((runs, 1), 0.03)
        assert iqm_interval(scores, margins) == pytest.approx([0.47, 0.53], abs=0.001)
        assert over_runs(scores[:, 0], margins[:, 0]) == pytest.approx((0.5, 0.03))
    scores = np.array([0.2, 0.5, 0.6])
    assert over_runs(scores, 0 * scores).interval == pytest.approx(stats.ttest_1samp(scores, 0).confidence_interval())


@pytest.mark.parametrize("chances", [[0.3], [0.004], [0.02, 0.9, 0.4]])
def test_the_interval_is_narrow_enough_and_holds_although_it_decides_when_to_stop(chances):
    def case(chance, rng):
        return lambda: lambda numbers: rng.random(len(numbers)) < chance

    rng = np.random.default_rng(0)
    found = [sample_until([case(each, rng) for each in chances], 0.012, 1, "", False)[0] for _ in range(300)]
    assert max(margin for _, margin in found) <= 0.012
    assert np.mean([abs(mean - np.mean(chances)) <= margin for mean, margin in found]) > 0.92


def test_each_case_plays_each_of_its_first_episodes_once():
    asked = [[], []]

    def case(own):
        return lambda: lambda numbers: own.extend(numbers) or numbers % 2

    _, episodes = sample_until([case(own) for own in asked], 0.01, 1, "", False)
    assert asked == [list(range(episodes // 2))] * 2 and episodes > 9000
