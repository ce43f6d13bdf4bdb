import itertools
import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evacgym
from evacgym.analysis.cameras import betweenness, place_cameras
from tests.worlds import building, random_building


def test_the_school_gets_the_papers_four_cameras(cli):
    assert json.loads(cli("cameras", "acyclic-school", "--json")[1]) == {"cameras": [6, 8, 14, 51]}
    assert "6, 8, 14, 51" in cli("cameras", "acyclic-school")[1]


def test_a_lone_room_needs_none():
    assert place_cameras(building("re", [(0, 1, 1, 1)])) == []


@given(st.integers(0, 10**6))
def test_betweenness_counts_the_shortest_routes_that_pass_no_exit(seed):
    plan = random_building(seed)
    graph, counted = plan.graph, np.zeros(len(plan.nodes))
    network = nx.Graph([(edge.source, edge.target) for edge in plan.edges])
    for ends in itertools.combinations(range(graph.nodes), 2):
        inside = network.subgraph({*np.flatnonzero(~graph.is_exit).tolist(), *ends})
        routes = list(nx.all_shortest_paths(inside, *ends)) if nx.has_path(inside, *ends) else []
        for route in routes:
            counted[route[1:-1]] += 1 / len(routes)
    assert betweenness(graph) == pytest.approx(counted, abs=1e-5)

    cameras, sight = place_cameras(plan), graph.sight.toarray()
    assert sight[cameras].any(axis=0)[counted > 0].all()
    assert not any(sight[pair] for pair in itertools.combinations(cameras, 2))


def test_the_hospital_is_numbered_as_in_the_paper_and_only_stairs_join_its_floors():
    hospital = evacgym.load_scenario("hospital").building
    assert [node.id for node in hospital.nodes] == list(range(1, 83))
    assert [node.kind for node in hospital.nodes] == ["hall"] * 31 + ["room"] * 39 + ["stair"] * 7 + ["exit"] * 5
    ends = [(hospital.nodes[edge.source - 1], hospital.nodes[edge.target - 1]) for edge in hospital.edges]
    assert [(a.kind, b.kind) for a, b in ends if a.floor != b.floor] == [("stair", "stair")] * 3
