"""Blocking and impatience, which equation 7 of Luh et al. joins."""

import math
from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import evacgym
from evacgym.scenario.world import make_world
from evacgym.sim import episode
from evacgym.sim.impatience import binomial, terms_for
from tests.worlds import SMALL, building

DRAWS = 10_000


@jax.jit
def first_second(world, requests):
    def one(key):
        crowd = episode.step(world, episode.reset(world, key), requests).crowd
        return crowd.walking.sum((0, 2))

    return jax.vmap(one)(jax.random.split(jax.random.key(0), DRAWS))


def door_flows(people, arc=0, fire=4, alpha=3, blocked_flow=1, oncoming=0, **chances):
    """How many leave room 0 in a second when all are sent by `arc`: 0 is the quickest way out, and 2 is not."""
    edges = [(0, 1, 2, 5), (0, 2, 2, 5), (2, 3, 1, 1), (3, 4, 1, 1)]
    settings = {
        "threat": {"kind": "fire", "spawn": fire, "spread": 0},
        "blocking": {"alpha": alpha, "blocked_flow": blocked_flow},
        "behaviour": {"kind": "impatient", "trust": 1, "impatience": 1, "danger_impatience": 1} | chances,
    }
    scenario = evacgym.load_scenario(building("rehhh", edges, people={0: people, 2: oncoming}), settings)
    requests = np.where(np.arange(SMALL.arcs) >> 1 == arc >> 1, 1000, 0).astype(np.int32)  # more than there are
    return np.asarray(first_second(make_world(scenario, SMALL), requests))[:, arc : arc + 2].sum(1)


def equation_7(people, trust, impatience, alpha=3, capacity=5, blocked=1):
    chances = np.zeros(capacity + 1)
    for following in range(people + 1):
        for desired in range(following + 1):
            chance = stats.binom.pmf(following, people, trust) * stats.binom.pmf(desired, following, impatience)
            jam = math.exp(-alpha / (desired - capacity)) if desired > capacity else 0
            chances[min(desired, capacity)] += chance * (1 - jam)
            chances[blocked] += chance * jam
    return chances


@pytest.mark.parametrize(
    "arc, fire, trust, impatience", [(0, 4, 0.9, 0.4), (0, 2, 0.9, 0.8), (2, 4, 0.6, 0.4), (2, 3, 0.6, 0.8)]
)
def test_sampled_door_flows_match_equation_7(arc, fire, trust, impatience):
    flows = door_flows(14, arc, fire, trust=0.6, familiar_trust=0.9, impatience=0.4, danger_impatience=0.8)
    exact = equation_7(14, trust, impatience)
    assert (abs(np.bincount(flows) / DRAWS - exact) <= 4 * np.sqrt(exact * (1 - exact) / DRAWS) + 1e-4).all()


def test_faster_is_slower():
    means = np.array([door_flows(desired).mean() for desired in (1, 3, 5, 6, 8, 12, 30)])
    assert means[:3].tolist() == [1, 3, 5]
    assert (np.diff(means[2:]) < 0).all() and means[-1] < 1.6


def test_both_directions_crowd_the_same_door():
    assert door_flows(4, arc=2, oncoming=4).mean() == pytest.approx(5 - 4 * math.exp(-1), abs=0.08)


@pytest.mark.parametrize("blocked_flow, mean", [(0, 0), (1.25, 1.25), (9, 5)])
def test_a_jammed_door_passes_its_blocked_flow_and_never_more_than_its_allowance(blocked_flow, mean):
    assert door_flows(9, alpha=0, blocked_flow=blocked_flow).mean() == pytest.approx(mean, abs=0.02)


@given(st.sampled_from([0, 1, 2, 7, 36, 150, 4000, 500_000]), st.floats(0, 1, width=32, allow_subnormal=False))
def test_the_binomial_draw_has_the_binomial_distribution(trials, chance):
    uniform = np.random.default_rng(1).random(DRAWS, np.float32)
    draws = jax.jit(partial(binomial, terms=terms_for(trials)))(
        uniform, np.full(DRAWS, trials, np.int32), np.full(DRAWS, chance, np.float32)
    )
    counts, times = np.unique(draws, return_counts=True)
    assert counts[0] >= 0 and counts[-1] <= trials
    assert abs(times.cumsum() / DRAWS - stats.binom.cdf(counts, trials, chance)).max() < 2 / math.sqrt(DRAWS)
