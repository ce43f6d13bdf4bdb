import json

import pytest

from evacgym import InputError

GRAPHML = '<graphml><graph><node id="Room"/><node id="Exit"/>{}</graph></graphml>'
EDGE = '<edge source="Room" target="Exit"/>'
LINK = {"source": "Room", "target": "Exit"}
LABEL = '<data key="d"><PolyLineEdge><EdgeLabel>12</EdgeLabel></PolyLineEdge></data>'
LABELLED = GRAPHML.format(EDGE.replace("/>", f">{LABEL}</edge>")).replace("<graph>", '<key id="d"/><graph>')
HYPHENS = {"nodes": [{"id": "Room", "floor": "Floor-1"}, {"id": "Exit", "floor": "L-1"}], "edges": [LINK]}
STOREY = {"nodes": [{"id": "Room", "ifc_type": "IfcBuildingStorey"}, {"id": "Exit"}], "edges": [LINK]}


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.graphml", GRAPHML.format(EDGE.replace("/>", ' directed="true"/>')), "marks 1 edge as directed"),
        ("a.csv", "Source,Target,Type\nRoom,Exit,Directed", "marks 1 edge as directed"),
        ("a.json", json.dumps({"edges": [LINK | {"bidirectional": False}]}), "marks 1 edge as directed"),
        ("a.csv", "from,to\nRoom,Hall\nHall,Room\nHall,Exit", "only one direction: 'Hall – Exit'"),
        ("a.csv", "from,to,type\nRoom,Exit,adjacent\nGround,Room,contains", "'type': 'adjacent', 'contains'"),
        ("a.csv", "from,to,locked\nRoom,Exit,yes\nLab,Room,no", "whatever its 'locked'"),
        ("a.json", json.dumps(STOREY), "walk through 1 node whose 'ifc_type' is like 'IfcBuildingStorey'"),
        ("a.graphml", GRAPHML.format(f'<node id="Floor 2"><graph/></node>{EDGE}'), "give no floors: 'Floor 2'"),
        ("a.graphml", LABELLED, "numbers under 'label' are no times"),
        ("a.csv", "from,to,Meter\nRoom,Exit,12", "numbers under 'Meter' are no times"),
        ("a.csv", "from,to,length,unit\nRoom,Exit,12,ft", "though 'unit' says 'ft'"),
        ("a.json", json.dumps({"units": "feet", "edges": [LINK]}), "though 'units' says 'feet'"),
        ("a.csv", "from,to\nLab,Lab entrance\nLab entrance,Hall\nHall,Exit", "between other nodes: 'Lab entrance'"),
        ("a.csv", "All in feet\nfrom,to,length\nRoom,Exit,12", "'length' is in metres; if not"),
        ("a.csv", "from,to,capacity\nRoom,Exit,120", "'capacity' is in people a second; if not"),
        ("a.json", json.dumps({"meta": {"units": "ft"}, "edges": [LINK | {"width": 3}]}), "'width' is in metres"),
        ("a.json", json.dumps(HYPHENS), "'Floor-1', 'L-1' as 1, -1"),
        ("a.gml", 'graph [ edge [ source "Room" target "Exit" data [ length 12 ] ] ]', "brackets of 'data'"),
    ],
    ids=range(18),
)
def test_what_may_change_a_walk_is_told(check, name, content, words):
    assert words in " ".join(check(name, content).assumed)


@pytest.mark.parametrize(
    ("content", "overrides"),
    [
        ("from,to,time,flow\nRoom,Exit,3,2", []),
        ("from,to,length (m),width\nRoom,Exit,3,90 cm", []),
        ("from,to,length\nRoom,Exit,30", ["building.scale=0.1"]),
    ],
)
def test_a_unit_that_is_known_raises_no_doubt(check, content, overrides):
    assert "if not" not in " ".join(check("a.csv", content, *overrides).assumed)


@pytest.mark.parametrize("typed", ["Cafe\u0301 1", "Café\xa01", " CAFÉ 1"])
def test_an_edge_of_a_graph_may_spell_its_end_otherwise(check, typed):
    checked = check("a.json", json.dumps({"nodes": ["Café 1", "Exit"], "edges": [[typed, "Exit"]]}))
    assert checked.scenario.building.edges[0].source == "Café 1"
    assert "other spellings" in " ".join(checked.assumed)


def test_an_empty_floor_among_others_is_told(check, tmp_path):
    (tmp_path / "nodes.csv").write_text("id,floor\nLab,2\nGym,\nExit,0\n")
    checked = check("edges.csv", "from,to\nLab,Gym\nGym,Exit\n")
    assert "an empty floor is floor 0, for 1 node" in " ".join(checked.assumed)


@pytest.mark.parametrize("mark", [True, 1, "true", "Yes"])
def test_a_node_marked_as_an_exit_is_one(check, mark):
    nodes = [{"id": "A", "is_exit": 0}, {"id": "B", "is_exit": mark}]
    checked = check("a.json", json.dumps({"nodes": nodes, "edges": [["A", "B"]]}))
    assert [node.kind for node in checked.scenario.building.nodes] == ["room", "exit"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.graphml", f"```xml\n{GRAPHML.format(EDGE)}\n```", "line 1 is a Markdown fence"),
        ("a.gml", f"```xml\n{GRAPHML.format(EDGE)}\n```", "line 1 is a Markdown fence"),
        ("a.gml", "Here it is:\n```\ngraph [ ]\n```", "line 2 is a Markdown fence"),
        ("a.txt", "```text\n###\nE.#\n###\n```", "line 1 is a Markdown fence"),
        ("a.csv", ",Room,Hall,Exit\nRoom,0,5,0\nHall,5,0,7\nExit,0,7,0", "adjacency matrix"),
        ("a.txt", "0 5 0\n5 0 7\n0 7 0", "adjacency matrix"),
        ("a.csv", "from,to,length\nRoom,Exit,12000", "a walk of 12,000 m .* building.scale=0.001"),
    ],
    ids=range(7),
)
def test_a_refusal_names_its_cause(check, name, content, cause):
    with pytest.raises(InputError, match=cause):
        check(name, content)


def test_a_file_that_leaves_no_doubt_raises_none(check):
    checked = check("a.csv", "Id,Source,Target,Type,unit\n0,Room,Exit A,Undirected,m\n1,Lab,Exit A,Undirected,m")
    assert not any(words in " ".join(checked.assumed) for words in ("though", "whatever", "numbers under"))


@pytest.mark.parametrize(
    ("kind", "overrides", "is_told"),
    [("entrance", [], True), ("exit", [], False), ("entrance", ["building.exits=top"], False)],
)
def test_an_upstairs_exit_is_told_where_it_is_a_guess(check, tmp_path, kind, overrides, is_told):
    (tmp_path / "nodes.csv").write_text(f"id,floor,type\nlab,2,room\ntop,2,{kind}\nfront,G,entrance\n")
    notes = " ".join(check("edges.csv", "from,to\nlab,top\nlab,front\n", *overrides).assumed)
    assert ("top on floor 2" in notes) == is_told
    assert "front" not in notes.replace("– front", "")
