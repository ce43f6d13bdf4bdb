import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evacgym
from evacgym import as_policy
from evacgym.envs import make_pure, scale_observation
from evacgym.rollout import crowd
from evacgym.sim.episode import Stream, seed_key, stream
from tests.envs.test_guidance_v1 import JAMMED, LATE, PLAIN, TOTALS
from tests.worlds import building, pure_reset, pure_step

LARGER = evacgym.load_scenario("ccrp-example", ["crowd.speed=0.3"])


def restless(memory, observation, key):
    """It draws, remembers, and reads every feature: any slip in what it is shown changes what it does."""
    seen = sum(jnp.round(100 * values.astype(jnp.float32)).astype(jnp.int32).sum() for values in observation.values())
    mood = (memory["mood"] * memory["weight"] + seen) % 1009
    mask = observation["action_mask"]
    action = jax.random.categorical(jax.random.fold_in(key, mood), jnp.where(mask, 0, -jnp.inf))
    return memory | {"mood": mood}, action


MEMORY = {"mood": 0, "weight": np.int32(3)}


def in_the_environment(env, seed, number, gamma=1):
    key, memory, total = jax.random.fold_in(seed_key(seed), number), MEMORY, 0
    (state, timestep), steps = pure_reset(env, key), 0
    while not timestep.terminated.all():
        memory, action = _restless(memory, timestep.observation, stream(key, Stream.POLICY, steps))
        state, timestep = pure_step(env, state, action)
        total, steps = total + gamma**steps * timestep.reward, steps + 1
    return timestep.info, steps, total


_restless = jax.jit(restless)
SCRIPTED = evacgym.load_scenario(PLAIN, {"threat": {"kind": "scripted", "route": [4, 4, 2, 3], "reach": 0}})


@pytest.mark.parametrize(
    ("name", "scenario", "options"),
    [
        ("Guidance-v1", PLAIN, {}),
        ("Guidance-v1", JAMMED, {"pad_to": LARGER, "features": scale_observation}),
        ("Guidance-v0", SCRIPTED, {}),
        ("Wardens-v0", PLAIN, {}),
        ("Wardens-v1", LATE, {"radius": 1}),
        ("Evacuees-v0", SCRIPTED, {"pad_to": LARGER}),
        ("Evacuees-v0", JAMMED, {}),
    ],
)
@pytest.mark.slow
def test_compare_scores_an_agent_as_it_plays_in_its_environment(name, scenario, options):
    env = make_pure(name, scenario, **options)
    expected = [
        [*(int(info[k]) for k in TOTALS), steps] for info, steps, _ in (in_the_environment(env, 2, n) for n in range(5))
    ]
    policies = {host: as_policy(_restless, MEMORY, name, host, **options) for host in (False, True)}
    for outcomes in evacgym.compare(scenario, policies, episodes=5, seed=2, bound=False).outcomes.values():
        assert np.transpose(outcomes).tolist() == expected
    assert len({tuple(row) for row in expected}) > 2


@pytest.mark.slow
def test_the_compiled_loop_and_a_replay_agree_with_it(monkeypatch):
    policy = as_policy(restless, MEMORY)
    stepped = evacgym.compare(PLAIN, [policy], episodes=9, bound=False).outcomes["restless"]
    assert (
        evacgym.replay(PLAIN, [policy], episode=8).totals("restless")[-1].tolist() == np.array(stepped)[:4, 8].tolist()
    )
    monkeypatch.setattr(crowd, "_STEPPED_UP_TO", 0)
    np.testing.assert_array_equal(
        evacgym.compare(PLAIN, [policy], episodes=9, bound=False).outcomes["restless"], stepped
    )


@pytest.mark.slow
def test_weights_that_changed_since_the_last_comparison_are_read_again():
    weights = {"go": 0}
    policy = as_policy(
        lambda memory, seen, key: (memory, seen["action_limit"] * weights["go"] * (1 - jnp.arange(16) % 2))
    )
    before = evacgym.compare(PLAIN, {"it": policy}, episodes=2, bound=False).outcomes["it"]
    weights["go"] = 1
    assert not before.escaped.any() and evacgym.compare(PLAIN, {"it": policy}, episodes=2).outcomes["it"].escaped.all()


