import json
import subprocess
import sys

import pytest
import yaml

import evacgym


def test_compare_prints_one_json_object_and_keeps_its_results(cli, tmp_path):
    code, out, err = cli("compare", "toy", "horizon=40", "--episodes", 32, "--json", "--out", tmp_path / "out")
    summary = json.loads(out)
    assert code == 0 and "32/32" in err
    assert (summary["people"], summary["episodes"]) == (20, 32)
    assert summary["policies"]["asters"]["casualties"] >= summary["hindsight"]["casualties"]
    assert evacgym.load_comparison(tmp_path / "out").summary() == summary


def test_compare_takes_a_users_policy_from_the_working_folder(cli, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("from evacgym.agents.baselines import Shelter as Hide\nprint('hello')")
    monkeypatch.chdir(tmp_path)
    code, out, _ = cli("compare", "toy", "horizon=40", "--episodes", 32, "--policies", "mine:Hide", "--no-bound")
    assert code == 0 and "mine:Hide" in out and "hello" not in out and "hindsight bound" not in out


def test_route_check_and_list_answer_in_json_and_in_words(cli):
    advice = json.loads(cli("route", "toy", "--from", 3, "--seen-at", 4, "--json")[1])
    assert advice["route"][-3:] == [3, 2, 1] and advice["harm"]["2"][:2] == [1, 0.25]
    assert f"{advice['value']:.4f}" in cli("route", "toy", "--from", 3, "--seen-at", 4)[1]
    for extra, reward in [((), "shaped"), (("--tuned",), "steps"), (("policies.asters.reward=steps",), "steps")]:
        assert f"reward={reward}," in cli("route", "toy", "--from", 3, "--seen-at", 4, *extra)[1]
    counts = json.loads(cli("check", "acyclic-school", "--json")[1])
    assert counts.items() >= {"nodes": 55, "edges": 54, "exits": 4, "people": 330}.items()
    assert "nearest-exit" in cli("list")[1]


def no_exit(toy):
    toy["nodes"][0]["kind"] = toy["nodes"][5]["kind"] = "hall"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (no_exit, "has no exit"),
        (lambda toy: toy["edges"].pop(1), "no route leads to an exit from room 3"),
        (lambda toy: toy["edges"][0].update(target=99), "edges[0]: unknown node 99"),
        (lambda toy: toy["sight"].append([1, "loft"]), "sight[3]: unknown node 'loft'"),
        (lambda toy: toy["nodes"][3].update(id="2"), "nodes[3]: the id '2' is repeated"),
        (lambda toy: toy["edges"].append(toy["edges"][0] | {}), "edges[5]: the edge between 1 and 2 is repeated"),
        (lambda toy: toy["edges"][2].update(time=0), "edges[2]: the edge from 2 to 4 has time 0"),
        (lambda toy: toy["edges"][2].update(time=-3), "has time -3"),
        (lambda toy: toy["edges"][2].update(flow=float("nan")), "edges[2].flow"),
        (lambda toy: toy["nodes"][2].update(people=21), "node 3 has 21 people but a capacity of 20"),
        (lambda toy: toy["nodes"][2].update(capcity=2), "nodes[2]: unknown key 'capcity'; did you mean 'capacity'?"),
        (lambda toy: toy.update(format=2), "reads format 1, not 2"),
    ],
)
def test_a_bad_building_exits_2_and_names_the_file_and_the_fault(cli, tmp_path, damage, message):
    toy = evacgym.load_building("toy").to_dict()
    damage(toy)
    (tmp_path / "bad.yaml").write_text(yaml.safe_dump(toy))
    code, out, err = cli("compare", tmp_path / "bad.yaml")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "bad.yaml" in err and message in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("acyclic-scool", "did you mean 'acyclic-school'?"),
        ("toy --policies astres", "unknown policy 'astres'; did you mean 'asters'?"),
        ("toy --policies nowhere:Policy", "cannot import 'nowhere'"),
        ("toy --policies math:pi", "is not a policy"),
        ("toy --policies asters,asters", "listed twice"),
        ("toy --episodes 0", "episodes: must be greater than or equal to 1"),
        ("toy --seed -1", "seed: must be greater than or equal to 0"),
        ("toy horizon", "write key.path=value"),
        ("toy horizon=true", "horizon: must be a number"),
        ("toy threat.knd=patrol", "threat: unknown key 'knd'; did you mean 'kind'?"),
        ("toy threat.spawn=[77]", "threat.spawn: unknown node 77"),
        ("toy threat.kind=scripted threat.route=[3,5]", "from 3 to 5 there is no edge"),
        ("toy threat.kind=scripted threat.route=[2,1]", "enters an exit"),
        ("toy threat.kind=static", "needs 'nodes'"),
        ("toy threat.first_target=2", "is not a room"),
        ("toy crowd.per_node=21", "21 people do not fit in node 3"),
        ("toy policies.natural.treshold=3", "policies.natural: unknown key 'treshold'; did you mean 'threshold'?"),
        ("toy policies.naturel.threshold=3", "did you mean 'natural'?"),
    ],
)
def test_a_bad_setting_exits_2_and_names_it(cli, arguments, message):
    code, out, err = cli("compare", *arguments.split())
    assert (code, out) == (2, "") and message in err


