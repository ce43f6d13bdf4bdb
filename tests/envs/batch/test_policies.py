import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evacgym
from evacgym.envs import make_batch, make_pure
from tests.envs.batch.playing import SMALLER, TINY, is_the_mean, threat
from tests.worlds import slow

SCENARIOS = [TINY, evacgym.load_scenario(SMALLER, ["horizon=9"])]
LONE = {"threat": threat(), "exposure_weight": 0.05, "escape_weight": 0.3}
WEIGHTS = np.random.default_rng(0).normal(size=(4, 64, 4)).astype(np.float32)


def timeless(weights, seen):
    """It also gives masked actions a chance."""
    return jax.nn.softmax(weights[0, seen["place"]] + weights[1, seen["threat"]] + weights[2, seen["age"][0]])


def timed(weights, seen):
    return timeless(weights * (1 + weights[3, seen["second"][0]]), seen)


def of_features(weights, seen):
    numbers = (seen["features"] if "features" in seen else seen["nodes"] * seen["own"][:, None] / 9).ravel()
    logits = jnp.tanh(numbers[:, None] * jnp.resize(weights, (len(numbers), 4))).sum(axis=0)
    return jax.nn.softmax(jnp.where(seen["action_mask"] > 0, logits, -jnp.inf))


@partial(jax.jit, static_argnums=1)
def values_of(oracle, network, weights):
    return oracle.for_policy(partial(network, weights))


CASES = [
    ("Evacuee-v0", timeless, LONE | {"observation": "compact"}),
    slow("Evacuee-v0", timed, LONE | {"observation": "compact"}),
    slow(
        "Evacuee-v0", timeless, {"observation": "compact", "threat": threat("random-walk"), "sightings": {"every": 4}}
    ),
    slow("Evacuee-v0", of_features, LONE | {"observation": "local", "sightings": {"every": 2}}),
    slow("Evacuee-v0", of_features, LONE),
    slow("Asters-v0", timed, {"observation": "compact"}),
]


@pytest.mark.parametrize(("name", "network", "options"), CASES)
@pytest.mark.slow
def test_a_policys_value_is_that_of_the_forward_pass_and_its_q_values_and_visits_are_as_played(name, network, options):
    scenarios = SCENARIOS if name == "Asters-v0" else [TINY, SMALLER]
    batch, policy = make_batch(name, 40_000, scenarios, **options), jax.vmap(partial(network, jnp.array(WEIGHTS)))
    mine = values_of(oracle := batch.oracle(), network, WEIGHTS)
    for scenario, value in zip(scenarios, mine.value, strict=True):
        own = make_pure(name, scenario, pad_to=scenarios, **options).oracle().evaluate(jax.jit(policy))
        assert own.exact and value == pytest.approx(own, abs=2e-6)

    def step(batch, mine, carry, key):
        state, seen, playing = carry
        chances, q = policy(seen), mine.q_values(state)
        actions = jax.random.categorical(key, jnp.log(chances))
        node = (state.slots.state.node if name == "Asters-v0" else state.slots.state.people.node[0]).ravel()
        second = state.slots.state.second if name == "Asters-v0" else state.slots.state.track.second
        state, after = batch.step(state, actions)
        later = (policy(after.observation) * mine.q_values(state)).sum(axis=1) * ~after.terminated
        surprise = after.reward + oracle.gamma * later - q[jnp.arange(len(q)), actions]
        seen_now = playing, surprise, actions, node, second, (chances * q).sum(axis=1)
        return (state, after.observation, playing & ~after.terminated), seen_now

    state, first = batch.reset(0)
    start, keys = (state, first.observation, ~first.terminated), jax.random.split(jax.random.key(0), 9)
    rollout = jax.jit(lambda batch, mine: jax.lax.scan(partial(step, batch, mine), start, keys)[1])
    playing, surprise, actions, node, second, values = jax.device_get(rollout(batch, mine))
    for number in range(2):
        here = np.asarray(first.info["scenario"]) == number
        assert is_the_mean(mine.value[number], values[0, here])
        visits = np.zeros(mine.visits.shape[1:])
        np.add.at(visits, (second[playing & here], node[playing & here]), 1 / here.sum())
        np.testing.assert_allclose(mine.visits[number], visits, atol=0.015)
    groups = (node * 4 + actions)[playing]
    for group in np.flatnonzero(np.bincount(groups) > 2000):
        assert is_the_mean(0, surprise[playing][groups == group])


@pytest.mark.parametrize(("name", "network", "options"), [CASES[0], CASES[2], CASES[3], CASES[5]])
def test_the_gradient_equals_finite_differences(name, network, options):
    oracle = make_batch(name, 1, SCENARIOS, **options).oracle(q_values=False)
    both = jax.jit(jax.value_and_grad(lambda weights: values_of(oracle, network, weights).value.mean()))
    _, gradient = both(WEIGHTS)
    for direction in gradient, np.random.default_rng(1).normal(size=WEIGHTS.shape) * (gradient != 0) / 30 + gradient:
        step = 0.02 * direction / np.linalg.norm(direction)
        change = float(both(WEIGHTS + step)[0] - both(WEIGHTS - step)[0]) / 2
        assert abs(change) > 5e-5 and np.vdot(gradient, step) == pytest.approx(change, rel=0.01)


