import itertools
import math

import numpy as np
import pytest

import evacgym
from evacgym.scenario.behaviours import Delayed, NearestExit
from evacgym.scenario.methods import solve
from evacgym.solvers.flows import lp, program
from evacgym.solvers.flows.problem import staffed
from evacgym.solvers.flows.schedule import Schedule
from tests.direct_program import best_value
from tests.planning import full_building, problem_of
from tests.worlds import building


def planned(problem, flow):
    schedule = Schedule.from_flow(problem, flow)
    assert flow.optimal and schedule.check("feasible") is None
    return schedule


def test_the_ccrp_example_has_its_known_curve():
    problem = problem_of(evacgym.load_building("ccrp-example"), 40)
    assert planned(problem, lp.solve(problem)).curve()[[3, 4, 5, 13, 14, 15, 16]].tolist() == [0, 6, 15, 15, 18, 24, 30]


@pytest.mark.parametrize("seed", [4, 7, 8, 12, 13, 26])
def test_one_plan_is_best_for_every_earlier_deadline(seed):
    house = full_building(seed)
    problem = problem_of(house, 14)
    curve = planned(problem, lp.solve(problem)).curve()
    assert curve[2::3].tolist() == pytest.approx([best_value(house, deadline) for deadline in range(2, 15, 3)])


@pytest.mark.parametrize("seed", range(30))
def test_bb_ip_equals_a_direct_integer_program_on_full_buildings(seed):
    house, deadline, closed = full_building(seed), 6 + seed % 11, [seed % 3] * (seed % 4 == 0)
    problem = problem_of(house, deadline, closed=np.isin(np.arange(len(house.nodes)), closed))
    model = Delayed(delays=(1, 4), weights=(0.3, 0.7))
    schedule = planned(problem, solve("bb-ip", problem, model, math.inf))
    best = best_value(
        house, deadline, lambda t, _: 0.3 * (t + 1 <= deadline) + 0.7 * (t + 4 <= deadline), closed=closed
    )
    assert sum(chance * each.curve()[-1] for chance, each in model.outcomes(schedule)) == pytest.approx(best)
    if seed < 8:
        most = planned(problem, solve("bb-ip", problem, NearestExit(), math.inf)).curve()[-1]
        assert most == pytest.approx(best_value(house, deadline, closed=closed))


def narrow_building(seed):
    """Full nodes, slow doors and a worth that rises and falls: people gain by swapping places along an edge."""
    rng = np.random.default_rng(seed)
    inner = int(rng.integers(3, 6))
    edges = [
        (int(rng.integers(max(0, v - 2), v)), v, int(rng.choice([1, 1, 2, 3])), rng.choice([0.3, 0.4, 0.5, 0.7, 1, 1]))
        for v in range(1, inner)
    ]
    edges += [(int(v), inner, 1, rng.choice([0.2, 0.3, 0.5, 0.7, 1.5])) for v in rng.choice(inner, 2, replace=False)]
    full = {v: int(rng.integers(1, 3)) for v in range(inner)}
    return building("h" * inner + "e", edges, capacity=full, people=full), rng.random((13, inner + 1)).round(1)


def test_any_worth_is_met_exactly_even_where_a_flow_would_overfill_an_edge(monkeypatch):
    calls = []
    monkeypatch.setattr(lp, "solve_program", lambda *given: calls.append(given) or program.solve_program(*given))
    for seed in [599, 625, *range(15)]:
        house, worth = narrow_building(seed)
        problem = problem_of(house, 12)
        flow = lp.solve(problem, worth)
        planned(problem, flow)
        assert problem.value(flow.moves, worth) == pytest.approx(best_value(house, 12, worth.item))
    assert len(calls) == 2


@pytest.mark.parametrize("seed", range(8))
def test_two_classes_equal_a_direct_integer_program(seed):
    house = full_building(seed)
    limited = {node.id: (node.people + 1) // 2 for node in house.nodes}
    problem = problem_of(house, 10, limited=np.array([*limited.values()]))
    assert planned(problem, lp.solve(problem)).curve()[-1] == pytest.approx(best_value(house, 10, limited=limited))


def test_those_who_cannot_take_stairs_get_the_ramp():
    house = building("rse", [(0, 1, 1, 1), (1, 2, 1, 1), (0, 2, 5, 1)], people={0: 6})
    problem = problem_of(house, 30, limited=np.array([4, 0, 0]))
    schedule = planned(problem, lp.solve(problem))
    assert schedule.curve().argmax() == 8
    assert {move.target for move in schedule.moves if move.limited} == {2}


def test_personnel_raise_the_capacities_beside_them_only():
    graph = building("rhhe", [(0, 1, 1, 2), (1, 2, 1, 2), (2, 3, 1, 2)], capacity={0: 4, 1: 4, 2: 4}).graph
    raised = staffed(graph, [0])
    assert (raised.flow[::2].tolist(), raised.capacity[:3].tolist()) == ([3000, 2000, 2000], [6, 6, 4])
    assert graph.flow[0] == 2000


@pytest.mark.parametrize("limited", [None, np.eye(14, dtype=int)[0]])
def test_whenever_time_runs_out_the_plan_is_feasible_and_never_wrongly_optimal(monkeypatch, limited):
    problem = problem_of(evacgym.load_building("ccrp-example"), 20, limited=limited)
    for ticks in itertools.count():
        monkeypatch.setattr("time.monotonic", itertools.count(step=100).__next__)
        flow = lp.solve(problem, None, 100 * ticks + 50)
        schedule = Schedule.from_flow(problem, flow)
        assert schedule.check("feasible") is None and flow.optimal != flow.timed_out
        if flow.optimal:
            break
    assert ticks > 0 and schedule.curve()[16] == 30
