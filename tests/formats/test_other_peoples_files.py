import json
import shlex

import networkx as nx
import numpy as np
import pytest
from PIL import Image, ImageDraw

import evacgym
from evacgym import InputError
from tests.exports import workbook


def edges(checked):
    return [(edge.source, edge.target, edge.time, edge.flow) for edge in checked.scenario.building.edges]


def advice(error):
    program, command, file, *overrides = shlex.split(str(error.value).splitlines()[-1])
    assert (program, command) == ("evacgym", "check")
    return evacgym.check(file, overrides)


WING = [("Room", "Hall", 4, 2), ("Hall", "Exit", 6, 4)]
LINKS = [{"from": "Room", "to": "Hall", "time": 4}, {"from": "Hall", "to": "Exit", "time": 6}]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "Room,Hall,4\nHall,Exit,6\n"),
        ("a.csv", "```csv\nRoom,Hall,4\nHall,Exit,6\n```\n"),
        ("a.csv", "```csv\nfrom,to,time\nRoom,Hall,4\nHall,Exit,6\n```\n"),
        ("a.txt", "% from one to another\nRoom  Hall 4\n\nHall Exit 6.0\n"),
        ("a.txt", "# source target time\nRoom Hall 4\nHall Exit 6\n"),
        ("a.edgelist", "Room Hall {'weight': 4}\nHall Exit {'weight': 6}\n"),
        ("a.json", json.dumps({"nodes": [{"id": "Room"}, {"id": "Hall"}, {"id": "Exit"}], "edges": LINKS})),
        ("a.json", json.dumps({"elements": {"edges": [{"data": link} for link in LINKS]}})),
        ("a.json", json.dumps(nx.adjacency_data(nx.Graph([(a, b, {"time": t}) for a, b, t, _ in WING])))),
        ("a.yaml", "nodes: {Room: room, Hall: {type: door}, Exit: [0, 1]}\nedges: [[Room, Hall, 4], [Hall, Exit, 6]]"),
    ],
)
def test_a_plain_list_loads_as_it_is(check, name, content):
    assert edges(check(name, content)) == WING


def test_every_fault_is_named_at_once_with_a_command_that_loads_the_file(check, tmp_path):
    nodes = "id,kind,floor,people\na,CONF,F1,3\nb,XQ,Mezz,\nc,door,L2,\nd,Elevator,B1,\ne,room,0,7\nf,hall,0,\n"
    (tmp_path / "my plan-nodes.csv").write_text(nodes)
    with pytest.raises(InputError) as error:
        check("my plan.csv", "von,nach,length,width\na,b,0,90\nb,c,6,90\nb,c,12,90\nc,d,6,90\ne,f,6,90\nd,d,1,90\n")
    for words in ("two ends", "very wide", "unknown kind 'XQ'", "floor 'Mezz'", "no exit", "repeated", "no route"):
        assert words in str(error.value)
    assert advice(error).scenario.building.graph.exits.size == 1

    settings = "columns={source: von, target: nach, width (cm): width}", "kinds.XQ=hall", "floors.Mezz=1", "exits=d"
    checked = evacgym.check("my plan.csv", [f"building.{each}" for each in (*settings, "merge=true", "connected=true")])
    kept = [(node.kind, node.floor) for node in checked.scenario.building.nodes]
    assert kept == [("room", 1), ("hall", 1), ("hall", 2), ("exit", -1)]
    assert edges(checked) == [("a", "b", 1, 1.17), ("b", "c", 5, 2.34), ("c", "d", 5, 1.17)]
    assert "2 nodes with no route to an exit, and 7 people there" in str(checked)


def test_a_setting_that_matches_nothing_is_not_ignored(check):
    text = "from,to\nRoom,Exit\n"
    for setting, message in (("columns.time=Zeit", "no column 'Zeit'"), ("exits=Rom", "unknown node 'Rom'")):
        with pytest.raises(InputError, match=message):
            check("a.csv", text, f"building.{setting}")
    for setting in ("kinds.x=room", "floors.x=1", "scale=2", "boundary=0.3"):
        with pytest.warns(UserWarning, match="has no effect"):
            check("a.csv", text, f"building.{setting}")


@pytest.mark.parametrize(
    ("header", "overrides", "time"),
    [("x (m),y (m)", [], 100), ("x,y", [], 3), ("x,y", ["building.scale=0.5"], 50), ("x (cm),y (cm)", [], 1)],
)
def test_positions_give_times_once_their_unit_is_known(check, tmp_path, header, overrides, time):
    (tmp_path / "rooms.csv").write_text(f"id,{header}\nRoom,0,0\nCorridor,3,0\nExit,123,0\n")
    checked = check("a.csv", "from,to\nRoom,Corridor\nCorridor,Exit\n", *overrides, nodes="rooms.csv")
    assert edges(checked)[1][2] == time and ("no unit" in str(checked)) == (time == 3)


