import numpy as np
import pytest
from PIL import Image

from evacgym import InputError, check, load_scenario, save_scenario

ROWS = ["#####", "#P.TE", "#.#.#", "#####"]
CELLS = ["f0r2c2", "f0r2c3", "f0r2c4", "f0r2c5", "f0r3c2", "f0r3c4"]


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides, name="plan.txt"):
        (tmp_path / name).write_bytes(text.encode())
        return load_scenario(tmp_path / name, overrides)

    return load


def spelled(symbols, separator):
    return "\r\n".join(separator.join(row.translate(str.maketrans("#.PTE", symbols))) for row in ROWS) + "\r\n\r\n"


@pytest.mark.parametrize(
    ("text", "legend", "name"),
    [
        (spelled("#.PTE", ""), "plain", "plan.txt"),
        (spelled("#.PTE", "\t"), "plain", "plan.txt"),
        ("sep=;\n" + spelled("WNPFS", ";   ") + ";;;;", "fire-sim", "plan.txt"),
        (spelled("10234", ","), "{1: wall, 0: floor, 2: person, 3: threat, 4: exit}", "plan.csv"),
        (spelled("X pte", ""), "X=wall, =floor,p=person,t=threat,e=exit", "plan.txt"),
    ],
)
def test_a_grid_gives_its_cells_people_and_threats(load, text, legend, name):
    scenario = load(text, f"building.legend={legend}", name=name)
    graph = scenario.building.graph
    assert graph.ids == CELLS and graph.exits.tolist() == [3] and scenario.people.tolist() == [1, 0, 0, 0, 0, 0]
    assert graph.tail.reshape(-1, 2).tolist() == [[0, 1], [0, 4], [1, 2], [2, 3], [2, 5]]
    assert (scenario.threat.kind, scenario.threat.nodes, scenario.threat.reach) == ("static", ("f0r2c4",), 0)


def test_the_same_letters_mean_what_the_legend_says(load):
    mesa = load("E D S F _", "building.legend=mesa-fire")
    assert (mesa.building.graph.nodes, mesa.people.tolist(), mesa.threat.nodes) == (3, [0, 0, 1], ())
    fire = load("S;S;B;F;N", "building.legend=fire-sim", "threat.reach=2")
    assert (fire.building.graph.ids[0], fire.threat.nodes, fire.threat.reach) == ("f0r1c2", ("f0r1c4",), 2)


def test_a_map_without_exits_takes_them_from_its_border_or_a_list(load):
    text, legend = "type octile\nheight 3\nwidth 4\nmap\n@.@@\n@..T\n@@@@\n", "building.legend=movingai"
    for setting, door in (("building.border=open", "f0r1c2"), ("building.exits=[[2,4]]", "f0r2c4")):
        graph = load(text, legend, setting, name="plan.map").building.graph
        assert [graph.ids[each] for each in graph.exits] == [door]


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        ("\n###\n#.\n#.E", [], "plan.txt: line 3 has 2 cells, and the grid is 3 wide"),
        ("#.E\n\n#.E", [], "line 2 has 0 cells"),
        ("###\n#?E", [], r"line 2, cell 2: unknown symbol '\?'"),
        ("W _ E", [], "line 1, cell 1: unknown symbol 'W'; every symbol is in the legend mesa-fire"),
        ("###\n#P#", [], "lines 1 to 2: there is no exit"),
        ("E.#\n##P", [], "line 2, cell 3: no route leads from this person"),
        ("\n", ["building.legend=plain"], "no grid"),
        ("type octile\nheight 2\nwidth 2\nmap\n.E", [], "height 2, but 1 rows"),
        ("E.", ["building.exits=[[0,1]]"], r"exits: \[0, 1\] is no free cell"),
        ("E.", ["building.legend=mesa"], "unknown legend 'mesa'"),
        ("E.", ["building.legend=E=exti"], "did you mean 'exit'"),
        pytest.param("E" + "." * 50_000, [], "50,001 free cells", id="too large"),
    ],
)
def test_a_bad_grid_is_refused_with_its_line(load, text, overrides, message):
    with pytest.raises(InputError, match=message):
        load(text, *overrides)


