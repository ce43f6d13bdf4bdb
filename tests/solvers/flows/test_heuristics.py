import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evacgym
from evacgym.solvers.flows import bb_evac, ccrp, lp
from evacgym.solvers.flows.bookings import Bookings
from evacgym.solvers.flows.network import allowances
from evacgym.solvers.flows.schedule import Schedule
from evacgym.studies.planners import pressed
from tests.planning import figure_one, full_building, problem_of
from tests.worlds import building, random_building


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.integers(1, 30), st.sampled_from([0.5, 1, 1.3]), st.integers(0, 20), st.booleans())
def test_heuristics_keep_every_rule_and_never_beat_the_optimum(seed, deadline, speed, closed, full):
    house = (full_building if full else random_building)(seed)
    problem = problem_of(house, deadline, speed=speed, closed=np.arange(len(house.nodes)) == closed)
    best = problem.curve(lp.solve(problem).moves)
    for flow in (ccrp.solve(problem), bb_evac.solve(problem), bb_evac.solve(problem, onward="copied")):
        schedule = Schedule.from_flow(problem, flow)
        assert schedule.check("feasible") is None and not flow.optimal
        assert (schedule.curve() <= best).all()


def soonest_out(problem, bookings):
    """By a plain sweep through time, over what the bookings have left."""
    graph, moves = problem.graph, bookings.moves
    free = problem.capacity - problem.occupancy(moves)
    doors = allowances(graph, problem.deadline)[:, ::2] - moves[:, ::2] - moves[:, 1::2]
    reached = np.tile(np.array(bookings.waiting) > 0, (problem.deadline + 1, 1))
    for t in range(problem.deadline):
        reached[t + 1] |= reached[t] & (free[t + 1] > 0)
        for arc, (tail, head, end) in enumerate(zip(graph.tail, graph.head, t + problem.walk, strict=True)):
            onward = graph.degree[head] > 1 or graph.is_exit[head]
            if reached[t, tail] and doors[t, arc // 2] and end <= problem.deadline and onward:
                reached[end, head] |= free[end, head] > 0
    return next(iter(np.flatnonzero(reached[:, graph.exits].any(axis=1))), None)


@given(st.integers(0, 10_000))
def test_ccrp_always_books_the_earliest_route_with_room(seed):
    problem = problem_of(full_building(seed), 16)
    bookings = Bookings(problem)
    while (soonest := soonest_out(problem, bookings)) is not None:
        before = problem.curve(bookings.moves)
        assert bookings.send_earliest() > 0
        assert np.flatnonzero(problem.curve(bookings.moves) - before)[0] == soonest
    assert bookings.send_earliest() == 0


def test_ccrp_clears_its_example_in_16_seconds():
    problem = problem_of(evacgym.load_building("ccrp-example"), 30)
    assert problem.curve(ccrp.solve(problem).moves)[15:17].tolist() == [24, 30]


@pytest.mark.parametrize(("door", "nodes", "entries"), [(4, {1, 4, 5, 8}, {1, 8}), (7, {3, 7, 10}, {3, 10})])
def test_the_exit_graphs_are_those_of_example_13(door, nodes, entries):
    problem = problem_of(figure_one(), 5)
    part = bb_evac.exit_graph(problem, door - 1, ~problem.graph.is_exit, gamma=1)
    assert ({node + 1 for node in part.nodes}, {node + 1 for node in part.entries}) == (nodes, entries)


@pytest.mark.parametrize("onward", ["earliest", "copied"])
def test_bb_evac_brings_everyone_out_where_and_when_table_9_does(onward):
    problem = problem_of(figure_one(), 5)
    routes = Schedule.from_flow(problem, bb_evac.solve(problem, gamma=1, onward=onward)).routes()
    ends = {group.start: (group.moves[-1].target, group.moves[-1].arrival) for group in routes}
    assert ends == {1: (4, 4), 2: (7, 2), 3: (7, 1), 8: (4, 4), 9: (7, 2), 6: (7, 3), 10: (7, 1)}


@pytest.mark.parametrize("onward", ["earliest", "copied"])
def test_bb_evac_goes_on_from_a_hall_where_nobody_began(onward):
    # Room 2 and the empty hall 3 make up the first ring, and room 4 lies behind that hall.
    house = building("ehrhr", [(0, 1, 1, 1), (1, 2, 1, 1), (1, 3, 1, 1), (3, 4, 1, 1)], people={2: 1, 4: 3})
    problem = problem_of(house, 10)
    assert Schedule.from_flow(problem, bb_evac.solve(problem, onward=onward)).check("strong") is None


def soonest_copy(problem, moves, arc, models):
    """Definition 13 by trial, for one who takes `arc` and then repeats a model's legs: when they are out."""
    graph, outs = problem.graph, []
    doors = allowances(graph, problem.deadline)[:, ::2] - moves[:, ::2] - moves[:, 1::2]
    if not doors[:, arc // 2].any():
        return None
    arrival = np.flatnonzero(doors[:, arc // 2])[0] + problem.walk[arc]
    for legs in models:
        end = legs[-1][0] + problem.walk[legs[-1][1]]
        for shift in range(arrival, problem.deadline - end + 1):
            if all(doors[shift + second, leg // 2] for second, leg in legs):
                outs.append(shift + end)
    return min(outs, default=None)


@given(st.integers(0, 10_000))
def test_a_copy_is_the_soonest_out_of_all_models_and_delays(seed):
    data = random_building(seed).to_dict()
    for node in data["nodes"]:
        node.pop("capacity", None)
    problem = problem_of(evacgym.Building(**data), 24)
    graph, bookings, models = problem.graph, Bookings(problem), {}
    for start in np.flatnonzero(problem.people)[::2].tolist():
        before = bookings.moves.copy()
        while bookings.waiting[start] and bookings.send_via(start, [], 1):
            models.setdefault(start, []).append(np.argwhere(bookings.moves - before).tolist())
            before = bookings.moves.copy()
    for arc, (tail, head) in enumerate(zip(graph.tail.tolist(), graph.head.tolist(), strict=True)):
        if (
            bookings.waiting[tail]
            and head in models
            and all(leg != arc ^ 1 for legs in models[head] for _, leg in legs)
        ):
            after = copy.deepcopy(bookings)
            after.send_via(tail, [arc], 1, copying=True)
            later = np.flatnonzero(problem.curve(after.moves) - problem.curve(bookings.moves))
            assert next(iter(later), None) == soonest_copy(problem, bookings.moves, arc, models[head])


def test_on_a_mesh_the_deadline_binds_and_copied_routes_save_fewer():
    problem = pressed(1, 60, 600, 0.8)
    assert 1.35 <= problem.graph.edges / 60 <= 1.75
    flows = lp.solve(problem), bb_evac.solve(problem), bb_evac.solve(problem, onward="copied")
    assert all(Schedule.from_flow(problem, flow).check("feasible") is None for flow in flows)
    best, mended, copied = (problem.curve(flow.moves)[-1] for flow in flows)
    assert copied < mended <= best < 600


def test_a_second_after_too_soon_is_the_least_time_of_the_ccrp_example():
    assert lp.too_soon(problem_of(evacgym.load_building("ccrp-example"), 300)) == 15