@pytest.mark.parametrize(("boundary", "flow"), [(0, 1.3), (0.3, 0.91)])
def test_a_door_with_a_width_limits_the_flow_and_a_drill_tells_its_time(check, boundary, flow):
    nodes = [{"id": "Room", "people": 100, "width": 0.5}, {"id": 1, "kind": "door", "width": 1}, {"id": "Exit"}]
    text = json.dumps({"nodes": nodes, "edges": [["Room", 1, 1], [1, "Exit", 1]]})
    checked = check("a.json", text, f"building.boundary={boundary}", "threat.kind=none")
    assert [edge[3] for edge in edges(checked)] == [flow, flow]
    result = evacgym.compare(checked.scenario, ["nearest-exit", "shelter"], episodes=2, bound=False)
    seconds = result.outcomes["nearest-exit"].seconds[0]
    assert 0 <= seconds - 100 / flow < 3 and f"{seconds:.1f}" in str(result) and "not clear" in str(result)


def test_indoorgml_gives_its_dual_graph(check):
    places = {"a": "0 0 0", "b": "12 0 0", "c": "12 4 3"}
    point = '<State g:id="{}"><g:name>{}</g:name><geometry><g:Point><g:pos>{}</g:pos></g:Point></geometry></State>'
    states = "".join(point.format(name, f"00{at}", places[name]) for at, name in enumerate(places))
    link = '<Transition><weight>1</weight><connects x:href="#{}"/><connects x:href="#{}"/></Transition>'
    links = "".join(link.format(*pair) for pair in ("ab", "ba", "bc"))
    text = f'<IndoorFeatures xmlns:g="urn:g" xmlns:x="urn:x"><SpaceLayer>{states}{links}</SpaceLayer></IndoorFeatures>'
    checked = check("a.gml", text, "building.exits=000")
    assert edges(checked) == [("000", "001", 10, 2), ("001", "002", 4.167, 2)]
    assert [node.floor for node in checked.scenario.building.nodes] == [0, 0, 1]


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_an_encoding_serves_a_scenario_and_its_building(check, tmp_path, encoding):
    (tmp_path / "b.csv").write_text("from,to\nКласс,Выход\n", "cp1251")
    text = "format: 1\nhorizon: 9\nbuilding: {file: b.csv, exits: [Выход]}"
    assert check("a.yaml", text.encode(encoding), encoding="cp1251").scenario.building.graph.ids == ["Класс", "Выход"]


def drawn(tmp_path, corners, doors=(), paper=255, floor=255):
    image = Image.new("L", (60, 60), paper)
    ImageDraw.Draw(image).polygon(corners, floor, 0)
    for door in doors:
        image.putpixel(door, 255)
    image.save(tmp_path / "plan.png")
    inside = Image.new("1", image.size)
    ImageDraw.Draw(inside).polygon(corners, 1, 0)
    return tmp_path / "plan.png", int(np.sum(inside))


@pytest.mark.parametrize(
    ("corners", "doors"),
    [
        ([(9, 9), (50, 9), (50, 25), (25, 25), (25, 50), (9, 50)], [(9, y) for y in range(20, 26)]),
        ([(30, 5), (55, 30), (30, 55), (5, 30)], [(40, 15), (41, 16)]),
    ],
)
def test_the_margin_of_an_image_is_outside(tmp_path, corners, doors):
    path, inside = drawn(tmp_path, corners, doors)
    graph = evacgym.check(path).scenario.building.graph
    exits, is_slanted = graph.position[graph.exits] * (1, -1) - 1, len(corners) == 4
    apart = np.abs(exits[:, None] - doors).sum(axis=2).min(axis=1)
    # A slanted door's exits are the cells just behind it.
    assert (len(exits), apart.max()) == (len(doors) + is_slanted, is_slanted)
    assert graph.nodes == inside + len(doors) * (not is_slanted)


def test_an_image_never_loses_its_building_without_a_word(tmp_path):
    square = [(5, 5), (54, 5), (54, 54), (5, 54)]
    for paper in (255, 205):
        with pytest.raises(InputError, match="no exit"):
            evacgym.check(drawn(tmp_path, square, paper=paper)[0])
    path, _ = drawn(tmp_path, square)
    with pytest.raises(InputError, match=r"2,308 of its .* have no route"):
        evacgym.check(path, ["building.border=open"])
    assert "2,308 cells with no route" in str(evacgym.check(path, ["building.border=open", "building.connected=true"]))
    Image.new("1", (3000, 3000)).save(path)
    with pytest.raises(InputError, match="scale=14"):
        evacgym.check(path)


