"""After `reseed`, the future is distributed as that of fresh episodes with the same past."""

import copy
from collections import Counter

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy.stats import chi2_contingency

import evacgym
from evacgym.envs import make_batch, make_pure
from evacgym.scenario.world import make_world
from evacgym.sim.batching import select
from tests.envs.test_gymnasium import TOY
from tests.worlds import building

# A corridor with four rooms along it, so that a threat's first moves leave several goals open.
COMB = building(
    "hhrrrre", [(0, 1, 2, 9), (0, 2, 1, 9), (0, 3, 1, 9), (1, 4, 1, 9), (1, 5, 2, 9), (1, 6, 1, 9)], people={2: 1}
)
DOOR = building("re", [(0, 1, 1, 2)], people={0: 3})
DELAYS = {"kind": "delayed", "delays": [0, 2, 3], "weights": [0.3, 0.5, 0.2]}
NO_THREAT = {"threat.kind": "none"}


def assert_futures_are_those_of_fresh_episodes(start, step, reseed, cuts, ahead, count=2048):
    """`step` gives the next state, and a number that tells what happened in that second."""
    keys, new_keys = jax.random.split(jax.random.key(0), (2, count))
    step, states, fresh = jax.jit(jax.vmap(step)), [jax.jit(jax.vmap(start))(keys)], []
    for _ in range(max(cuts) + ahead):
        state, event = step(states[-1])
        states.append(state), fresh.append(event)

    @jax.jit
    def copies_of(states, place):
        return jax.vmap(reseed, (None, 0))(jax.tree.map(lambda rows: rows[place], states), new_keys)

    fresh, compared = np.transpose(fresh), 0
    for cut in cuts:
        for past, _ in Counter(map(tuple, fresh[:, :cut].tolist())).most_common(6):
            alike = np.flatnonzero((fresh[:, :cut] == past).all(axis=1))
            state, events = copies_of(states[cut], alike[0]), []
            for _ in range(ahead):
                state, event = step(state)
                events.append(event)
            futures = fresh[alike, cut : cut + ahead], np.transpose(events)
            tallies = [Counter(map(tuple, rows.tolist())) for rows in futures]
            table = np.array([[tally[future] for tally in tallies] for future in tallies[0] | tallies[1]])
            rare = table.sum(axis=1) * len(alike) / count < 10
            table = np.vstack([table[~rare], table[rare].sum(axis=0)])
            table = table[table.any(axis=1)]
            assert chi2_contingency(table).pvalue > 1e-5, (cut, past)
            compared += len(table) > 1
    assert compared >= len(cuts)


@pytest.mark.parametrize(
    ("threat", "cuts", "ahead"),
    [
        ({"kind": "sweep", "dwell": 1, "spawn": [0, 2]}, range(1, 20), 6),
        ({"kind": "fire", "spread": 0.3, "spawn": [0]}, (1, 2, 4), 2),
    ],
    ids=["sweep", "fire"],
)
@pytest.mark.slow
def test_a_threats_future_is_drawn_again_given_its_past(threat, cuts, ahead):
    layout, tracker, *_ = make_world(evacgym.load_scenario(COMB, {"threat": threat}))

    def seen(track):
        at = track.threat.at
        return at.node * 100 + at.arc if at.nodes is None else (at.nodes << jnp.arange(7)).sum()

    def step(track):
        after = tracker.advance(layout, track)
        return after, seen(track) * 1000 + seen(after)

    def start(key):
        return tracker.start(layout, key)

    def reseed(track, key):
        return tracker.reseed(layout, track, key)

    assert_futures_are_those_of_fresh_episodes(start, step, reseed, cuts, ahead)


@pytest.mark.parametrize(
    "settings",
    [{"behaviour": DELAYS}, {"behaviour": DELAYS | {"per": "person"}, "blocking": {"alpha": 1.0, "blocked_flow": 1}}],
    ids=["crowd", "person"],
)
@pytest.mark.slow
def test_delays_that_have_not_run_out_and_jams_are_drawn_again(settings):
    env = make_pure("Evacuees-v0", evacgym.load_scenario(DOOR, NO_THREAT | settings))

    def step(state):
        state, _ = env.advance(state, jnp.ones(3, int))
        started = env.world.behaviour.delay[state.behaviour[state.cohort]] < state.track.second
        return state, (jnp.append(state.people.inside, started) << jnp.arange(6)).sum()

    assert_futures_are_those_of_fresh_episodes(env.start, step, env.reseed, (0, 1, 2), 4)