def test_floors_join_only_at_stairs_that_lie_over_each_other(tmp_path):
    (tmp_path / "ground.txt").write_text("E..^")
    (tmp_path / "upper.txt").write_text("P..^\n....")
    (path := tmp_path / "house.yaml").write_text("format: 1\nbuilding: {grid: [ground.txt, upper.txt]}")
    house = load_scenario(path)
    assert house.building.graph.exit_time[house.people > 0].tolist() == [7]
    save_scenario(house, tmp_path / "whole.yaml")
    assert load_scenario(tmp_path / "whole.yaml").building.to_dict() == house.building.to_dict()

    for upper, message in (("P.^.", "ground.txt: line 1, cell 4: this stair"), ("...^#P", "upper.txt: line 1, cell 6")):
        (tmp_path / "upper.txt").write_text(upper)
        with pytest.raises(InputError, match=message):
            load_scenario(path)


@pytest.mark.parametrize("mode", ["1", "RGB", "clear", "16 bits"])
def test_an_image_keeps_its_thin_walls_and_its_gaps_are_exits(tmp_path, mode):
    light = np.ones((12, 15), bool)
    light[[0, -1]] = light[:, [0, -1]] = light[:6, 7] = False
    light[3:6, 0] = True
    image = Image.fromarray(light).convert(mode if mode in ("1", "RGB") else "L")
    if mode == "clear":
        image = Image.merge("LA", [Image.new("L", image.size), Image.fromarray(~light).convert("L")])
    if mode == "16 bits":
        image = Image.fromarray(np.where(light, 60_000, 3_000).astype(np.uint16))
    image.save(tmp_path / "plan.png")
    (path := tmp_path / "tower.yaml").write_text("format: 1\nbuilding: {grid: [plan.png, plan.png], scale: 3}")
    graph = load_scenario(path, ["building.stairs=[[2,4]]"]).building.graph
    assert [graph.ids[each] for each in graph.exits] == ["f0r2c1"]
    assert (graph.exit_time[graph.index("f0r2c4")], graph.exit_time[graph.index("f1r2c1")]) == (5, 11)
    with pytest.raises(InputError, match="no route leads from this floor"):
        load_scenario(path)


def plan(floor=255, wall=0, dtype=np.uint8, partition=None):
    shades = np.full((12, 15), floor, dtype)
    shades[[0, -1]] = shades[:, [0, -1]] = wall
    shades[1:6, 7] = wall if partition is None else partition
    shades[3:6, 0] = floor
    return Image.fromarray(shades)


ON_ITS_SIDE = Image.Exif()
ON_ITS_SIDE[274] = 6


@pytest.mark.parametrize(
    ("ending", "image", "options"),
    [
        *((ending, plan().rotate(90, expand=True), {"exif": ON_ITS_SIDE}) for ending in ("jpg", "png", "tif")),
        ("gif", plan(), {}),
        ("jpg", plan().convert("CMYK"), {}),
        ("png", plan(1, 0).convert("P"), {"transparency": 1}),
        ("png", plan(0, 1000, np.uint16), {"transparency": 0}),
        ("png", plan(1, 0), {}),
        ("tif", plan(4095, 0, np.uint16), {}),
        ("tif", plan(1, 0, np.float32), {}),
    ],
)
def test_an_image_gives_one_building_however_it_is_saved(tmp_path, ending, image, options):
    plan().save(tmp_path / "plan.bmp")
    image.save(path := tmp_path / f"plan.{ending}", **options)
    assert load_scenario(path).building.to_dict() == load_scenario(tmp_path / "plan.bmp").building.to_dict()


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (plan(), {"save_all": True, "append_images": [plan()]}, "after the first can be left out"),
        (plan(partition=160), {}, "light colours are floor, for 4 pixels"),
        (plan(0, 255), {}, "invert it"),
        (plan(255, 240), {}, "has no walls"),
        (plan(1, 0), {}, "its lightest shade counts as white"),
    ],
)
def test_what_an_image_may_have_meant_otherwise_is_told(tmp_path, image, options, words):
    image.save(tmp_path / "plan.tif", **options)
    assert words in " ".join(check(tmp_path / "plan.tif", ["crowd.people=1"]).assumed)


def test_an_edge_list_in_a_text_file_is_not_taken_for_a_grid(load):
    graph = load("source,target,time,flow\nroom,exit,3,2\n").building.graph
    assert graph.ids == ["room", "exit"]


def test_a_file_that_is_no_image_is_refused(load):
    with pytest.raises(InputError, match="not an image"):
        load("E.", name="plan.png")
