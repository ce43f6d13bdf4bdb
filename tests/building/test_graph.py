import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evacgym
from tests.reference import distance, sees
from tests.worlds import building, random_building

seeds = st.integers(0, 10**6)


@given(seeds)
def test_distances_never_pass_through_an_exit(seed):
    place = random_building(seed)
    nodes = range(place.graph.nodes)
    expected = [[distance(place, start, end, "time") for end in nodes] for start in nodes]
    np.testing.assert_array_equal(place.graph.all_distances(place.graph.walk()), expected)
    assert place.graph.sight.toarray().tolist() == [[sees(place, one, other) for other in nodes] for one in nodes]


@given(seeds)
def test_a_building_comes_back_whole_from_networkx(seed):
    place = random_building(seed)
    assert evacgym.from_networkx(evacgym.to_networkx(place)) == place


@pytest.mark.parametrize("ending", ["yaml", "json"])
def test_a_building_comes_back_whole_from_its_file(tmp_path, ending):
    school = evacgym.load_building("cyclic-school")
    evacgym.save_building(school, tmp_path / f"school.{ending}")
    assert evacgym.load_building(tmp_path / f"school.{ending}") == school


def test_a_graph_without_kinds_is_refused_for_want_of_an_exit():
    with pytest.raises(evacgym.InputError, match="has no exit"):
        evacgym.from_networkx(nx.path_graph(3))


def test_without_a_sight_key_straight_runs_of_halls_see_each_other_or_else_neighbours_do():
    edges = [(0, 1, 1, 1), (2, 1, 1, 1), (2, 3, 1, 1), (3, 4, 1, 1), (0, 5, 1, 1)]
    bent = building(
        "hhhher", edges, None, x=dict(enumerate([0, 5, 9, 9, 9, -4])), y=dict(enumerate([0, 0, 0, 5, 9, 0]))
    )
    pairs = lambda place: {(a, b) for a, b in zip(*place.graph.sight.nonzero(), strict=True) if a < b}  # noqa: E731
    assert pairs(bent) == {(0, 1), (0, 2), (1, 2), (2, 3)}
    assert pairs(building("hhhher", edges, None)) == {(0, 1), (1, 2), (2, 3)}


def test_a_walk_is_rounded_up_in_whole_numbers():
    assert building("re", [(0, 1, 2.1, 1)]).graph.walk(0.3).tolist() == [7, 7]  # in floats, 2.1 / 0.3 is over 7


@pytest.mark.parametrize(("name", "rooms", "everywhere"), [("acyclic-school", 330, 510), ("cyclic-school", 156, 272)])
def test_the_schools_hold_the_papers_crowds(name, rooms, everywhere):
    assert evacgym.load_scenario(name).people.sum() == rooms
    assert evacgym.load_scenario(name, ["crowd.start=rooms-and-halls"]).people.sum() == everywhere
