import networkx as nx
import numpy as np
import pytest

from evacgym import load_scenario, to_networkx
from evacgym.automaton.coarse import coarsen
from evacgym.automaton.field import destinations
from tests.grids import drawn


def test_the_museum_is_of_the_papers_size():
    museum = load_scenario("museum")
    assert museum.building.graph.nodes == pytest.approx(9500, rel=0.01)
    assert coarsen(museum.building).building.graph.nodes == pytest.approx(670, rel=0.03)
    assert (museum.people.sum(), len(museum.threat.nodes), museum.horizon / museum.cells.cycle) == (500, 2, 20)
    assert {node.floor for node in museum.building.nodes} == {0, 1, 2}


@pytest.mark.parametrize("seed", range(8))
def test_zones_are_connected_and_touch_exactly_where_their_cells_do(seed):
    rng = np.random.default_rng(seed)
    rows = ["E........", *("".join(rng.choice(list("...#"), 9)) for _ in range(9))]
    place = drawn(" ".join(["E########", rows[0].replace("E", "."), *rows[1:]])).building
    coarse, graph, whole = coarsen(place, 3), place.graph, to_networkx(place)
    zones = coarse.building.graph
    for zone in range(zones.nodes):
        members = [graph.ids[cell] for cell in np.flatnonzero(coarse.zone == zone)]
        assert nx.is_connected(whole.subgraph(members)) and zones.ids[zone] in members
        assert len(members) == coarse.building.nodes[zone].capacity <= 9
    touching = {(a, b) for a, b in zip(coarse.zone[graph.tail], coarse.zone[graph.head], strict=True) if a != b}
    assert touching == set(zip(zones.tail, zones.head, strict=True))

    # From any cell of its zone, following an arc's headway leads into the zone at its end.
    to, headway = destinations(graph), coarse.headway.toarray().reshape(*graph.arcs.shape, -1)
    for arc, (tail, head) in enumerate(zip(zones.tail, zones.head, strict=True)):
        cells = np.flatnonzero(coarse.zone == tail)
        for _ in range(9):
            cells = to[cells, headway[cells, :, arc].argmax(axis=1)]
        assert (coarse.zone[cells] == head).all()


def test_closed_cells_and_those_behind_them_are_in_no_zone():
    coarse = coarsen(drawn("E......").building, 2, closed=np.arange(7) == 4)
    assert coarse.zone.tolist() == [0, 1, 2, 2, -1, -1, -1]
    assert coarse.tally(np.array([2, 3, 6])).tolist() == [0, 0, 2]
