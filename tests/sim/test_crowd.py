import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evacgym
from evacgym.building.graph import allowance
from evacgym.scenario.world import make_world
from evacgym.sim import crowd as engine
from evacgym.sim import episode
from tests.reference import Reference
from tests.worlds import SMALL, building, random_scenario

reset, step = jax.jit(episode.reset), jax.jit(episode.step)


def random_requests(rng):
    """Some for more people than are there, and some negative."""
    return rng.integers(-1, 5, SMALL.arcs, dtype=np.int32) * (rng.random(SMALL.arcs) < 0.5)


@pytest.mark.parametrize("kind", ["patrol", "none"])
def test_the_engine_equals_a_person_by_person_reading_of_the_rules(kind):
    refused = oncoming = casualties = 0
    for seed in range(40):
        scenario, rng = random_scenario(seed, kind), np.random.default_rng(seed)
        world, plain, graph = make_world(scenario, SMALL), Reference(scenario), scenario.building.graph
        state = reset(world, jax.random.key(seed))
        for _ in range(scenario.horizon):
            requests, threat = random_requests(rng), jax.device_get(state.track.threat.at)
            plain.step(plain.assign(requests), [int(threat.node)] * (kind != "none"), threat.arc // 2)
            state = step(world, state, requests)
            crowd = jax.device_get(state.crowd)
            standing, walking = crowd.standing[: graph.nodes, 0], crowd.walking.sum((0, 2))
            assert standing.tolist() == [len(plain.standing(node)) for node in range(graph.nodes)]
            assert walking.tolist() == [len(plain.on(arc)) for arc in range(SMALL.arcs)]
            totals = plain.count("casualty"), plain.count("escaped"), plain.exposure
            assert (crowd.casualties, crowd.escaped, crowd.exposure) == totals
            assert crowd.casualties + crowd.escaped + crowd.standing.sum() + walking.sum() == scenario.people.sum()
            assert (standing <= graph.capacity).all()
        refused, oncoming = refused + plain.refused_at_a_node, oncoming + plain.met_oncoming
        casualties += plain.count("casualty")
    assert refused > 50 and oncoming > 20 and (casualties > 100) == (kind != "none")


def test_a_batch_gives_what_its_episodes_give_alone_whether_or_not_they_share_a_building():
    worlds = [make_world(random_scenario(seed), SMALL) for seed in (3, 3, 3, 4, 5, 6)]
    rng, keys = np.random.default_rng(0), jax.random.split(jax.random.key(0), 6)
    requests = np.array([[random_requests(rng) for _ in range(12)] for _ in worlds])

    def play(world, key, requests):
        second = lambda state, asked: (episode.step(world, state, asked), None)  # noqa: E731
        return jax.lax.scan(second, episode.reset(world, key), requests)[0].crowd

    stack = lambda trees: jax.tree.map(lambda *leaves: np.stack(leaves), *trees)  # noqa: E731
    alone = [jax.jit(play)(*each) for each in zip(worlds, keys, requests, strict=True)]
    shared = jax.jit(jax.vmap(play, (None, 0, 0)))(worlds[0], keys[:3], requests[:3])
    jax.tree.map(np.testing.assert_array_equal, shared, stack(alone[:3]))
    jax.tree.map(np.testing.assert_array_equal, jax.jit(jax.vmap(play))(stack(worlds), keys, requests), stack(alone))


@pytest.mark.parametrize("people", [3276, 3277, 40_000])
def test_counts_are_held_in_16_bits_only_where_that_changes_nothing(people):
    edges = [(0, door, 1 + door % 2, 50_000) for door in range(1, 10)]
    star = building("hhhhhhhhhe", edges, people={0: people}, capacity={1: 5, 2: 100_000})
    wide = make_world(evacgym.load_scenario(star, {"threat": {"kind": "patrol", "spawn": [3]}}), SMALL)
    narrow = episode.compact(wide)
    assert (narrow.crowd.standing.dtype == jnp.int16) == (people == 3276)
    rng, states = np.random.default_rng(0), [reset(world, jax.random.key(0)) for world in (wide, narrow)]
    for _ in range(12):
        requests = rng.choice(np.array([0, 300, 70_000], np.int32), SMALL.arcs)
        states = [step(world, state, requests) for world, state in zip((wide, narrow), states, strict=True)]
        jax.tree.map(np.testing.assert_array_equal, states[0].crowd, states[1].crowd)
    assert states[0].crowd.casualties > 0


def test_cohorts_share_doors_and_rooms_as_one_crowd_would():
    world = make_world(random_scenario(7), SMALL)
    rng, whole = np.random.default_rng(1), reset(world, jax.random.key(1))
    people = np.asarray(world.crowd.standing)
    split = whole._replace(crowd=engine.gather(jnp.hstack([people // 2, people - people // 2]), SMALL.arcs, SMALL.walk))
    for _ in range(15):
        asked = engine.cap_requests(world.layout, split.crowd.standing, np.stack([random_requests(rng)] * 2, axis=1))
        whole, split = step(world, whole, asked.sum(1)), step(world, split, asked)
        jax.tree.map(np.testing.assert_array_equal, episode.observe(split), episode.observe(whole))
    assert split.crowd[2:] == whole.crowd[2:]


@given(st.integers(1, 500_000_000), st.integers(-3600, 3600))
def test_the_allowance_is_exact_for_any_flow(flow, second):
    assert allowance(jnp.int32(flow), jnp.int32(second)) == (second + 1) * flow // 1000 - second * flow // 1000


def test_a_slow_door_lets_one_through_every_other_second():
    corridor = building("re", [(0, 1, 3, 0.5)], people={0: 3})
    record = evacgym.trace(evacgym.load_scenario(corridor, ["threat.kind=none"]), "nearest-exit")
    assert record.escaped[0].tolist() == [0, 0, 0, 0, 1, 1, 2, 2, 3]