def test_an_empty_grid_warns_and_takes_a_crowd(check):
    grid = "#####\nE...#\n#####\n"
    with pytest.warns(UserWarning) as caught:
        evacgym.compare(check("a.txt", grid).scenario, ["shelter"], episodes=1, bound=False)
    assert all(any(words in str(each.message) for each in caught) for words in ("crowd.people=N", "never moves"))
    scenario = check("a.txt", grid, "crowd.people=2").scenario
    assert sorted(scenario.people) == [0, 0, 1, 1]
    assert evacgym.load_scenario(scenario.to_dict()).people.tolist() == scenario.people.tolist()
    with pytest.raises(InputError, match="only 3 fit"):
        check("a.txt", grid, "crowd.people=4")
    school = evacgym.load_scenario("acyclic-school", ["crowd.people=100"])
    assert school.people.sum() == 100 and np.ptp(school.people[school.building.graph.rooms]) == 1


def test_the_picture_names_the_people_the_threat_and_what_was_dropped(check, tmp_path, recwarn):
    checked = check("a.csv", "from,to\n\U0010fffd,Exit\nB,C\n", "building.connected=true", "threat.spawn=Exit")
    checked.draw("plan.svg")
    assert all(words in (tmp_path / "plan.svg").read_text() for words in ("people: 10", "dropped: 2", "threat: sweep"))
    checked.draw("plan.png")
    assert [str(each.message)[:16] for each in recwarn] == ["no font here has"]


TWO = [{"from": "A", "to": "B", "time": 4}, {"from": "B", "to": "C", "time": 6}]


@pytest.mark.parametrize(
    "data",
    [
        {"rooms": [{"id": "A", "type": "REAL"}], "corridors": [{"id": "B"}], "exits": [{"id": "C"}], "edges": TWO},
        {"nodes": [{"id": "A"}, {"id": "B", "type": "hall"}, {"id": "C"}], "exits": ["C"], "edges": TWO},
        {"halls": ["B"], "exits": ["C"], "edges": TWO},
        {"rooms": [{"id": "A"}, {"id": "B", "type": "hall"}, {"id": "C", "type": "exit"}], "edges": TWO},
        {"zones": [{"id": "A"}, {"id": "B", "type": "hall"}, {"id": "C", "is_exit": True}], "edges": TWO},
        {
            "nodes": [{"id": "A"}, {"id": "B", "kind": "hall"}, {"id": "C", "type": "exit"}],
            "links": [{"source": 0, "target": 1, "time": 4}, {"source": 1, "target": 2, "duration": 6}],
        },
    ],
)
def test_a_list_named_for_a_kind_gives_it_and_a_key_that_is_not_read_is_named(check, data):
    checked = check("a.json", json.dumps(data | {"units": "ft"}))
    assert {node.id: node.kind for node in checked.scenario.building.nodes} == {"A": "room", "B": "hall", "C": "exit"}
    assert edges(checked) == [("A", "B", 4, 2), ("B", "C", 6, 4)]
    assert "'units' of the file can be left out" in checked.assumed


@pytest.mark.parametrize(
    ("content", "overrides", "times"),
    [
        ("from,to,way_ft\nRoom,Exit,60\n", ["building.columns.length=way_ft"], [15.24]),
        ("from,to,walk min\nRoom,Exit,2\n", ["building.columns.time=walk min"], [120]),
        ("from,to,Weight (min)\nRoom,Exit,2\n", [], [120]),
        ("Room Hall 5,5\nHall Exit 6,5\n", [], [5.5, 6.5]),
        ("Room Hall 6m\nHall Exit 60m\n", [], [5, 50]),
        ("Room,Start,5\nStart,End,4\nEnd,Exit,3\n", [], [5, 4, 3]),
        ("Room,Hall,5\nLab,Hall,\nHall,Exit,60\n", [], [5, 3, 60]),
    ],
)
def test_times_keep_their_units_and_no_edge_is_taken_for_a_header(check, content, overrides, times):
    assert [edge[2] for edge in edges(check("a.txt", content, *overrides))] == times


def test_a_mapped_heading_with_an_unknown_unit_is_refused(check):
    with pytest.raises(InputError, match="unknown unit"):
        check("a.csv", "from,to,Weg (yd)\nRoom,Exit,2\n", "building.columns.length=Weg (yd)")


