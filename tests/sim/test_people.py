import jax
import jax.numpy as jnp
import numpy as np
import pytest

from evacgym.building.graph import allowance
from evacgym.scenario.world import make_world
from evacgym.sim import episode
from evacgym.sim import people as engine
from evacgym.sim.layout import pad
from tests.reference import Reference
from tests.sim.test_crowd import random_requests, reset, step
from tests.worlds import SMALL, random_scenario

MOST = 72


def place(scenario, speeds):
    nodes = np.arange(len(scenario.people)).repeat(scenario.people)
    speeds = np.rint(np.broadcast_to(speeds, nodes.shape) * 1000).astype(int)
    return engine.place(pad(nodes, MOST, fill=-1), pad(speeds, MOST, fill=1))


@jax.jit
def step_people(world, track, people, requests, lot):
    layout = world.layout
    asked = engine.assign(layout, people, people.standing, requests[:, None], jnp.zeros_like(lot), lot)
    entering = allowance(layout.flow[::2], track.second)
    people = engine.step(layout, people, asked, entering, world.tracker.danger(track), track.second, lot)
    return people, engine.count(people, world.crowd)


@pytest.mark.parametrize("seed", range(15))
def test_both_engines_give_the_same_counts_whoever_wins_the_lot(seed):
    scenario, rng = random_scenario(seed, **{"threat.reach": 0}), np.random.default_rng(seed)
    world = make_world(scenario, SMALL)
    state, people = reset(world, jax.random.key(seed)), place(scenario, scenario.crowd.speed)
    for _ in range(25):
        requests = random_requests(rng)
        people, counted = step_people(world, state.track, people, requests, rng.permutation(MOST).astype(np.int32))
        state = step(world, state, requests)
        jax.tree.map(np.testing.assert_array_equal, counted, state.crowd)
    assert episode.inside(world, state.crowd) < scenario.people.sum()


@pytest.mark.parametrize("seed", range(15))
def test_people_of_mixed_speeds_follow_the_plain_rules_one_by_one(seed):
    scenario, rng = random_scenario(seed, **{"threat.reach": 0}), np.random.default_rng(seed)
    speeds = rng.choice([0.5, 0.75, 1.0, 2.0], scenario.people.sum())
    world, people, plain = make_world(scenario, SMALL), place(scenario, speeds), Reference(scenario, speeds.tolist())
    state = reset(world, jax.random.key(seed))
    for _ in range(25):
        requests, threat = random_requests(rng), jax.device_get(state.track.threat.at)
        plain.step(plain.assign(requests), [int(threat.node)], threat.arc // 2)
        people = jax.device_get(step_people(world, state.track, people, requests, np.arange(MOST, dtype=np.int32))[0])
        state = step(world, state, requests)
        ours = zip(people.node, people.arc, np.array(["inside", "escaped", "casualty", ""])[people.fate], strict=True)
        assert list(ours)[: len(speeds)] == [(p.node, -1 if p.arc is None else p.arc, p.fate) for p in plain.people]
