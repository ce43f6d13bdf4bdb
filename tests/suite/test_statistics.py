from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks import coverage
from evacgym.core.statistics import Estimate
from evacgym.suite.results.aggregate import iqm, iqm_over_seeds, mean_over_seeds
from evacgym.suite.sampling import sample_until, stratified


@given(st.integers(1, 6), st.integers(1, 9), st.integers(0, 999))
def test_the_iqm_is_scipys_trimmed_mean(runs, tasks, seed):
    scores = np.random.default_rng(seed).normal(size=(runs, tasks))
    assert iqm(scores) == pytest.approx(stats.trim_mean(scores, 0.25, axis=None))


def test_over_seeds_a_tasks_interval_is_students():
    scores = [0.2, 0.5, 0.6]
    students = stats.ttest_1samp(scores, 0).confidence_interval()
    assert mean_over_seeds([Estimate(score, 0.0) for score in scores]).interval == pytest.approx(students)


@pytest.mark.parametrize("seeds", [1, 4])
def test_the_luck_of_the_episodes_stays_however_many_seeds_meet_them(seeds):
    scores = [[Estimate.between(0.5, 0.44, 0.51)] * 4] * seeds
    assert iqm_over_seeds(scores).interval == pytest.approx([0.44, 0.51])


@pytest.mark.parametrize("seeds", [3, 5])
@pytest.mark.parametrize("tasks", coverage.TASKS)
@pytest.mark.parametrize("shared", [0.5, 1])
def test_the_iqms_interval_covers_where_one_model_a_seed_plays_every_task(seeds, tasks, shared):
    assert coverage.coverage(coverage.of_the_iqm(seeds, tasks, shared), 300) > 0.92


@pytest.mark.parametrize(("chance", "lost"), [(0.004, 160), (0.012, 330), (0.05, 160)])
def test_the_interval_of_an_agent_that_fails_rarely_covers_although_play_decides_when_to_stop(chance, lost):
    assert coverage.coverage(partial(coverage.stopped, chance, lost), 500) > 0.94


@pytest.mark.parametrize("chances", [[0.3], [0.004], [0.02, 0.9, 0.4]])
def test_play_goes_on_until_the_margin_is_narrow_enough(chances):
    def case(chance, rng):
        return lambda: lambda numbers: rng.random(len(numbers)) < chance

    rng = np.random.default_rng(0)
    found = [stratified(sample_until([case(each, rng) for each in chances], 0.012, 1, "", False)) for _ in range(300)]
    assert max(each.margin() for each in found) <= 0.012
    assert np.mean([coverage.holds(each.estimate((0, 1)), np.mean(chances)) for each in found]) > 0.92


def test_each_case_plays_each_of_its_first_episodes_once():
    asked = [[], []]

    def case(own):
        return lambda: lambda numbers: own.extend(numbers) or numbers % 2

    episodes = sample_until([case(own) for own in asked], 0.01, 1, "", False).size
    assert asked == [list(range(episodes // 2))] * 2 and episodes > 9000
