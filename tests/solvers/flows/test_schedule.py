from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evacgym import InputError
from evacgym.scenario.methods import expected_curve
from evacgym.solvers.flows import lp
from evacgym.solvers.flows.schedule import Move, Schedule
from tests.planning import figure_one, full_building, problem_of
from tests.worlds import building

_ = None
TABLE_2 = [[1, _, 5, _, 4], [2, 3, 7, 7, 7], [3, 10, 7, 7, 7], [8, _, 5, _, 4], [9, 10, 7, 7, 7], [6, 10, 7, 7, 7]]
TABLE_2 += [[10, 6, _, 3, 7]]
TABLE_3 = [[1, _, 2, _, 9], [2, 2, 3, 7, 7], [3, 10, 7, 7, 7], [8, _, 5, _, 4], [9, 9, 10, 7, 7], [6, 6, 10, 7, 7]]
TABLE_3 += [[10, 7, 7, 7, 7]]
TABLE_4 = [[1, _, 5, _, 4], [2, 3, 7, 7, 7], [3, 7, 7, 7, 7], [8, _, 5, _, 4], [9, 10, 7, 7, 7], [6, 10, 7, 7, 7]]
TABLE_4 += [[10, 7, 7, 7, 7]]
FIRST, SECOND, STRONG = (Schedule.from_table(figure_one(), table) for table in (TABLE_2, TABLE_3, TABLE_4))


def test_tables_2_and_3_are_weak_and_table_4_is_strong():
    assert [each.check("weak") for each in (FIRST, SECOND, STRONG)] == [None] * 3
    assert FIRST.check()[:2] == ("edge-capacity", 1)
    assert "from 10 to 7: 3 take the edge, which lets 2" in FIRST.check().message
    assert SECOND.check() is not None
    assert STRONG.check() is None


def test_example_7_counts_those_out_by_seconds_3_and_4():
    assert [each.curve()[3:].tolist() for each in (FIRST, SECOND, STRONG)] == [[4, 7], [5, 6], [5, 7]]


def test_example_8_expects_4_8_and_6_2():
    class Example5:
        def outcomes(self, schedule):
            return [(0.2, FIRST), (0.8, SECOND)]

    assert expected_curve(Example5(), STRONG)[3:] == pytest.approx([4.8, 6.2])


def test_table_8_crosses_an_edge_too_fast():
    assert Schedule.from_table(figure_one(), [[6, 3, 3, 7]]).check("weak")[:2] == ("too-fast", 0)


@pytest.mark.parametrize(
    ("moves", "rule", "second"),
    [
        ([(0, 0, 3, 1, 1)], "no-edge", 0),
        ([(0, 0, 1, 1, 1)], "too-fast", 0),
        ([(0, 0, 1, 1, 3)], "lingers", 0),
        ([(0, 0, 1, 1, 2), (1, 1, 3, 1, 2)], "nobody-there", 1),
        ([(0, 2, 3, 1, 1), (1, 3, 2, 1, 2)], "leaves-exit", 1),
        ([(0, 0, 2, 1, 1), (0, 2, 0, 1, 1)], "edge-capacity", 0),
        ([(0, 0, 1, 1, 2), (1, 0, 1, 1, 3), (4, 0, 3, 1, 5)], "node-capacity", 3),
        ([(0, 0, 4, 1, 1)], "closed-node", 0),
        ([(0, 0, 1, 1, 2, True)], "stairs", 0),
        ([(0, 2, 3, 1, 1)], "left-inside", 9),
    ],
)
def test_the_checker_names_the_first_rule_broken(moves, rule, second):
    edges = [(0, 1, 2, 2), (0, 2, 1, 1), (1, 3, 1, 1), (2, 3, 1, 1), (0, 4, 1, 1)]
    house = building("rsheh", edges, people={0: 4, 2: 1}, capacity={1: 1})
    problem = problem_of(house, 9, closed=np.arange(5) == 4, limited=np.array([1, 0, 0, 0, 0]))
    assert Schedule(problem, tuple(Move(*move) for move in moves)).check()[:2] == (rule, second)


@given(st.integers(0, 10_000), st.integers(3, 25))
def test_routes_join_up_and_add_up_to_the_flow(seed, deadline):
    problem = problem_of(full_building(seed), deadline)
    schedule = Schedule.from_flow(problem, lp.solve(problem))
    starts, walked = Counter(), Counter()
    for group in schedule.routes():
        starts[group.start] += group.people
        node, second = group.start, 0
        for move in group.moves:
            assert move.source == node and move.second >= second
            node, second = move.target, move.arrival
            walked[move[:3]] += group.people
    assert starts == Counter(dict(enumerate(problem.people)))
    assert walked == {move[:3]: move.people for move in schedule.moves}


def test_nonsense_is_refused():
    with pytest.raises(InputError, match="as long as the others"):
        Schedule.from_table(figure_one(), [[1, 2], [1]])
    with pytest.raises(InputError, match="did you mean 'strong'"):
        STRONG.check("strnog")
    with pytest.raises(InputError, match="no routes"):
        STRONG.with_moves(STRONG.moves[1:]).routes()
