import itertools

import pytest

from evacgym import InputError


def indoorgml(*points, line="", system=""):
    """States in a row, the first of them an exit. A point is its figures, or the element that holds them."""
    names = ["Exit", *(f"s{number}" for number in range(1, len(points)))]
    holders = [point if "<" in point else f"<pos>{point}</pos>" for point in points]
    states = [
        f'<State id="{name}"><geometry><Point>{holder}</Point></geometry></State>'
        for name, holder in zip(names, holders, strict=True)
    ]
    transitions = [
        f'<Transition><connects href="#{start}"/><connects href="#{end}"/><geometry>{line}</geometry></Transition>'
        for start, end in itertools.pairwise(names)
    ]
    layer = "".join(states + transitions)
    return f'<IndoorFeatures srsName="{system}"><SpaceLayer>{layer}</SpaceLayer></IndoorFeatures>'


def metres(checked):
    return pytest.approx(checked.scenario.building.edges[0].time * 1.2, abs=0.1)


FLAT = "<posList>100 200 106 200 112 200</posList>"


@pytest.mark.parametrize(
    ("points", "line", "length"),
    [
        (["100 200", "112 200"], f'<LineString srsDimension="2">{FLAT}</LineString>', 12),
        (["100 200", "112 200"], FLAT, 12),
        (["100 200 0", "112 200 5"], FLAT, 13),
        (["100 200", "112 200"], "<posList>100 200 0 112 200 0</posList>", 12),
        (["0 0", "12 0 0"], "", 12),
        (["0 0 0", "12 0 0"], "<posList>0 0 0 0 0 0</posList>", 12),
        (["0 0", "12 0"], "<posList>5 0 7 0</posList>", 12),
        (["0 0", "12 0"], "<coordinates>0,0 6, 8\n12,0</coordinates>", 20),
        (["0 0", "12 0"], '<coordinates cs=" " ts=";" decimal=",">0 0;6,0 8;12 0</coordinates>', 20),
        (["<coordinates>0,0,0</coordinates>", "<coord><X>12</X><Y>0</Y><Z>0</Z></coord>"], "", 12),
    ],
)
def test_a_walk_is_as_long_as_its_line_however_that_is_written(check, points, line, length):
    assert metres(check("a.gml", indoorgml(*points, line=line))) == length


@pytest.mark.parametrize(
    ("system", "points", "length"),
    [
        ("EPSG:4326", ["60 10", "60.0002 10"], 22.2),
        ("urn:ogc:def:crs:EPSG::4979", ["60 10 0", "60 10.0002 0"], 11.1),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", ["10 60", "10.0002 60"], 11.1),
        ("", ["120 60", "120.0002 60"], 11.1),
        ("EPSG:4326", ["16 22", "28 22"], 12),  # a label that its figures belie
    ],
)
def test_degrees_become_metres(check, system, points, length):
    assert metres(check("a.gml", indoorgml(*points, system=system))) == length


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (indoorgml("60 10", "60.0002 10"), "nothing says which is the latitude"),
        (indoorgml("0 0", "<coordinates>1;2</coordinates>"), "State 's1': a point is two or three numbers"),
        ("<IndoorFeatures><CellSpace/></IndoorFeatures>", "nothing joins its cells"),
    ],
    ids=["degrees", "point", "no graph"],
)
def test_what_cannot_be_measured_is_refused(check, text, message):
    with pytest.raises(InputError, match=message):
        check("a.gml", text)


@pytest.mark.parametrize(
    ("points", "overrides", "floors"),
    [
        (["0 0 0", "9 0 0", "9 0 1", "9 0 2"], [], [0, 0, 1, 2]),
        (["0 0 0", "12 0 1"], [], [0, 0]),
        (["0 0 0", "3 0 1.6", "6 0 3.2", "3 0 4.8", "0 0 6.4"], [], [0, 0, 1, 1, 2]),
        (["0 0 0", "0 0 3", "0 0 6"], [], [0, 1, 2]),
        (["0 0 0", "5000 0 150", "9000 0 3000"], ["building.scale=0.001"], [0, 0, 1]),
        (["0 0 0", "200 0 3", "400 0 6"], ["building.scale=0.05"], [0, 1, 2]),
    ],
)
def test_heights_give_floors_by_a_rule_that_is_told(check, points, overrides, floors):
    checked = check("a.gml", indoorgml(*points), *overrides)
    assert [node.floor for node in checked.scenario.building.nodes] == floors
    assert "the floors are at heights of" in " ".join(checked.assumed)


def test_a_system_in_feet_is_told_and_a_scale_converts_it(check):
    text = indoorgml("0 0", "100 0", system="EPSG:2263")
    assert "in metres, whatever 'EPSG:2263' says; for another unit" in " ".join(check("a.gml", text).assumed)
    assert metres(check("a.gml", text, "building.scale=0.3048")) == 30.48


def test_version_2_and_the_drafts_give_the_same_building(check):
    first = indoorgml("0 0 0", "12 0 0")
    second = first.replace("SpaceLayer", "DualSpaceLayer").replace("State", "Node").replace("Transition", "Edge")
    draft = first[first.index("<SpaceLayer") :].removesuffix("</IndoorFeatures>")
    draft = draft.replace("connects", "start", 1).replace("connects", "end")
    buildings = [check("a.gml", text).scenario.building for text in (first, second, draft)]
    assert buildings[0] == buildings[1] == buildings[2]