def test_a_scenario_finds_its_building_beside_it(cli, tmp_path):
    evacgym.save_building(evacgym.load_building("toy"), tmp_path / "plans" / "mine.json")
    (tmp_path / "drill.yaml").write_text("format: 1\nbuilding: plans/mine.json\ncrowd: {per_node: 3}")
    assert json.loads(cli("check", tmp_path / "drill.yaml", "--json")[1])["people"] == 6


PLAN = "From;To;Length\nRoom 1;Corridor;2,4\nCorridor;Exit A;6\n"


def test_check_says_what_it_understood_and_assumed_and_draws_it(cli, tmp_path):
    (tmp_path / "plan.csv").write_text(PLAN)
    code, out, _ = cli("check", tmp_path / "plan.csv")
    assert code == 0 and "parted by semicolons" in out and "1.2 m/s" in out and "positions by layout" in out
    assert sorted(filter(str.isalpha, out.split("\n\n")[-2])) == ["E", "R", "o"]
    summary = json.loads(cli("check", tmp_path / "plan.csv", "--draw", tmp_path / "plan.png", "--json")[1])
    assert summary["nodes"] == 3 and all(note in out for note in summary["assumed"])
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
    assert cli("check", "toy", "--draw", tmp_path / "plan.png")[0] == 0


def test_convert_writes_our_format_and_replaces_nothing_unasked(cli, tmp_path):
    (tmp_path / "plan.csv").write_text(PLAN)
    (tmp_path / "rooms.csv").write_text("id,capacity\nRoom 1,3")
    arguments = "convert", tmp_path / "plan.csv", tmp_path / "plan.yaml", "--nodes", tmp_path / "rooms.csv"
    assert cli(*arguments)[0] == 0
    written = yaml.safe_load((tmp_path / "plan.yaml").read_text())
    assert written["nodes"][0] == {"id": "Room 1", "kind": "room", "capacity": 3}
    assert written["edges"][0] == {"source": "Room 1", "target": "Corridor", "time": 2, "flow": 2}
    assert "--force" in cli(*arguments)[2] and cli(*arguments, "--force")[0] == 0
    assert "end the name with .yaml" in cli("convert", "toy", tmp_path / "plan.csv", "--force")[2]


def test_a_scenario_takes_an_edge_list_and_logs_what_it_assumes(tmp_path, caplog):
    (tmp_path / "plan.csv").write_text(PLAN)
    (tmp_path / "drill.yaml").write_text("format: 1\nbuilding: plan.csv")
    assert evacgym.load_scenario(tmp_path / "drill.yaml").people.tolist() == [10, 0, 0]
    assert "assumed: time from length" in caplog.text


def test_check_does_not_load_jax():
    code = "import sys; from evacgym.analysis.check import check; check('ccrp-example'); print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_replay_gives_the_totals_of_the_episode_that_compare_ran(cli, tmp_path):
    arguments = "replay", "toy", "horizon=40", "--episode", 5, "--seed", 3, "--json", "--out"
    played = json.loads(cli(*arguments, tmp_path / "a.html")[1])["policies"]
    result = evacgym.compare(
        evacgym.load_scenario("toy", ["horizon=40"]), list(played), episodes=32, seed=3, bound=False
    )
    for name, outcomes in result.outcomes.items():
        assert played[name] == {k: getattr(outcomes, k)[5] for k in ("casualties", "escaped", "inside", "exposure")}
    assert cli(*arguments, tmp_path / "a.html")[0] == 0
    (tmp_path / "mine.html").write_text("<p>Mine</p>")
    assert cli(*arguments, tmp_path / "mine.html")[0] == cli(*arguments, tmp_path / "a.mp4")[0] == 2
    assert (tmp_path / "mine.html").read_text() == "<p>Mine</p>"


def test_a_new_kind_of_threat_leaves_the_old_ones_keys_behind():
    static = evacgym.load_scenario("toy", {"threat": {"kind": "static", "nodes": [2], "reach": 1}})
    drill = evacgym.load_scenario(static, ["threat.kind=none"]).threat
    assert (drill.nodes, drill.reach) == ((), 1)


def test_a_file_cannot_have_just_any_class_called(cli, tmp_path):
    behaviour = {"kind": "io:FileIO", "file": str(tmp_path / "made"), "mode": "w"}
    (tmp_path / "odd.yaml").write_text(yaml.safe_dump({"format": 1, "building": "toy", "behaviour": behaviour}))
    code, _, err = cli("check", tmp_path / "odd.yaml")
    assert code == 2 and "is not a behaviour" in err and not (tmp_path / "made").exists()
