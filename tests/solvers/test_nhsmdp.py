import jax
import numpy as np
import pytest

import evacgym
from evacgym.agents.asters import Asters
from evacgym.solvers import nhsmdp
from tests.value_iteration import rewards, value_iteration
from tests.worlds import SMALL, random_building

# Tables 1 and 2 of Lavalle-Rivera et al. (2023): the threat seen at node 4, seconds 0 to 7.
AT_NODES = [
    [0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00],
    [0.00, 0.00, 0.00, 0.00, 0.25, 0.13, 0.05, 0.02],
    [0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.06],
    [1.00, 0.25, 0.06, 0.02, 0.00, 0.00, 0.13, 0.13],
    [0.00, 0.00, 0.00, 0.25, 0.19, 0.11, 0.06, 0.03],
    [0.00, 0.00, 0.00, 0.00, 0.25, 0.19, 0.11, 0.06],
]
ON_EDGES = [
    [0.00, 0.00, 0.00, 0.00, 0.00, 0.06, 0.09, 0.11],
    [0.00, 0.00, 0.00, 0.00, 0.00, 0.06, 0.09, 0.04],
    [0.00, 0.25, 0.31, 0.33, 0.09, 0.09, 0.10, 0.14],
    [0.00, 0.25, 0.31, 0.08, 0.15, 0.22, 0.15, 0.12],
    [0.00, 0.25, 0.31, 0.33, 0.08, 0.15, 0.22, 0.31],
]
HARM = [
    [0.00, 0.00, 0.00, 0.00, 0.25, 0.13, 0.09, 0.11],
    [1.00, 0.25, 0.31, 0.33, 0.25, 0.13, 0.13, 0.14],
    [0.00, 0.00, 0.00, 0.00, 0.00, 0.06, 0.09, 0.06],
    [1.00, 0.25, 0.31, 0.33, 0.25, 0.22, 0.22, 0.31],
    [0.00, 0.25, 0.31, 0.25, 0.19, 0.22, 0.15, 0.12],
    [1.00, 0.25, 0.31, 0.33, 0.25, 0.19, 0.22, 0.31],
]


def test_the_forecast_gives_the_papers_tables_1_and_2():
    graph = evacgym.load_building("toy").graph
    process = nhsmdp.make_process(graph, 8, nhsmdp.Objective())
    at, on, harm = (np.asarray(table[:8, ..., 0]) for table in jax.jit(nhsmdp.forecast)(process, np.array([3])))
    np.testing.assert_allclose(at.T, AT_NODES, atol=0.01)
    np.testing.assert_allclose(on[:, graph.tail[::2], graph.action[::2]].T, ON_EDGES, atol=0.01)
    np.testing.assert_allclose(harm.T, HARM, atol=0.01)


@pytest.mark.parametrize("reward", ["shaped", "steps"])
@pytest.mark.parametrize("seed", range(6))
def test_backward_induction_equals_value_iteration(seed, reward):
    building = random_building(seed)
    graph = building.graph
    process = nhsmdp.make_process(graph, 15, nhsmdp.Objective(reward=reward), size=SMALL)
    process = process._replace(sees=np.pad(process.sees, ((0, 0), (0, 8 - process.sees.shape[1])), "edge"))
    values = np.asarray(nhsmdp.solve(process, np.arange(SMALL.nodes)).values)
    for seen_at in range(graph.nodes):
        plain = value_iteration(building, rewards(building, reward), seen_at, 15, tolerance=1e-9)
        expected = [[plain[node, t] for node in range(graph.nodes)] for t in range(15)]
        np.testing.assert_allclose(values[:, : graph.nodes, seen_at], expected, atol=1e-4)


def test_a_route_earns_the_value_that_it_claims():
    advice = evacgym.route(evacgym.load_building("acyclic-school"), 19, 2)
    reward, value = rewards(evacgym.load_building("acyclic-school")), 0
    for index in reversed(range(len(advice.route) - 1)):
        move, (start, end) = tuple(advice.route[index : index + 2]), advice.seconds[index : index + 2]
        p = max(max(advice.harm[node][start + 1 : end + 1]) for node in move)
        value = (1 - p) * (reward[move] + 0.75 * value) - 10 * p
    assert (advice.route[0], advice.route[-1]) == (19, 52)
    assert advice.value == pytest.approx(value, abs=1e-4)


def test_the_solver_exports_for_cuda_with_no_host_callback():
    process = nhsmdp.make_process(evacgym.load_building("toy").graph, 20, nhsmdp.Objective())
    exported = jax.export.export(nhsmdp.solve, platforms=["cuda"])(process, np.arange(6, dtype=np.int32))
    assert exported.platforms == ("cuda",) and "custom_call" not in exported.mlir_module()


def test_a_table_too_large_for_memory_is_refused(monkeypatch):
    scenario = evacgym.load_scenario("acyclic-school", {"sightings.every": 300})
    monkeypatch.setenv("EVACGYM_MEMORY_GB", "0.001")
    with pytest.raises(evacgym.InputError, match="table of advice is too large"):
        Asters().start(scenario)
