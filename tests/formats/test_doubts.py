import json

import pytest

GRAPHML = '<graphml><graph><node id="Room"/><node id="Exit"/>{}</graph></graphml>'
EDGE = '<edge source="Room" target="Exit"/>'
LINK = {"source": "Room", "target": "Exit"}
LABEL = '<data key="d"><PolyLineEdge><EdgeLabel>12</EdgeLabel></PolyLineEdge></data>'
LABELLED = GRAPHML.format(EDGE.replace("/>", f">{LABEL}</edge>")).replace("<graph>", '<key id="d"/><graph>')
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
    ],
    ids=range(13),
)
def test_what_may_change_a_walk_is_told(check, name, content, words):
    assert words in " ".join(check(name, content).assumed)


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
