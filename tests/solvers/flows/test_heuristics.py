import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evacgym
from evacgym.solvers.flows import bb_evac, ccrp, lp
from evacgym.solvers.flows.bookings import Bookings
from evacgym.solvers.flows.network import allowances
from evacgym.solvers.flows.schedule import Schedule
from tests.planning import figure_one, full_building, problem_of
from tests.worlds import building, random_building


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.integers(1, 30), st.sampled_from([0.5, 1, 1.3]), st.integers(0, 20), st.booleans())
def test_heuristics_keep_every_rule_and_never_beat_the_optimum(seed, deadline, speed, closed, full):
    house = (full_building if full else random_building)(seed)
    problem = problem_of(house, deadline, speed=speed, closed=np.arange(len(house.nodes)) == closed)
    best = problem.curve(lp.solve(problem).moves)
    for flow in (ccrp.solve(problem), bb_evac.solve(problem)):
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


def test_bb_evac_brings_everyone_out_where_and_when_table_9_does():
    problem = problem_of(figure_one(), 5)
    routes = Schedule.from_flow(problem, bb_evac.solve(problem, gamma=1)).routes()
    ends = {group.start: (group.moves[-1].target, group.moves[-1].arrival) for group in routes}
    assert ends == {1: (4, 4), 2: (7, 2), 3: (7, 1), 8: (4, 4), 9: (7, 2), 6: (7, 3), 10: (7, 1)}


def test_bb_evac_goes_on_from_a_hall_where_nobody_began():
    # Room 2 and the empty hall 3 make up the first ring, and room 4 lies behind that hall.
    house = building("ehrhr", [(0, 1, 1, 1), (1, 2, 1, 1), (1, 3, 1, 1), (3, 4, 1, 1)], people={2: 1, 4: 3})
    problem = problem_of(house, 10)
    assert Schedule.from_flow(problem, bb_evac.solve(problem)).check("strong") is None
