import math

import jax
import pytest

import evacgym
from evacgym.agents.flows import OnSchedule, keep_time, make_table
from evacgym.scenario.methods import METHODS, make_problem, solve
from evacgym.scenario.world import make_world
from evacgym.sim import episode
from evacgym.solvers.flows.schedule import Schedule
from tests.planning import full_building
from tests.worlds import SMALL, building

DEADLINE = 24


@jax.jit
def carry_out(world, table):
    def second(carry, _):
        state, table = carry
        table, requests = keep_time(table, episode.observe(state), state.key)
        state = episode.step(world, state, requests)
        return (state, table), (state.crowd.standing.sum(1), state.crowd.escaped)

    return jax.lax.scan(second, (episode.reset(world, episode.seed_key(0)), table), length=3 * DEADLINE)[1]


def scheduled(house, method, settings):
    scenario = evacgym.load_scenario(house, {"threat": {"kind": "none"}} | settings)
    problem = make_problem(scenario, DEADLINE)
    flow = solve(method, problem, None, math.inf)
    schedule = Schedule.from_flow(problem, flow)
    standing, escaped = jax.device_get(carry_out(make_world(scenario, SMALL), make_table(schedule, SMALL)))
    return problem, flow, schedule, standing[:, : problem.graph.nodes], escaped


@pytest.mark.parametrize("method", METHODS)
def test_the_simulator_carries_out_every_schedule_to_the_second(method):
    for seed in range(20):
        threat = {"kind": "static", "nodes": [seed % 3], "reach": seed % 2} if seed > 13 else {"kind": "none"}
        settings = {"crowd.speed": [1, 0.5, 1.3][seed % 3], "threat": threat}
        problem, flow, schedule, standing, escaped = scheduled(full_building(seed), method, settings)
        assert schedule.check("feasible") is None
        assert escaped[:DEADLINE].tolist() == schedule.curve()[1:].tolist()
        inside = ~problem.graph.is_exit & ~problem.closed
        assert (standing[:DEADLINE] == problem.occupancy(flow.moves)[1:] * inside).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_crowd_that_starts_late_carries_out_the_same_schedule_late(seed):
    data = full_building(seed).to_dict()
    for edge in data["edges"]:
        edge["flow"] = math.ceil(edge["flow"])  # or the allowances would not move with the schedule
    late = {"behaviour": {"kind": "delayed", "delays": [seed + 1]}}
    _, _, schedule, _, escaped = scheduled(evacgym.Building(**data), "bb-ip", late)
    assert escaped[seed : seed + DEADLINE + 1].tolist() == schedule.curve().tolist()


@pytest.mark.parametrize("seed", range(6))
def test_those_who_miss_their_turn_still_get_out(seed):
    late = {"behaviour": {"kind": "delayed", "delays": [0, 9], "per": "person"}}
    house = building("rrhhe", [(0, 2, 2, 1), (1, 2, 1, 0.7), (2, 3, 1, 2), (3, 4, 2, 1.5)], people={0: 9 + seed, 1: 7})
    assert scheduled(house, METHODS[seed % 4], late)[-1][-1] == 16 + seed


def test_each_method_is_a_policy_and_goes_round_a_static_threat():
    house = building("rhhe", [(0, 1, 1, 5), (1, 3, 1, 5), (0, 2, 3, 2), (2, 3, 1, 2)], people={0: 6})
    scenario = evacgym.load_scenario(house, {"horizon": 12, "threat": {"kind": "static", "nodes": [1]}})
    outcomes = evacgym.compare(scenario, METHODS, episodes=1, bound=False).outcomes
    assert [(each.escaped[0], each.seconds[0]) for each in outcomes.values()] == [(6, 6)] * 4


def test_a_policy_refuses_an_unfinished_plan_or_one_for_another_building():
    with pytest.raises(evacgym.InputError, match=r"policies\.lp\.time_limit"):
        evacgym.compare(evacgym.load_scenario("ccrp-example", ["policies.lp.time_limit=1.0e-9"]), "lp")
    elsewhere = Schedule(make_problem(evacgym.load_scenario("toy")), ())
    with pytest.raises(evacgym.InputError, match="another building"):
        evacgym.compare("ccrp-example", [OnSchedule(elsewhere)])


def test_after_the_deadline_someone_cut_off_beside_an_exit_that_a_threat_holds_takes_it():
    apart = building("rere", [(0, 1, 1, 1), (2, 3, 1, 1)], people={0: 2, 2: 3})
    settings = {"threat": {"kind": "static", "nodes": [1], "reach": 0}, "horizon": 20, "policies.lp.deadline": 10}
    assert evacgym.compare(evacgym.load_scenario(apart, settings), "lp", episodes=1).outcomes["lp"].escaped == 5
