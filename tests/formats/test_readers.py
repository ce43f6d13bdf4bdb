import datetime
import io
import random
import re
import zipfile

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evacgym
from evacgym import Building, InputError, load_building
from evacgym.analysis.check import convert
from evacgym.building import parts
from evacgym.core.notes import taking_notes
from evacgym.formats.gaps import kind_in
from tests.exports import FORMS, export, workbook
from tests.worlds import random_building

CLEAN = "source,target,time,flow\n007,Hall 2,2.5,1.25\n1.0,Hall 2,3,2\nno,Hall 2,4,2\nHall 2,Exit A,1200,4\n"


def read(folder, name, content, **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_building(folder / name, **options)


def odd_building(seed):
    names = ["007", "1.0", "no", "1e3", 'a "b", <c>', "Büro 教室", "1.10", "1.1", 7, "null"]
    data = random_building(seed).to_dict()
    for item in data["nodes"] + data["edges"]:
        item |= {key: names[item[key]] for key in ("id", "source", "target") if key in item}
    data["nodes"][0] |= {"x": -1.125, "y": 1e-7, "floor": -1, "hardness": 2.5}
    return Building.parse(data | {"sight": [[names[node] for node in group] for group in data["sight"]]}, "test")


@pytest.mark.parametrize("form", FORMS)
@given(seed=st.integers(0, 5))
def test_converting_and_reading_back_loses_nothing(tmp_path_factory, form, seed):
    folder, building = tmp_path_factory.mktemp("forms"), odd_building(seed)
    if form in ("csv", "tsv", "xlsx"):
        building = Building.parse(building.to_dict() | {"sight": None}, "test")
    path = export(building, folder, form)
    assert load_building(path) == building
    for out in (folder / "out.yaml", folder / "out.json"):
        convert(path, out)
        assert load_building(out) == building


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace("2.5;1.25", "2,5;1,25").replace("1200", "1.200"),
        "sep=;\n" + CLEAN.replace(",", " ; "),
        CLEAN.replace("2.5,1.25", '"2,5" ,"1,25"').replace("1200", "1\u202f200"),
        CLEAN.replace("1200", '"1,200"').replace("007", '"=""007"""'),
        CLEAN.replace("source,target,time,flow", " FROM ,To node,Travel_Time (s),Flow [people/s],"),
        '"North" wing, as built\n\n' + CLEAN.replace("\n", ",,\n,,,\n\n") + "Total,,1209.5,\n",
        CLEAN.replace("1200", "20 min").replace("no,Hall 2", "no,hall  2"),
        CLEAN + "Hall 2,no,4,2\n",
    ],
    ids=range(10),
)
def test_a_table_as_people_save_it_gives_the_same_building(tmp_path, saved):
    clean = read(tmp_path, "plan.csv", CLEAN)
    assert clean.graph.ids == ["007", "Hall 2", "1.0", "no", "Exit A"]
    assert [(edge.time, edge.flow) for edge in clean.edges] == [(2.5, 1.25), (3, 2), (4, 2), (1200, 4)]
    assert read(tmp_path, "plan.csv", saved) == clean


def test_gaps_are_filled_and_reported(tmp_path):
    text = "From,To,Length (ft),Door width (cm),Colour\n"
    text += "Lab,Corridor,10,90,red\nCorridor,Stair,6 m,1 m\nStair,Exit A\nB1,Corridor"
    with taking_notes() as notes:
        building = read(tmp_path, "plan.csv", text)
    assert [node.kind for node in building.nodes] == ["room", "hall", "stair", "exit", "room"]
    assert [(edge.time, edge.flow) for edge in building.edges] == [(2.54, 1.17), (6, 1.1), (3, 4), (3, 2)]
    for words in ("'Colour'", "want of a kind: 'B1'", "1.2 m/s", "1.3 people/s a metre", "time of 3 s", "flow of 4"):
        assert words in " ".join(notes.assumed)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("exit", ["Exit A", "EXIT_2", "FireExit", "Main entrance", "Stair exit", "exit3"]),
        ("hall", ["Hall 2", "Corridor", "Exit corridor", "Hall to exit", "Entrance hall"]),
        ("stair", ["Stair", "North stairs", "Exit stairwell"]),
        ("room", ["Sports hall", "Room by exit"]),
        (None, ["Marshall", "Hallam", "E101", 7]),
    ],
)
def test_a_name_gives_a_kind(kind, names):
    assert {kind_in(name) for name in names} == {kind}


