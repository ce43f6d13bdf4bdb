"""The exact optima of one evacuee, exact returns, and the causal bound."""

from collections.abc import Iterator

import gymnasium

import evacgym
from benchmarks.gaps import BUNDLED, PATROL
from benchmarks.measure import Row, fresh_process, timed, under
from evacgym.envs import as_agent
from evacgym.rollout.regret import CausalBound
from evacgym.scenario.world import make_world

_SOLVE = "import evacgym.envs as e; e.make_pure('Evacuee-v0', '{}', sightings=dict({})).oracle()"


def evacuee(every: int) -> gymnasium.Env:
    return gymnasium.make("evacgym/Evacuee-v0", sightings={"every": every})


def rows() -> Iterator[Row]:
    cases = [("cyclic-school", 1, 10), *((name, 10, 30) for name in BUNDLED), ("hospital", 15, 300)]
    for name, every, seconds in cases:
        solved = fresh_process("-c", _SOLVE.format(name, f"every={every}"))
        yield under(f"The optimum with sightings every {every} s, {name}", solved.seconds, seconds, "s")
        yield under("Its peak memory", solved.gigabytes, 2, "GB")

    solved = fresh_process("-c", _SOLVE.format("acyclic-school", "every=1, delay=5"))
    yield under("The optimum with sightings 5 s late, acyclic-school", solved.seconds, 60, "s")
    yield under("Its peak memory", solved.gigabytes, 2, "GB")

    oracle = (env := evacuee(1)).unwrapped.oracle()
    for name, agent in ("`natural`", as_agent("natural", env)), ("the shipped network", evacgym.load_agent()):
        seconds = timed(lambda: oracle.evaluate(agent), 0).first  # noqa: B023
        yield under(f"The return of {name}, compiling included", seconds, 10, "s")
    sparse = (env := evacuee(10)).unwrapped.oracle()
    lookout = sparse.evaluate(as_agent("lookout", env, every_node=True), every_node=True)
    what = f"Lookout's casualties above the optimum of {-sparse.value:.5f}, with sightings every 10 s"
    yield under(what, 100 * (lookout / sparse.value - 1), 2, "%")

    for school in BUNDLED[:2]:
        scenario = evacgym.load_scenario(school, PATROL)
        took = timed(lambda: CausalBound(scenario, make_world(scenario)).bound(256, 0, lambda _: None), 0)  # noqa: B023
        yield under(f"The causal bound of 256 episodes, {school}, with its tables", took.first, 30, "s")
