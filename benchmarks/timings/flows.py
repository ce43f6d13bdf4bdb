"""The flow planners at the largest size in the BB_Evac paper: 200 nodes, 3,500 people and 225 seconds."""

import time
from collections.abc import Iterator

from scipy.optimize import milp

import evacgym
from benchmarks.measure import Row, fresh_process, under
from evacgym.scenario.behaviours import Delayed
from evacgym.scenario.methods import expected_curve, solve
from evacgym.solvers.flows.schedule import Schedule
from evacgym.studies.planners import crowded
from tests.direct_program import direct_program

_SIZE = 200, 3500, 225
_BUILDINGS = range(4)
_ALONE = f"""
from evacgym.scenario.behaviours import Delayed
from evacgym.scenario.methods import solve
from evacgym.studies.planners import crowded
assert solve("bb-ip", crowded({{}}, *{_SIZE}), Delayed(), 300).optimal
"""


def rows() -> Iterator[Row]:
    seconds, saved = {}, {}
    for method in ("bb-ip", "bb-evac", "ccrp"):
        seconds[method], saved[method] = zip(*(_run(method, number) for number in _BUILDINGS), strict=True)
        times = ", ".join(f"{each:.2f}" for each in seconds[method])
        yield Row(f"{method}, test buildings 0 to {_BUILDINGS[-1]}, delayed crowd", f"{times} s")

    slowest = fresh_process("-c", _ALONE.format(seconds["bb-ip"].index(max(seconds["bb-ip"]))))
    yield under("bb-ip on the slowest of them, in a new process", slowest.seconds, 10, "s")
    yield under("Its peak memory", slowest.gigabytes, 2, "GB")
    yield _against_highs(seconds["bb-ip"][0], saved["bb-ip"][0])


def _run(method: str, number: int) -> tuple[float, float]:
    problem, start = crowded(number, *_SIZE), time.perf_counter()
    flow = solve(method, problem, Delayed(), 300)
    return time.perf_counter() - start, float(expected_curve(Delayed(), Schedule.from_flow(problem, flow))[-1])


def _against_highs(ours: float, saved: float) -> Row:
    """HiGHS is stopped a little past the target, so the ratio may be only a lower bound."""
    data = evacgym.generate_building(0, split="test", nodes=_SIZE[0]).to_dict()
    for node, people in zip(data["nodes"], crowded(0, *_SIZE).people, strict=True):
        node["people"] = people
    worth = Delayed().worth(_SIZE[2])
    program = direct_program(evacgym.Building(**data), _SIZE[2], lambda second, _: worth[second])
    start = time.perf_counter()
    result = milp(**program, options={"mip_rel_gap": 0, "time_limit": 12 * ours})
    seconds, stopped = time.perf_counter() - start, result.status == 1
    assert stopped or abs(result.fun + saved) < 1e-6
    measured = f"{'over ' * stopped}{seconds / ours:.0f}× ({'stopped at ' * stopped}{seconds:.0f} s)"
    return Row("bb-ip against the same program on HiGHS, building 0", measured, "≥ 10×", seconds / ours >= 10)
