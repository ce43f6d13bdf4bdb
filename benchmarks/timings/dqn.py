"""One decision of the shipped network for a whole school, from the view to the requests."""

from collections.abc import Iterator

import jax

import evacgym
from benchmarks.measure import Row, timed, under
from evacgym.rollout.policies import make_policy


def decision(school: str) -> float:
    scenario = evacgym.load_scenario(school)
    view = jax.tree.map(lambda rows: rows[:, 10], evacgym.trace(scenario, "nearest-exit").view)
    policy, key = make_policy("gnn-dqn", scenario), jax.random.key(0)[None]
    memory = policy.start(scenario)
    return timed(lambda: policy.act(memory, view, key), 200).median


def rows() -> Iterator[Row]:
    for school in ("acyclic-school", "cyclic-school"):
        yield under(f"One decision of `gnn-dqn`, {school}", 1000 * decision(school), 5, "ms")
