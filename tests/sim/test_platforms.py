"""A few rules are worked out one way on a CPU and another elsewhere. Here the other way runs, on the CPU."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evacgym
from evacgym.envs import make_batch
from evacgym.rollout import crowd
from evacgym.sim.batching import where_needed
from evacgym.sim.draws import pick, quantile, threefry
from evacgym.sim.draws.threefry import nth_uniform
from evacgym.sim.queues import rank
from tests.worlds import building, random_scenario


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    def switch():
        monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
        monkeypatch.setattr(jax.lax, "platform_dependent", lambda *given, cpu, default: default(*given))
        jax.clear_caches()

    yield switch
    jax.clear_caches()


HUB = building("h" + "r" * 20 + "e", [(0, door, 1 + door % 3, 1.5) for door in range(1, 22)], capacity={0: 5})


@pytest.mark.parametrize(
    "scenario",
    [
        random_scenario(3, "sweep", horizon=21),
        random_scenario(4, "fire", behaviour={"kind": "impatient"}, blocking={}, horizon=13),
        evacgym.load_scenario(HUB, {"horizon": 19, "crowd.per_node": 2}),
    ],
    ids=["sweep", "fire", "hub"],
)
@pytest.mark.slow
def test_a_gpus_ways_give_the_same_episodes(scenario, as_on_a_gpu):
    def everything():
        result = evacgym.compare(scenario, ["floor-field"], episodes=16, bound=False).outcomes["floor-field"]
        batch = make_batch("Evacuees-v0", 4, scenario)
        actions = np.random.default_rng(0).integers(3, size=(40, 4, *batch.action_space.shape))
        return jax.device_get((result, jax.lax.scan(batch.step, batch.reset(0)[0], actions)[1]))

    expected = everything()
    as_on_a_gpu()
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-6), everything(), expected)
    assert expected[0].casualties.any() and expected[0].inside.any()


def test_the_compiled_loop_gives_what_stepping_from_python_does(monkeypatch):
    scenario = random_scenario(3, "sweep")
    monkeypatch.setattr(crowd, "_STEPPED_UP_TO", 10**9)
    stepped = evacgym.compare(scenario, ["natural"], episodes=40, bound=False).outcomes["natural"]
    monkeypatch.setattr(crowd, "_STEPPED_UP_TO", 0)
    np.testing.assert_array_equal(
        evacgym.compare(scenario, ["natural"], episodes=40, bound=False).outcomes["natural"], stepped
    )


@pytest.mark.parametrize("queues", [3, 2**22])
@given(st.integers(0, 1000), st.sampled_from([3, 2**8, 2**32]), st.sampled_from([1, 3, 2**30]))
def test_a_rank_counts_those_ahead_in_the_same_queue(queues, seed, lots, firsts):
    rng = np.random.default_rng(seed)
    queue, first = rng.integers(-2, 3, 21, np.int32), -rng.integers(firsts, size=21, dtype=np.int32)
    lot, queuing = rng.integers(lots, size=21, dtype=np.uint32), np.flatnonzero(queue >= 0)
    ahead = [
        sum(queue[j] == queue[i] and (first[j], lot[j], j) < (first[i], lot[i], i) for j in range(21)) for i in queuing
    ]
    assert jax.jit(rank, static_argnums=1)(queue, queues, lot, first)[queuing].tolist() == ahead


@given(st.integers(0, 1000), st.sampled_from([3, 16, 33, 300]))
def test_a_quantile_is_where_the_running_total_passes_the_share(seed, count):
    rng = np.random.default_rng(seed)
    weights, shares = rng.integers(0, 4, count).astype(np.float32), rng.random(50, np.float32)
    weights[rng.integers(count)] = 1
    expected = np.searchsorted(weights.cumsum(), shares * weights.sum(), side="right")
    assert jax.jit(quantile)(shares, weights[:, None].repeat(50, axis=1)).tolist() == expected.tolist()


def test_one_draw_of_many_is_the_same_alone():
    key = jax.random.key(5)
    assert [nth_uniform(key, index) for index in range(9)] == jax.random.uniform(key, (9,)).tolist()


@pytest.mark.parametrize("partitionable", [True, False])
def test_our_draws_are_those_of_jax(partitionable):
    key = jax.random.key(2**31 - 5)
    with jax.threefry_partitionable(partitionable):
        for number in (0, 7, np.uint32(2**32 - 1)):
            assert threefry.as_array(threefry.fold_in(key, number)) == jax.random.fold_in(key, number)
        assert [threefry.as_array(each) for each in threefry.split(key, 3)] == list(jax.random.split(key, 3))
        assert threefry.uniform(threefry.as_words(key)) == jax.random.uniform(key)


@pytest.mark.parametrize("count", [0, 3, 8, 21])
def test_a_cpu_works_out_the_rows_that_are_needed_and_few_others(count):
    needed, rows = np.random.default_rng(0).permutation(21) < count, np.arange(1.0, 22)
    doubled = jax.jit(lambda needed, rows: where_needed(lambda row: 2 * row, needed, rows))(needed, rows)
    np.testing.assert_array_equal(doubled[needed], 2 * rows[needed])
    assert np.count_nonzero(doubled) < count + 8


@pytest.mark.parametrize("count", [3, 9, 16, 55, 130])
def test_whole_weights_are_searched_to_the_same_choice_as_fractions_give(count):
    weights = np.random.default_rng(count).integers(3, size=count, dtype=np.int32) * (np.arange(count) < count - 2)
    weights[0], keys = 1, jax.random.split(jax.random.key(0), 2000)
    draw = jax.jit(jax.vmap(pick, (0, None)))
    np.testing.assert_array_equal(draw(keys, weights), draw(keys, np.float32(weights)))
    assert set(draw(keys, weights).tolist()) == set(np.flatnonzero(weights))