def test_a_policy_that_ignores_the_clock_is_asked_about_one_second_only():
    oracle, asked = make_batch("Evacuee-v0", 1, TINY, observation="compact", **LONE).oracle(), []

    def counting(key, seen):
        def note(*columns):
            asked.append(np.broadcast(*columns).size)
            return np.zeros(np.broadcast(*columns).shape, np.float32)

        like = jax.ShapeDtypeStruct((), np.float32)
        zero = jax.pure_callback(note, like, seen[key][0], seen["place"], seen["threat"], vmap_method="broadcast_all")
        return jnp.full(4, 0.25) + zero

    once = oracle.for_policy(partial(counting, "age")).value
    assert once == oracle.for_policy(partial(counting, "second")).value and asked[1] == 9 * asked[0]


@pytest.mark.slow
def test_several_policies_are_evaluated_under_vmap_with_the_users_features():
    features = {"features": lambda seen: {"place": seen["place"] + 1}}
    plain, changed = (
        make_batch("Evacuee-v0", 1, TINY, observation="compact", **LONE, **each).oracle() for each in ({}, features)
    )
    both = jax.vmap(lambda weights: values_of(changed, timeless, weights).value[0])(np.array([WEIGHTS, -WEIGHTS]))
    shifted = np.concatenate([np.roll(WEIGHTS[:1], -1, axis=1), WEIGHTS[1:]])
    np.testing.assert_allclose(both, [values_of(plain, timeless, each).value[0] for each in (shifted, -shifted)], 1e-5)


ON_TWO_DEVICES = """
import jax, numpy as np
from jax.sharding import PartitionSpec as P
from evacgym.envs import make_batch
from tests.envs.batch.playing import TINY

def figures(oracle, logits):
    mine = oracle.for_policy(lambda seen: jax.nn.softmax(logits))
    return mine.value, mine.visits

logits = np.float32([[0, 1, 0, 2], [3, 0, 1, 0]])
for name in "Evacuee-v0", "Asters-v0":
    oracle = make_batch(name, 2, [TINY, TINY], observation="compact").oracle()
    expected = jax.jit(jax.vmap(figures, (None, 0)))(oracle, logits)
    each = lambda oracle, own: jax.tree.map(lambda leaf: leaf[None], figures(oracle, own[0]))
    with jax.set_mesh(jax.make_mesh((2,), ("d",))):
        shared_out = jax.shard_map(each, in_specs=(P(), P("d")), out_specs=P("d"))
        found = jax.jit(shared_out)(oracle, jax.device_put(logits, P("d")))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), found, expected)
"""


@pytest.mark.slow
def test_each_device_may_evaluate_a_policy_of_its_own():
    variables = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    root = Path(__file__).parents[3]
    done = subprocess.run(
        [sys.executable, "-c", ON_TWO_DEVICES], capture_output=True, text=True, env=variables, cwd=root
    )
    assert done.returncode == 0, done.stderr


def test_what_are_no_chances_are_refused_or_under_jit_give_nan():
    oracle = make_batch("Evacuee-v0", 1, TINY, observation="compact", **LONE).oracle()
    with pytest.raises(evacgym.InputError, match="one_hot"):
        oracle.for_policy(lambda seen: seen["place"] * 0)
    with pytest.raises(evacgym.InputError, match="chances alone"):
        oracle.for_policy(lambda seen: (seen["action_mask"] / 4, 0.0))
    with pytest.raises(evacgym.InputError, match="takes the state"):
        oracle.q_values({"place": 0})
    with pytest.raises(evacgym.InputError, match="takes a function"):
        oracle.for_policy("natural")
    with pytest.raises(evacgym.InputError, match="softmax"):
        oracle.for_policy(lambda seen: seen["action_mask"])
    assert np.isnan(values_of(oracle, lambda weights, seen: weights, np.float32([2, -1, 0, 0])).value).all()


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("Guidance-v0", {"scenario": evacgym.load_scenario("toy", ["threat.kind=patrol", "horizon=9"])}, "one person"),
        ("Evacuee-v0", {"scenario": TINY, "sightings": {"cameras": [0]}}, "no cameras"),
    ],
)
def test_a_policy_with_no_exact_value_is_refused(name, options, reason):
    with pytest.raises(evacgym.InputError, match=f"{reason}.* less its mean regrets"):
        make_batch(name, 1, **options).oracle().for_policy(lambda seen: None)


def test_a_value_that_fits_is_given_where_its_table_and_its_gradient_do_not(monkeypatch):
    batch = make_batch("Evacuee-v0", 1, evacgym.load_scenario(TINY, ["horizon=300"]), observation="compact", **LONE)
    oracle = batch.oracle()
    monkeypatch.setenv("EVACGYM_MEMORY_GB", "0.0005")
    mine = values_of(oracle, timeless, WEIGHTS)
    assert mine.value < oracle.value
    with pytest.raises(evacgym.InputError, match="policy's Q-values is too large"):
        mine.q_values(batch.reset(0)[0])
    with pytest.raises(evacgym.InputError, match="exact gradient is too large"):
        jax.grad(lambda weights: values_of(oracle, timeless, weights).value[0])(WEIGHTS)
    with pytest.raises(evacgym.InputError, match="chances is too large"):
        values_of(oracle, timed, WEIGHTS)