def test_the_seed_of_the_reset_does_not_bring_the_real_future_back_however_often_it_is_used():
    fire = {"kind": "fire", "spread": 0.2, "spawn": [2]}
    env = make_pure("Guidance-v0", evacgym.load_scenario(COMB, {"threat": fire}))

    def lit_at(key, again):
        def second(state, _):
            now = select(again, env.reseed(state, key), state).episode
            track = env.world.tracker.advance(env.world.layout, now.track)
            return state._replace(episode=now._replace(track=track)), ~track.threat.at.nodes[0]

        return 1 + jax.lax.scan(second, env.start(key), length=60)[1].sum()

    real, redrawn = jax.jit(jax.vmap(jax.vmap(lit_at, (0, None)), (None, 0)))(
        jax.random.split(jax.random.key(0), 2000), np.array([False, True])
    )
    assert redrawn.mean() == pytest.approx(5, abs=0.4) and abs(np.corrcoef(real, redrawn)[0, 1]) < 0.1


def rest(env, steps=12):
    """Some steps of staying put, and then the start of the next episode."""
    if hasattr(env, "agents"):
        return [env.step({})[0] for _ in range(steps)], [env.reset()[0] for _ in range(3)]
    return [env.step(np.zeros(env.action_space.shape, int))[:3] for _ in range(steps)], [env.reset() for _ in range(3)]


@pytest.mark.parametrize("name", ["Asters-v0", "Evacuee-v0", "Wardens-v0"])
@pytest.mark.slow
def test_copies_play_the_real_future_until_they_are_reseeded(name):
    make = gymnasium.make if name != "Wardens-v0" else lambda *name, **rest: pettingzoo.make("parallel", *name, **rest)
    env = make(f"evacgym/{name}", scenario=TOY)
    env.reset(seed=3)
    copies = [copy.deepcopy(env) for _ in range(8)]
    for each, seed in zip(copies[1:], [0, 0, 1, 2, 3, 4, 5], strict=True):
        each.unwrapped.reseed(seed)
    real, (same, first, again, *others) = rest(env, 19), [rest(each, 19) for each in copies]
    assert data_equivalence(real, same) and data_equivalence(first, again)
    assert not all(data_equivalence(first[0], other[0]) for other in others)
    assert not any(data_equivalence(real[1], other[1]) for other in others)
    with pytest.raises(evacgym.InputError, match="seed is a whole number"):
        env.unwrapped.reseed(None)


def test_a_vector_env_reseeds_as_its_environments_would_alone():
    ours, theirs = (gymnasium.make_vec("evacgym/Asters-v0", 4, mode, scenario=TOY) for mode in (None, "sync"))
    for envs in (ours, theirs):
        envs.reset(seed=0)
        for _ in range(5):
            envs.step(np.zeros(4, int))
    ours.reseed(7)
    for index, env in enumerate(theirs.envs):
        env.unwrapped.reseed(7 + index)
    assert data_equivalence(rest(ours, 40), rest(theirs, 40))


def test_a_batch_keeps_its_present_and_forgets_the_episodes_that_it_drew_ahead():
    batch, stay = make_batch("Asters-v0", 256, evacgym.load_scenario(TOY, {"horizon": 2})), np.zeros(256, int)
    state, _ = batch.reset(jax.random.PRNGKey(0))
    state, now = batch.step(state, stay)
    assert state.slots.spare.ready.any()
    redrawn = batch.reseed(state, 0)
    np.testing.assert_array_equal(redrawn.slots.state.seen_at, now.observation["sighting"][:, 0])
    real, other = (batch.step(each, stay)[1] for each in (state, redrawn))
    both = real.terminated & other.terminated
    assert (real.observation["sighting"] == other.observation["sighting"])[both, 0].mean() == pytest.approx(
        1 / 6, abs=0.08
    )