def test_a_table_of_nodes_may_be_partial_and_may_give_sight(tmp_path):
    (tmp_path / "rooms.csv").write_text("Name;Type;Occupants;Sees\n007;Classroom;25;\nno;Lobby;;Exit A, 007\n")
    building = read(tmp_path, "plan.csv", CLEAN, nodes=tmp_path / "rooms.csv")
    assert [(node.id, node.kind, node.people) for node in building.nodes[:2]] == [
        ("007", "room", 25),
        ("no", "hall", 0),
    ]
    assert building.sight == (("no", "Exit A"), ("no", "007"))


EDGES = [["From", "To", "Time"], ["Room 1", "Exit", 3]]
GRAPHML = '<graphml><graph><node id="Room"/><node id="Exit"/><edge source="Room" target="Exit"/>{}</graph></graphml>'
ENTITIES = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'


def zipped(size):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", ENTITIES)
        archive.infolist()[0].file_size = size or len(ENTITIES)
    return file.getvalue()


@pytest.mark.parametrize(
    ("ending", "content", "message"),
    [
        ("csv", 'from,to,time\nA,Exit,"1,200"', r"line 2: time: '1,200' is ambiguous.*write 1,2000 or 1200"),
        ("csv", "from;to;time\nA;Exit;1.200", "'1.200' is ambiguous"),
        ("csv", "from,to,time\nA,Exit,2,5", "line 2: more cells than the header"),
        ("csv", 'from,to,notes\nA,Exit,"open\nB,Exit,\n', "line 2: .*quotes pair up"),
        ("csv", "from,to,width\nA,Exit,90", r"very wide for metres.*width \(cm\)"),
        ("csv", "from,to,length (yards)\nA,Exit,9", "unknown unit; use m, cm"),
        ("csv", "from,to,time\nA,Exit,3 m", "no unit of time"),
        ("csv", "from,to,length,length\nA,Exit,1,2", "two columns are headed 'length'"),
        ("csv", "from,to,dist,distance\nA,Exit,1,2", "both give the length"),
        ("csv", "from,to,time\nA,Exit,2\nExit,A,3", r"line 3: .*repeated from .*line 2, with other values"),
        ("csv", "from,to\nA,Exit\nA,Exit", "for two doors, add their flows"),
        ("csv", "Title\n\nfrom,to,length\nA,Exit,-6", "line 4: .*has time -5; give it a positive time"),
        ("csv", "from,to\nA,Exit\nB", "line 3: this edge has no target"),
        ("csv", "A\nExit", "add a header like"),
        ("csv", "from,to\n1,2", "name a node like 'Exit A'"),
        ("xlsx", workbook(a=[*EDGES, [datetime.date(2024, 1, 2), "Exit"]]), "row 3: From: .*made a date"),
        ("xlsx", workbook(a=[*EDGES, ["B", "Exit", "=C2*2"]]), "row 3: Time: this formula has no stored result"),
        ("xlsx", workbook(a=[*EDGES, ["#REF!", "Exit"]]), "holds the error #REF!"),
        ("xlsx", workbook(a=EDGES, b=EDGES), "sheets 'a', 'b' all hold edges"),
        ("xlsx", workbook(a=[*EDGES, [7, "Exit"]], b=[["id", "kind"], ["007", "room"]]), "'7' is not in .* '007' is"),
        ("xlsx", zipped(10**9), "unpacks to over the limit"),
        ("xlsx", zipped(None), "XML entities"),
        ("xlsx", "from,to", "not a readable workbook"),
        ("xls", "", "save it as CSV"),
        ("graphml", ENTITIES + GRAPHML.format("&b;"), "XML entities"),
        ("graphml", GRAPHML.format("<a>" * 40 + "</a>" * 40), "nested deeper"),
        ("graphml", GRAPHML.format('<edge source="Rooom" target="Exit"/>'), "did you mean 'Room'"),
        ("gml", "graph [ " * 40, "nested deeper"),
        ("gml", 'graph [\nnode [ id 1 label "a ] ]', "line 2: expected a value for 'label'"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, ending, content, message):
    with pytest.raises(InputError, match=rf"plan\.{ending}: .*{message}"):
        read(tmp_path, f"plan.{ending}", content)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("what", ["nodes", "edges"])
def test_every_form_keeps_to_the_limits(tmp_path, monkeypatch, form, what):
    path = export(load_building("toy"), tmp_path, form)
    monkeypatch.setattr(parts, f"MAX_{what.upper()}", 4)
    with pytest.raises(InputError, match=f"over the limit of 4 {what}"):
        load_building(path)


def test_a_drawing_from_yed_gives_its_labels_and_places(tmp_path):
    shape = '<data key="d"><y:ShapeNode><y:Geometry x="{}" y="5" width="2" height="2"/><y:NodeLabel>{}</y:NodeLabel>'
    nodes = (
        f'<node id="n{n}">{shape.format(n, name)}</y:ShapeNode></data></node>'
        for n, name in enumerate(["Büro", "Exit"])
    )
    text = (
        '<?xml version="1.0" encoding="ISO-8859-1"?><graphml xmlns="urn:graphml" xmlns:y="urn:yed">'
        '<key id="d" for="node" yfiles.type="nodegraphics"/>'
        '<key id="w" for="edge" attr.name="Width" attr.type="double"><default>2.0</default></key>'
        f'<graph edgedefault="directed">{"".join(nodes)}<edge source="n1" target="n0"/></graph></graphml>'
    )
    assert read(tmp_path, "plan.graphml", text.encode("latin-1")).to_dict() == {
        "format": 1,
        "name": "plan",
        "nodes": [{"id": "Büro", "kind": "room", "x": 1, "y": -6}, {"id": "Exit", "kind": "exit", "x": 2, "y": -6}],
        "edges": [{"source": "Exit", "target": "Büro", "time": 3, "flow": 2.6}],
    }


def test_a_networkx_grid_becomes_a_building():
    graph = nx.grid_2d_graph(2, 2).to_directed()
    nx.set_node_attributes(graph, {node: {"kind": "exit" if node == (0, 0) else "hall", "pos": node} for node in graph})
    nx.set_edge_attributes(graph, 5, "weight")
    building = evacgym.from_networkx(graph)
    assert (building.nodes[1].id, building.nodes[1].y, len(building.edges)) == ("(0, 1)", 1, 4)
    assert building.graph.exit_time.tolist() == [0, 5, 5, 10]


SCRAPS = b'" , ; \t \n [ ] { } < > & * : - . # \0 \xff null true 1e999 nan -1 [] {} 9999999999999999999999'.split(b" ")


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        words = re.split(rb"([-\w.]+)", data)
        at = rng.randrange(len(words))
        words[at : at + rng.choice([0, 1, 1, 1, 1, 9, 9999])] = [rng.choice(rng.choice([SCRAPS, words, [b""]]))]
        data = b"".join(words)
    return data


def damaged_workbook(data, rng):
    with zipfile.ZipFile(io.BytesIO(data)) as whole, zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        hit = rng.choice([name for name in whole.namelist() if "sheet" in name or "workbook" in name])
        for name in whole.namelist():
            copy.writestr(name, damaged(whole.read(name), rng) if name == hit else whole.read(name))
    return file.getvalue()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_a_damaged_file_gives_a_building_or_a_message_that_names_it(tmp_path, form):
    path, rng, refused = export(odd_building(2), tmp_path, form), random.Random(0), []
    originals = {file: file.read_bytes() for file in sorted(tmp_path.iterdir())}
    for _ in range(60 if form == "xlsx" else 300):
        file = rng.choice(list(originals))
        file.write_bytes((damaged_workbook if form == "xlsx" else damaged)(originals[file], rng))
        try:
            with taking_notes():
                refused.append(not load_building(path).graph.exits.size)
        except InputError as error:
            assert str(error).startswith(str(tmp_path))
            refused.append(True)
        file.write_bytes(originals[file])
    assert any(refused) and not all(refused)
