import itertools
from collections import Counter

import jax
import numpy as np
import pytest

from evacgym import load_scenario
from evacgym.scenario.world import make_world
from evacgym.sim.threat.danger import unpack
from tests.reference import distance
from tests.worlds import SMALL, building, random_scenario

# Rooms 0, 3 and 4 around halls 1 and 2, with an exit at the end.
WING = building("rhhrre", [(0, 1, 1, 1), (1, 2, 2, 1), (2, 3, 1, 1), (2, 4, 4, 1), (2, 5, 1, 1)], [[1, 2, 5]])


@jax.jit
@jax.vmap
def _scenes(key, world):
    def second(track, _):
        return world.tracker.advance(world.layout, track), (track.threat.at, track.sighting, track.age)

    return jax.lax.scan(second, world.tracker.start(world.layout, key), length=60)[1]


def watch(scenario, episodes=400):
    world = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (episodes, *leaf.shape)), make_world(scenario, SMALL))
    return jax.device_get(_scenes(jax.random.split(jax.random.key(0), episodes), world))


def path(threat, episodes=400):
    return watch(load_scenario(WING, {"threat": threat}), episodes)[0]


def dwells(at, episode, dwell=5):
    return at.node[episode][(at.arc[episode] < 0) & (at.elapsed[episode] == dwell - 1)].tolist()


def assert_frequencies(samples, weights):
    counts, total = Counter(np.asarray(samples).tolist()), sum(weights.values())
    assert set(counts) == set(weights)
    for value, weight in weights.items():
        p = weight / total
        assert abs(counts[value] / len(samples) - p) < 4 * np.sqrt(p * (1 - p) / len(samples))


def test_a_scripted_threat_walks_its_route_and_stays_at_the_end():
    at = path({"kind": "scripted", "route": [5, 2, 2, 2, 1, 0]}, 1)
    assert at.node[0, :9].tolist() == [5, 2, 2, 2, 2, 1, 0, 0, 0]
    assert at.arc[0, :9].tolist() == [9, -1, -1, 3, 3, 1, -1, -1, -1]
    assert at.elapsed[0, :9].tolist() == [0, 0, 1, 0, 1, 0, 0, 1, 2]
    assert at.previous[0, :9].tolist() == [-1, 5, 5, 5, 5, 2, 1, 1, 1]


def test_a_sweep_draws_rooms_by_inverse_square_time_and_visits_each_once_a_round():
    at = path({"kind": "sweep", "spawn": [1]})
    tours = [dwells(at, episode) for episode in range(400)]
    assert_frequencies([tour[0] for tour in tours], {0: 1, 3: 1 / 9, 4: 1 / 36})
    assert_frequencies([tour[1] for tour in tours if tour[0] == 0], {3: 1 / 16, 4: 1 / 49})
    assert all(sorted(tour[:3]) == [0, 3, 4] == sorted(tour[2:5]) for tour in tours)


def test_a_sweep_goes_first_to_its_first_target_and_leaves_the_room_it_spawned_in():
    at = path({"kind": "sweep", "spawn": [0], "first_target": 4})
    assert (at.arc[:, 0] == 0).all()
    assert {tuple(dwells(at, episode)[:2]) for episode in range(400)} == {(4, 3)}


@pytest.mark.parametrize("seed", range(12))
def test_a_sweep_takes_shortest_routes_and_neither_it_nor_a_patrol_enters_an_exit(seed):
    scenario = random_scenario(seed, "sweep", **{"threat.dwell": 2, "horizon": 60})
    at = watch(scenario)[0]
    for episode in range(5):
        stops = np.flatnonzero((at.arc[episode] < 0) & (at.elapsed[episode] == 1))
        for before, after in itertools.pairwise(stops):
            ends = at.node[episode, [before, after]].tolist()
            assert after - before - 2 == distance(scenario.building, *ends, "time")
    graph = scenario.building.graph
    for each in (at, watch(random_scenario(seed, "patrol"))[0]):
        assert not graph.is_exit[graph.head[each.arc[each.arc >= 0]]].any()


def test_a_random_walk_stays_or_takes_any_edge_alike_exits_included():
    assert_frequencies(path({"kind": "random-walk", "spawn": [2]}).arc[:, 0], {-1: 1, 3: 1, 4: 1, 6: 1, 8: 1})


def test_a_patrol_goes_on_turns_at_dead_ends_and_dwells_in_rooms_it_walks_into():
    at = path({"kind": "patrol", "spawn": [0], "dwell": 3})
    assert (at.node[:, :4] == [0, 1, 1, 2]).all()
    assert_frequencies(at.arc[:, 3], {4: 1, 6: 1})
    assert (at.arc[at.arc[:, 3] == 4, 4:8] == [-1, -1, -1, 5]).all()


def test_a_patrol_with_no_edge_to_take_stays_for_good():
    at = watch(load_scenario(building("he", [(0, 1, 2, 1)]), {"threat": {"kind": "patrol", "spawn": [1]}}))[0]
    assert (at.node[:, 2:] == 0).all() and (at.arc[:, 2:] == -1).all()


def test_the_spawn_is_drawn_from_all_nodes_by_default():
    assert_frequencies(path({"kind": "patrol"}).node[:, 0], dict.fromkeys(range(6), 1))


def test_a_static_threat_is_deadly_in_sight_and_reach_of_each_of_its_nodes():
    harm = make_world(
        load_scenario(WING, {"threat": {"kind": "static", "nodes": [1, 4], "reach": 1}})
    ).tracker.threat.harm
    assert np.flatnonzero(unpack(harm.seen, 6)).tolist() == [1, 2, 4, 5]
    assert np.flatnonzero(unpack(harm.deadly, 6)).tolist() == [1, 2, 4]


@pytest.mark.parametrize("sightings", [{"every": 7}, {"cameras": [5]}, {"cameras": []}, {"every": 9, "cameras": [0]}])
def test_sightings_come_at_second_zero_and_then_by_the_clock_or_a_camera(sightings):
    at, sighting, age = watch(load_scenario(WING, {"threat.kind": "patrol", "sightings": sightings}))
    covered = {5: [1, 2, 5], 0: [0]}.get(next(iter(sightings.get("cameras", [])), None), [])
    seconds = np.arange(60)
    sighted = (seconds % sightings.get("every", 1000) == 0) | np.isin(at.node, covered)
    latest = np.maximum.accumulate(np.where(sighted, seconds, 0), axis=1)
    np.testing.assert_array_equal(age, seconds - latest)
    for shown, true in zip(sighting[:4], at[:4], strict=True):
        np.testing.assert_array_equal(shown, np.take_along_axis(true, latest, axis=1))
