import jax
import numpy as np
import pytest

import evacgym
from evacgym.envs import make_batch
from tests.envs.batch.playing import SMALLER, TINY


def made(envs):
    return make_batch("Evacuee-v0", envs, [TINY, SMALLER, TINY], observation="compact")


def test_scenarios_are_drawn_in_proportion_to_their_weights_and_equal_weights_change_nothing():
    batch = made(20_000)

    def drawn(batch):
        return np.asarray(batch.reset(0)[1].info["scenario"])

    np.testing.assert_array_equal(drawn(batch.reweighted([0.3] * 3)), drawn(batch))
    np.testing.assert_allclose(np.bincount(drawn(batch.reweighted([1, 0, 3]))) / 20_000, [0.25, 0, 0.75], atol=0.01)
    assert set(drawn(batch.reweighted([1e-40, 0, -1e-42]))) == set(drawn(batch.reweighted([0.1, 0, -6e-8]))) == {0}
    traced = jax.jit(lambda batch, weights: batch.reweighted(weights))
    assert set(drawn(traced(batch, np.float32([np.nan, 1e-30, -1])))) == {1}
    np.testing.assert_array_equal(drawn(traced(batch, np.zeros(3, np.float32))), drawn(batch))


def test_new_weights_hold_from_the_very_next_episode_and_compile_nothing():
    batch, traces = made(4), []

    @jax.jit
    def step(batch, state):
        traces.append(None)
        return batch.step(state, np.ones(4, np.int32))

    state, _ = step(batch, batch.reset(0)[0])
    begun = 0
    for only in np.random.default_rng(0).integers(3, size=200):
        state, timestep = step(batch.reweighted(np.eye(3)[only]), state)
        assert (timestep.observation["building"][timestep.terminated] == only).all()
        begun += int(timestep.terminated.sum())
    assert begun > 50 and len(traces) == 1


@pytest.mark.parametrize(
    ("weights", "reason"),
    [
        ([1, 1], "each of 3"),
        ([0, 0, 0], "above 0"),
        ([1, -1, 1], "at least 0"),
        ([1, np.nan, 1], "finite"),
        ("a", "number"),
    ],
)
def test_weights_that_are_no_chances_are_refused(weights, reason):
    with pytest.raises(evacgym.InputError, match=reason):
        made(4).reweighted(weights)
