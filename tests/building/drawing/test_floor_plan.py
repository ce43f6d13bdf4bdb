import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import ImageColor
from scipy.spatial.distance import pdist

from evacgym import Building, generate_building, load_building
from evacgym.building.drawing.floor_plan import plan_of
from evacgym.building.drawing.frame import frame
from evacgym.draw.colours import PEOPLE, SIGHT, THREAT
from tests.worlds import building, random_building


def unplaced(source, keep=0):
    data = source.to_dict()
    for node in data["nodes"][keep:]:
        del node["x"], node["y"]
    return Building.parse(data, "test")


def positions(plan):
    return plan_of(plan.graph).points


def pixels(image, colour):
    return np.argwhere((image == ImageColor.getrgb(colour)).all(axis=-1))


def test_a_buildings_own_positions_keep_their_shape():
    toy = load_building("toy")
    assert pdist(positions(toy)) * 36 == pytest.approx(pdist([(node.x, node.y) for node in toy.nodes]))


def test_floors_do_not_overlap():
    tower = generate_building(1, floors=2, nodes=60)
    points, upper = positions(tower), np.array([node.floor == 1 for node in tower.nodes])
    assert points[~upper, 0].max() < points[upper, 0].min() or points[~upper, 1].min() > points[upper, 1].max()


@pytest.mark.parametrize("keep", [0, 18])
def test_a_layout_keeps_nodes_apart_and_neighbours_near(keep):
    school = unplaced(load_building("acyclic-school"), keep)
    points, graph = positions(school), school.graph
    assert pdist(points).min() > 0.005
    assert np.linalg.norm(points[graph.tail] - points[graph.head], axis=1).mean() < pdist(points).mean() / 4


@given(st.integers(0, 1000))
def test_any_building_has_distinct_positions(seed):
    assert pdist(positions(random_building(seed))).min() > 0


def test_separate_wings_are_both_drawn():
    assert pdist(positions(building("rere", [(0, 1, 1, 1), (2, 3, 1, 1)]))).min() > 0.1


def test_a_frame_shows_the_crowd_the_threat_and_its_sight_where_they_are():
    toy = load_building("toy")
    image = frame(toy.graph, [0, 0, 9, 0, 0, 0], threat=3, seen=np.arange(6) == 5, size=(300, 200))
    assert (image.shape, image.dtype) == ((200, 300, 3), np.uint8)
    crowd, threat, sight = (pixels(image, colour).mean(axis=0) for colour in (PEOPLE, THREAT, SIGHT))
    assert crowd[1] < threat[1] < sight[1] and crowd[0] < threat[0] == pytest.approx(sight[0], abs=2)
    assert not pixels(frame(toy.graph, np.zeros(6, int), threat=-1), THREAT).size
