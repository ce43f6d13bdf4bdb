import json

import networkx as nx
import numpy as np
import pytest

from evacgym import load_building, to_networkx
from evacgym.analysis.bottlenecks import bottlenecks
from evacgym.solvers import centrality
from tests.grids import drawn
from tests.worlds import building


@pytest.mark.parametrize("name", ["cyclic-school", "generated-train-1"])
def test_both_measures_equal_networkxs_on_the_building_without_its_exits(name, monkeypatch):
    monkeypatch.setattr(centrality, "_BLOCK", 7)
    place = load_building(name)
    graph, inner = place.graph, to_networkx(place)
    inner.remove_nodes_from(graph.ids[each] for each in graph.exits)
    for *_, edge in inner.edges(data=True):
        edge["weight"] = edge["flow"] / edge["time"]
    between = nx.current_flow_betweenness_centrality(inner, weight="weight")
    close = nx.current_flow_closeness_centrality(inner, weight="weight")
    ours = centrality.current_flow(graph)
    assert ours[0] == pytest.approx([between.get(node, 0) for node in graph.ids], abs=1e-9)
    assert ours[1] == pytest.approx([close.get(node, 0) * (len(inner) - 1) for node in graph.ids])


def test_no_current_passes_through_an_exit():
    wings = building("hhhehh", [(node, node + 1, 1, 1) for node in range(5)])
    betweenness, closeness = centrality.current_flow(wings.graph)
    assert betweenness == pytest.approx(np.array([0, 1, 0, 0, 0, 0]) / 6)
    assert closeness == pytest.approx([1 / 3, 1 / 2, 1 / 3, 0, 1 / 4, 1 / 4])


def test_the_door_between_two_rooms_ranks_first():
    ranked = bottlenecks(drawn("E...#... #....... #...#...")).summary(3)
    assert {each["node"] for each in ranked["betweenness"]} == {"f0r2c4", "f0r2c5", "f0r2c6"}
    assert ranked["closeness"][0]["node"] == "f0r2c5"


def test_the_command_ranks_and_draws_an_ordinary_building(cli, tmp_path):
    code, out, _ = cli("bottlenecks", "toy", "--top", 2, "--json", "--plot", tmp_path / "toy.svg")
    assert code == 0
    assert json.loads(out)["betweenness"] == [{"node": node, "score": pytest.approx(2 / 3)} for node in (2, 4)]
    assert "current-flow closeness" in (tmp_path / "toy.svg").read_text()
