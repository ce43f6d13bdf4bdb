import json

import numpy as np
import pytest
from PIL import Image

from evacgym import InputError, load_scenario, save_building
from evacgym.automaton.coarse import coarsen
from evacgym.automaton.episodes import cells
from evacgym.automaton.personnel import prescribe
from evacgym.studies.measures import escape_curve
from tests.grids import drawn
from tests.worlds import building

CORRIDOR = "E....P.PP...."


def test_closing_two_of_four_exits_about_doubles_the_time_for_a_thousand_people():
    """RiMEA test 9: a room of 30 m by 20 m, in cells of 0.5 m, with exits 1 m wide."""
    doors, wall = "#" * 15 + "EE" + "#" * 26 + "EE" + "#" * 15, "#" * 60
    steps = []
    for south in (doors, wall):
        room = drawn(" ".join([doors, *["." * 60] * 40, south]), horizon=2000)
        saved = cells(room, people=1000, episodes=2).saved
        assert (saved[:, -1] == 1000).all()
        steps.append((saved < 1000).sum(axis=1).mean())
    assert 1.5 <= steps[1] / steps[0] <= 2.5


def test_the_curve_counts_those_out_after_each_step():
    run = cells(drawn(CORRIDOR, horizon=12, cells={"strength": 50, "beta": 0}), episodes=2)
    # The third cannot follow until the step after the second has moved.
    assert run.summary()["curve"] == [0, 0, 0, 0, 0, 1, 1, 2, 2, 3, 3, 3, 3]
    rows = list(escape_curve(load_scenario(run.scenario, ["cells.cycle=7"]), episodes=2))
    assert [(row["step"], row["saved"]) for row in rows] == [(0, 0), (7, 2), (12, 3)] * 2


def test_a_threat_harms_those_in_reach_and_the_cut_off_keep_away():
    threat = {"kind": "static", "nodes": ["f0r1c5"], "reach": 1}
    wary = cells(drawn(CORRIDOR, threat=threat), episodes=2).summary()
    assert (wary["casualties"], wary["inside"], wary["saved"]) == (1, 2, 0)
    careless = cells(drawn(CORRIDOR, threat=threat, cells={"fear": 0, "strength": 0.001}, horizon=3600), episodes=2)
    assert careless.casualties[:, [0, -1]].tolist() == [[1, 3]] * 2


def test_an_episode_depends_only_on_the_seed_and_its_number():
    scenario = drawn(CORRIDOR)
    many, few, other = (cells(scenario, people=3, episodes=n, seed=seed).saved for n, seed in ((34, 0), (2, 0), (2, 1)))
    assert np.array_equal(many[:2], few) and not np.array_equal(few, other)
    assert not np.array_equal(many[:17], many[17:])


@pytest.mark.slow
def test_in_the_museum_personnel_and_hidden_exits_each_raise_the_curve():
    museum = load_scenario("museum", ["horizon=45", "cells.people=200"])
    alone, guided, hidden = (cells(museum, episodes=1, **aid) for aid in ({}, {"personnel": 200}, {"hidden_exits": 10}))
    assert guided.saved[0, -1] > alone.saved[0, -1] < hidden.saved[0, -1]
    assert len(guided.posts[0]) == 3 and len(set(guided.posts[0][0])) == 200
    assert len(set(hidden.hidden_exits[0])) == 10


def test_the_lp_sends_a_queue_to_the_farther_exit_and_personnel_turn_the_crowd_there():
    hall = drawn(" ".join(["#" + "P" * 8 + "." * 12 + "E"] * 3 + ["E" + "P" * 8 + "." * 12 + "E"]), horizon=70)
    hall = load_scenario(hall, {"cells": {"beta": 0, "zone": 2, "cycle": 4}})
    coarse = coarsen(hall.building, 2)
    flows, graph = prescribe(coarse, coarse.tally(np.flatnonzero(hall.people)), 100), coarse.building.graph
    east = np.array([node.x > 20 for node in coarse.building.nodes]) & graph.is_exit
    assert flows[graph.is_exit[graph.head]].sum() > flows[east[graph.head]].sum() >= 12

    # Everyone is nearer the west exit, which passes one in two steps.
    alone, guided = (cells(hall, personnel=personnel, episodes=2).saved[:, 55] for personnel in (0, 20))
    assert alone.max() <= 28 < guided.min()


def test_personnel_stand_where_the_plan_changes_most_moves_and_never_where_it_changes_none():
    corridor = drawn("E....P..P...P", horizon=1, cells={"zone": 1, "cycle": 1})
    # The last has a wall behind, and so strays less than the two who can also step back.
    assert sorted(cells(corridor, personnel=2, episodes=1).posts[0][0]) == [5, 8]
    assert sorted(cells(corridor, personnel=9, episodes=1).posts[0][0]) == [5, 8, 12]


@pytest.mark.parametrize(
    ("scenario", "overrides", "message"),
    [
        (CORRIDOR, ["cells.people=13"], "13 people do not fit in 12 cells"),
        (CORRIDOR, ["cells.hidden_exits=10"], "10 hidden exits do not fit in 9"),
        (CORRIDOR, ["threat.kind=sweep"], "threats stand still"),
        (CORRIDOR, ["crowd.speed=2"], "remove behaviour, blocking and crowd.speed"),
        (CORRIDOR, ["cells.personel=2"], "did you mean 'personnel'"),
        ("E..", [], "nobody is in it"),
        ("ET.P", ["cells.personnel=1"], "close every exit"),
        ("toy", [], r"nodes\[2\]: 10 people start in 3, but a cell holds one"),
    ],
)
def test_what_the_automaton_cannot_run_is_refused(scenario, overrides, message):
    with pytest.raises(InputError, match=message):
        cells(load_scenario(scenario if scenario == "toy" else drawn(scenario), overrides))


def test_the_command_takes_a_grid_with_a_legend_and_draws_it(cli, tmp_path):
    (grid := tmp_path / "$a^$.txt").write_text("x____o_oo____")
    legend, picture = "x=exit,_=floor,o=person", tmp_path / "run.png"
    code, out, _ = cli("cells", grid, "--legend", legend, "--episodes", 2, "--json", "--plot", picture)
    summary = json.loads(out)
    assert (code, summary["people"], summary["saved"], summary["casualties"], len(summary["curve"])) == (
        0,
        3,
        3,
        0,
        301,
    )
    assert (0, 158, 115) in {colour for _, colour in Image.open(picture).convert("RGB").getcolors(2**16)}
    Image.new("1", (3, 3)).save(picture)  # a user's own, which must be left alone
    assert cli("cells", grid, "--legend", legend, "--plot", picture)[0] == 2


def test_the_command_guides_people_on_a_graph_without_positions(cli, tmp_path):
    line = building("e" + "h" * 12, [(node, node + 1, 1, 1) for node in range(12)], people={5: 1, 7: 1, 8: 1})
    save_building(line, tmp_path / "line.yaml")
    code, out, _ = cli("cells", tmp_path / "line.yaml", "--personnel", 2, "--episodes", 2)
    assert code == 0 and "0 threats, 2 personnel" in out
    assert out.splitlines()[-3].split()[1:4] == ["3.0", "±", "0.0"]
