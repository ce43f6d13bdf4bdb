"""`python -m benchmarks.references [TASK ...]` works out the ends of the suite's scales, and prints what it finds.

With no task named it writes configs/references.yaml, which takes 80 minutes on one core. Nothing is tuned in a
test building, and none of these episodes is one on which agents are scored.
"""

import sys
from functools import cache, partial
from typing import Any

import gymnasium
import jax
import numpy as np

import evacgym
from benchmarks.tuning import ASTERS, NATURALS, SEARCH, Settings, best_rivals, mean_casualties, search
from evacgym.agents.baselines import Natural
from evacgym.configs import REFERENCES
from evacgym.core.statistics import Estimate
from evacgym.core.syntax import dump_yaml
from evacgym.core.writing import write_file
from evacgym.envs.oracles.joint import JointOracle
from evacgym.rollout.bound import bound
from evacgym.rollout.regret import CausalBound
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.suite.sampling import stratified
from evacgym.suite.tasks import SUITES, Definition

TASKS = SUITES[1].tasks
SAME = {"wardens": "crowd", "evacuees": "crowd"}  # these have one scenario, and so one scale
AS_A_CROWD = {"alone": "crowd", "alone-unseen": "crowd-unseen"}  # whose planners they borrow
SEED, TUNED_IN = 2000, 8  # the first seed, and how many training buildings


def alone(task: Definition, natural: Settings) -> tuple[Estimate, Estimate]:
    """Both ends are exact."""
    scenarios = [case.options["scenario"] for case in task.cases()]
    ends = [(exact(task, each, [natural])[0], -_env(task, each).oracle().value) for each in scenarios]
    zero, one = np.mean(ends, axis=0).tolist()
    return Estimate(zero, 0.0), Estimate(one, 0.0)


def exact(task: Definition, scenario: Scenario, naturals: list[Settings]) -> list[float]:
    env = _env(task, scenario)
    oracle = JointOracle(env.pure, env.pure.weights)
    agents = (evacgym.envs.as_agent(Natural(**settings), env, every_node=True) for settings in naturals)
    return [-oracle.evaluate(agent, every_node=True) for agent in agents]


def _env(task: Definition, scenario: Scenario) -> Any:
    return gymnasium.make(task.env.id, scenario=scenario, **task.options).unwrapped


def crowd(task: Definition, natural: Settings, share: float = 1) -> tuple[Estimate, Estimate]:
    """With a `share` under 1, from fewer episodes."""
    cases, zeros, ones = task.cases(), [], []
    plays = int(share * (2048 if task.unseen else 65_536))
    solves = int(share * (64 if task.unseen else 1024 if task.top == "causal bound" else 8192))
    for seed, case in enumerate(cases, SEED):
        world = make_world(scenario := case.options["scenario"])
        played = evacgym.compare(scenario, {"it": Natural(**natural)}, episodes=plays, seed=seed, bound=False)
        zeros.append(played.outcomes["it"].casualties)
        if task.top == "causal bound":
            ones.append(CausalBound(scenario, world).bound(solves, seed, lambda _: None))
        else:
            ones.append(bound(scenario, world, solves, seed))
    return stratified(np.array(zeros)).estimate(), stratified(np.array(ones)).estimate()


def best_natural(task: Definition) -> Settings:
    scenarios = task.training_scenarios()[:TUNED_IN]
    if task.env.is_alone:
        return NATURALS[np.mean([exact(task, each, NATURALS) for each in scenarios], axis=0).argmin()]
    return min(NATURALS, key=lambda settings: mean_casualties(scenarios, "natural", settings, 1024, SEARCH[1]))


@cache
def best_planners(name: str) -> dict[str, Settings]:
    """With sightings every 10 s, those of `tuning.py`. With one every second, C-CASTERS is too slow for that search.

    It then takes the best of the papers' values, its own winners for 10 s, and the winner of ASTERS.
    """
    task = TASKS[name]
    place = "generated" if task.unseen else "acyclic-school"
    found = {kind: best_rivals(place, kind)["policies"] for kind in ("sweep", "patrol", "random-walk")}
    if name in AS_A_CROWD:
        return {"asters": best_planners(AS_A_CROWD[name])["asters"]}
    if name == "alone-glimpses":
        return {"asters": found["patrol"]["asters"]}
    if name == "crowd-sweep":
        return {policy: found["sweep"][policy] for policy in ("asters", "c-casters")}
    casualties = partial(mean_casualties, task.training_scenarios()[:3], episodes=SEARCH[0], seed=SEARCH[1])
    best, offers = {}, [{}, *(each["c-casters"] for each in found.values())]
    if name != "crowd-fire":  # ASTERS refuses a fire
        finalists = [*search(ASTERS, partial(casualties, "asters"))[:4], found["patrol"]["asters"]]
        best["asters"] = min(finalists, key=partial(casualties, "asters", episodes=384, seed=SEARCH[1] + 1))
        offers.append({key: value for key, value in best["asters"].items() if key not in ("stay", "values")})
    return best | {"c-casters": min(offers, key=partial(casualties, "c-casters"))}


@cache
def reference(name: str) -> dict[str, Any]:
    task = TASKS[name]
    natural = best_natural(task)
    zero, one = (alone if task.env.is_alone else crowd)(task, natural)
    ends = {"zero": zero.mean, "zero_margin": zero.margin, "one": one.mean, "one_margin": one.margin}
    found = {key: round(value, 7 if task.env.is_alone else 3) for key, value in ends.items()}
    found["policies"] = {"natural": natural} | best_planners(name)
    print(dump_yaml({name: found}), flush=True)
    jax.clear_caches()  # each building's programs would otherwise stay in memory
    return found


if __name__ == "__main__":
    references = {name: reference(SAME.get(name, name)) for name in sys.argv[1:] or TASKS}
    if not sys.argv[1:]:
        heading = "# The casualties that score 0 and 1 in each task. `python -m benchmarks.references` writes this.\n"
        write_file(REFERENCES, heading + "".join(dump_yaml({name: each}) for name, each in references.items()))
