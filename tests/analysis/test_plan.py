import json

import numpy as np
import pytest

import evacgym
from evacgym import load_scenario
from evacgym.analysis.planning import plan
from tests.planning import figure_one
from tests.worlds import building


@pytest.mark.slow
def test_a_deadline_too_short_gives_the_best_partial_plan_and_says_so(cli):
    code, out, err = cli("plan", "ccrp-example", "--deadline", 14, "--json", "--routes")
    found = json.loads(out)
    assert (code, found["evacuated"], found["expected"], found["optimal"]) == (0, 18, 18, True)
    assert (found["clearance_time"], found["least_time"], len(found["curve"])) == (None, 16, 15)
    assert sum(group["people"] for group in found["routes"]) == 30
    assert "18 of 30" in err and "too short" in err


@pytest.mark.parametrize("method", ["lp", "ccrp", "bb-ip", "bb-evac"])
def test_a_time_limit_is_reported_and_its_plan_is_not_called_optimal(method):
    found = plan("ccrp-example", method, 20, time_limit=1e-9)
    assert found.timed_out and not found.optimal and found.schedule.check("feasible") is None
    assert "time limit" in found.message and "too short" not in found.message


def test_refusers_are_expected_out_as_in_example_10():
    scenario = evacgym.load_scenario(figure_one(), ["behaviour.kind=nearest-exit", "behaviour.follow=0"])
    assert plan(scenario, "bb-ip", 4, episodes=0).expected_curve.tolist() == [0, 2, 5, 7, 7]


def test_the_simulator_agrees_with_the_expectation_of_a_delay():
    found = plan(evacgym.load_scenario("ccrp-example", ["behaviour.kind=delayed"]), "bb-ip", 18)
    assert found.expected == pytest.approx(0.4 * 30 + 0.6 * 15)
    assert abs(found.simulated.mean - found.expected) < found.simulated.margin


def test_a_static_threat_closes_nodes_and_personnel_open_doors():
    house = building("rhhe", [(0, 1, 1, 9), (1, 3, 1, 9), (0, 2, 1, 2), (2, 3, 1, 2)], people={0: 12, 1: 1})
    scenario = evacgym.load_scenario(house, {"threat": {"kind": "static", "nodes": [1]}})
    alone, helped = plan(scenario), plan(scenario, personnel=[2], boost=2)
    assert (alone.evacuated, alone.curve.argmax(), helped.curve.argmax()) == (12, 7, 4)
    assert "No open route leads out for 1" in alone.message and "too short" not in alone.message


class Wary:
    """Half of those sent to the second exit never get there."""

    def worth(self, deadline):
        return np.tile([1, 0.5], (deadline + 1, 1))

    def outcomes(self, schedule):
        return [(0.5, schedule), (0.5, schedule.with_moves(move for move in schedule.moves if move.target != 2))]


def test_bb_ip_plans_for_a_behaviour_of_the_users_own():
    house = building("ree", [(0, 1, 3, 1), (0, 2, 1, 4)], people={0: 4})
    scenario = evacgym.load_scenario(house, {"behaviour.kind": f"{__name__}:Wary"})
    assert [plan(scenario, method, 5).expected for method in ("lp", "bb-ip")] == [2, 3.5]


def test_bb_ip_claims_nothing_under_a_behaviour_that_it_cannot_weigh():
    found = plan(evacgym.load_scenario("ccrp-example", ["behaviour.kind=impatient"]), "bb-ip", episodes=0)
    assert (found.evacuated, found.expected, found.optimal) == (30, None, False)


def test_the_plot_keeps_a_name_as_text(cli, tmp_path):
    evacgym.save_building(evacgym.Building(**figure_one().to_dict() | {"name": r"$\nope$"}), tmp_path / "one.yaml")
    code, out, _ = cli("plan", tmp_path / "one.yaml", "--limited", "1=1", "--routes", "--plot", tmp_path / "curve.svg")
    assert code == 0 and "All 7 people are out after 3 s" in out and "1 limited" in out
    assert r"$\nope$" in (tmp_path / "curve.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "bbip"], "did you mean 'bb-ip'"),
        (["--deadline", "0"], "deadline"),
        (["--limited", "1=11"], "give 0 to 10"),
        (["--limited", "1"], "NODE=COUNT"),
        (["--limited", "1=1", "--method", "ccrp"], "use lp or bb-ip"),
        (["--personnel", "99"], "personnel: unknown node"),
        (["--plot", "curve.txt"], ".png"),
    ],
)
def test_bad_input_exits_2(cli, arguments, message):
    code, _, err = cli("plan", "ccrp-example", *arguments)
    assert code == 2 and message in err


def test_someone_who_cannot_take_the_only_stairs_is_not_expected_out_by_ignoring_guidance():
    upstairs = building("rse", [(0, 1, 1, 1), (1, 2, 1, 1)], people={0: 1})
    found = plan(load_scenario(upstairs, {"behaviour.kind": "nearest-exit"}), deadline=10, limited={0: 1})
    assert found.evacuated == found.expected == 0