def test_the_default_crowd_fits_the_smallest_room_and_one_that_was_asked_for_must(check):
    content = json.dumps({"nodes": [{"id": "Room", "capacity": 8}, {"id": "Hall"}, {"id": "Exit"}], "edges": LINKS})
    scenario = check("a.json", content).scenario
    assert scenario.people.sum() == evacgym.load_scenario(scenario.to_dict()).people.sum() == 8
    with pytest.raises(InputError, match="do not fit"):
        check("a.json", content, "crowd.per_node=10")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.json", json.dumps({"building": {"name": "Wing", "levels": 1}, "edges": LINKS})),
        ("a.json", json.dumps({"building": "Wing", "edges": LINKS})),
        ("a.json", json.dumps({"building": {"name": "Wing", "edges": LINKS}})),
        ("a.json", json.dumps({"format": "node-link", "building": "Wing", "edges": LINKS})),
        ("a.yaml", "edges: [{from: Room, to: Hall, cost: 4}, {from: Hall, to: Exit, cost: 6}]"),
        ("a.csv", "from,to,Travel cost (s)\nRoom,Hall,4\nHall,Exit,6\n"),
        ("a.csv", "from,to,traversal_time\nRoom,Hall,4\nHall,Exit,6\n"),
        ("a.csv", "from,to,cost,length\nRoom,Hall,90,4.8\nHall,Exit,free,7.2\n"),
        ("a.csv", "from,to,length,flow\n,,cm,1/min\nRoom,Hall,480,120\nHall,Exit,720,240\n"),
        ("a.csv", "from;to;weight\nUnits;-;[m]\nRoom;Hall;4,8\nHall;Exit;7,2\n"),
        ("a.csv", "from,to,weight\n,,s\nRoom,Hall,4\nHall,Exit,6\n"),
        ("a.xlsx", workbook(a=[["from", "to", "time"], [None, None, "s"], ["Room", "Hall", 4], ["Hall", "Exit", 6]])),
        ("a.csv", "Room,Hall,{'time': 4, 'lit': True}\nHall,Exit,{'time': 6, 'lit': False}\n"),
        ("a.edgelist", "Room Hall {'weight': np.float64(4.0)}\nHall Exit {'weight': np.int64(6)}\n"),
    ],
    ids=range(14),
)
@pytest.mark.parametrize("overrides", [[], ["building.exits=Exit"]])
def test_other_layouts_give_the_same_walks(check, name, content, overrides):
    assert edges(check(name, content, *overrides)) == WING


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("data", [["weight"], True])
def test_a_grid_from_networkx_keeps_its_pairs_for_ids(check, delimiter, data):
    graph = nx.grid_2d_graph(1, 3)
    nx.set_edge_attributes(graph, 4, "weight")
    with pytest.raises(InputError, match="no exit") as error:
        check("a.txt", "\n".join(nx.generate_edgelist(graph, delimiter, data)))
    assert [edge[:3] for edge in edges(advice(error))] == [("(0, 0)", "(0, 1)", 4), ("(0, 1)", "(0, 2)", 4)]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "from,to,length\n,,yd\nRoom,Exit,4", "line 2: length: 'yd' is an unknown unit"),
        ("a.csv", "from,to,length (m)\n,,ft\nRoom,Exit,4", "not the unit of its heading"),
        ("a.csv", "from,to,length\n,,4\nRoom,Exit,4", "this edge has no source"),
        ("a.json", json.dumps({"doors": [{"a": "Room", "b": "Exit"}]}), "'doors' lists them, rename it 'edges'"),
        ("a.xml", "<gexf><graph/></gexf>", "starts with <gexf>, so it is neither GraphML nor IndoorGML"),
        ("a.yaml", "building: toy\nhorizon: 9", "a scenario needs 'format: 1'"),
        ("a.yaml", "building: {edges: [{from: a, to: b}]}\nhorizon: 9", "a scenario needs 'format: 1'"),
    ],
)
def test_a_layout_that_is_not_read_is_refused_with_its_cause(check, name, content, message):
    with pytest.raises(InputError, match=message):
        check(name, content)


GML = 'graph [ node [ id 0 label "Room" graphics [ x 1 y 12 ] ] node [ id 1 label "Exit" ] edge [ source 0 target 1 ] ]'
CYTOSCAPE = {
    "nodes": [{"data": {"id": "Room"}, "position": {"x": 1, "y": 12}}, {"data": {"id": "Exit"}}],
    "edges": [{"data": {"source": "Room", "target": "Exit"}}],
}


@pytest.mark.parametrize(
    ("name", "content", "y"),
    [("a.gml", GML, 12), ("a.gml", f'Creator "yFiles" {GML}', -12), ("a.json", json.dumps(CYTOSCAPE), -12)],
    ids=["plain", "yEd", "Cytoscape"],
)
def test_a_drawing_whose_y_runs_down_is_not_mirrored(check, name, content, y):
    assert check(name, content).scenario.building.nodes[0].y == y


def test_the_ground_between_closed_buildings_is_not_offered_as_the_building(tmp_path):
    image = Image.new("L", (70, 60), 255)
    for left in (3, 37):
        ImageDraw.Draw(image).rectangle((left, 4, left + 28, 55), outline=0)
    image.save(tmp_path / "site.png")
    with pytest.raises(InputError, match="No door was found") as error:
        evacgym.check(tmp_path / "site.png")
    assert "building.connected" not in str(error.value)
