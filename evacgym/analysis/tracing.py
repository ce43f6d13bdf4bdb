"""The episodes of a comparison, second by second."""

from evacgym.envs.bridges.crowd import for_crowd
from evacgym.rollout.play import Sample
from evacgym.rollout.resolve import resolve
from evacgym.rollout.trace import Trace, record_trace
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario


def trace(scenario: ScenarioLike, policy: object, *, episodes: int | range = 1, seed: int = 0) -> Trace:
    """Record the episodes that `compare` runs with the same seed: the first so many, or a range of their numbers."""
    scenario = load_scenario(scenario)
    if not isinstance(episodes, range):
        episodes = range(Sample.parse({"episodes": episodes, "seed": seed}, "trace").episodes)
    with reporting_idle("this trace", scenario):
        return record_trace(scenario, for_crowd(resolve(policy, scenario)), episodes, seed)