@pytest.mark.parametrize("name", ["Evacuee-v0", "Asters-v0"])
@pytest.mark.slow
def test_an_oracle_is_exact_for_a_reflex_and_samples_an_agent_that_draws_or_remembers(name):
    env = gymnasium.make(
        f"evacgym/{name}", scenario=PLAIN, **({"threat": {"reach": 0}} if name == "Evacuee-v0" else {})
    )
    oracle = env.unwrapped.oracle()

    def last_edge(observation):
        return observation["action_mask"].sum(axis=-1, dtype="int32") - 1

    reflex = oracle.evaluate(as_policy(lambda weight, seen, key: (weight, weight * last_edge(seen)), 1, name))
    assert reflex.exact and reflex < oracle.value
    assert reflex == pytest.approx(oracle.evaluate(last_edge), abs=1e-14)  # one is summed backward, and one forward
    counting = oracle.evaluate(as_policy(lambda count, seen, key: (count + 1, last_edge(seen)), 0, name))
    assert not counting.exact and 0 < abs(counting - reflex) < 2 * counting.margin

    def any_action(memory, observation, key):
        return memory, jax.random.categorical(key, jnp.where(observation["action_mask"], 0, -jnp.inf))

    drawing = oracle.evaluate(as_policy(any_action, env=name))
    uniform = oracle.evaluate(lambda seen: seen["action_mask"] / seen["action_mask"].sum(axis=1, keepdims=True))
    assert not drawing.exact and abs(drawing - uniform) < 2 * drawing.margin

    expected = np.mean([in_the_environment(env.unwrapped.pure, 4, number, oracle.gamma)[2] for number in range(12)])
    for host in (False, True):
        assert oracle.evaluate(as_policy(_restless, MEMORY, name, host), episodes=12, seed=4) == pytest.approx(expected)


def stay(memory, observation, key):
    return memory, jnp.zeros(6, int)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda: as_policy(stay), r"shape \(10,\), not int32 of \(6,\)"),
        (lambda: as_policy(stay, host=True), r"shape \(10,\)"),
        (lambda: as_policy(lambda memory, seen, key: seen["action_limit"]), r"\(memory, action\)"),
        (lambda: as_policy(lambda memory, seen, key: (memory, seen["action_limit"] / 2)), "whole numbers"),
        (lambda: as_policy(lambda memory, seen, key: (0, seen["action_limit"])), "same structure"),
        (lambda: as_policy(stay, env="Evacuee-v0"), "oracle"),
        (lambda: as_policy(stay, memory=object()), "host=True"),
        (lambda: as_policy(stay, radius=1), "unknown argument"),
    ],
)
def test_bad_agents_get_clear_errors(policy, message):
    with pytest.raises(evacgym.InputError, match=message):
        evacgym.compare("toy", [policy()], episodes=2)


def test_a_memory_that_starts_whole_can_come_to_hold_fractions():
    def act(memory, seen, key):
        before, now = memory
        return (now, now + 0.25), seen["action_limit"] * (before > 0.1)

    policies = {host: evacgym.as_policy(act, (0, 0), host=host) for host in (False, True)}
    scenario = evacgym.load_scenario(building("re", [(0, 1, 1, 1)], people={0: 1}), ["threat.kind=none"])
    result = evacgym.compare(scenario, {str(host): each for host, each in policies.items()}, episodes=1, bound=False)
    assert [each.seconds[0] for each in result.outcomes.values()] == [3, 3]


@pytest.mark.slow
def test_evacuees_are_not_scored_where_the_two_engines_serve_doors_differently():
    scenario = evacgym.load_scenario("toy", {"behaviour": {"kind": "nearest-exit", "per": "person", "follow": 0.5}})
    policy = evacgym.as_policy(lambda memory, seen, key: (memory, seen["own"].argmax(1) * 0), env="Evacuees-v0")
    with pytest.raises(evacgym.InputError, match="draws lots"):
        evacgym.compare(scenario, [policy], episodes=2)
