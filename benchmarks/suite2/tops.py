"""`python -m benchmarks.suite2.tops` writes configs/references-2.yaml: the casualties that score 1 in each task."""

import jax
import numpy as np

from benchmarks.references import SEED
from evacgym.configs import REFERENCES_2
from evacgym.core.syntax import dump_yaml
from evacgym.core.writing import write_file
from evacgym.envs import make_pure
from evacgym.rollout.regret import CausalBound
from evacgym.scenario.world import make_world
from evacgym.suite.definition import SPLITS, Definition
from evacgym.suite.sampling import stratified
from evacgym.suite.tasks import SUITES, suite_of

HEADING = "# The casualties that score 1 in each task. `python -m benchmarks.suite2.tops` writes this.\n"
EPISODES = 64  # of each building's causal bound


def top(task: Definition) -> dict[str, float]:
    """A bound that suite 1 has already is not sampled again. No episode here is one on which agents are scored."""
    if task.env.is_alone:
        optima = [-make_pure(task.env.id, **case.options).oracle().value for case in task.cases()]
        return {"one": round(float(np.mean(optima)), 7), "one_margin": 0.0}
    if (earlier := SUITES[1].tasks[task.name]).buildings == task.buildings:
        return {key: earlier.reference[key] for key in ("one", "one_margin")}
    bounds = []
    for seed, case in enumerate(task.cases(), SEED):
        scenario = case.options["scenario"]
        bounds.append(CausalBound(scenario, make_world(scenario)).bound(EPISODES, seed, lambda _: None))
        jax.clear_caches()  # each building's programs would otherwise stay in memory
    found = stratified(np.array(bounds))
    return {"one": round(found.mean, 3), "one_margin": round(found.margin(), 3)}


if __name__ == "__main__":
    tops = {split: {name: top(task) for name, task in suite_of(2, split).tasks.items()} for split in SPLITS}
    write_file(REFERENCES_2, HEADING + dump_yaml(tops))
