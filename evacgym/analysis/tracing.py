"""The episodes of a comparison, second by second."""

from evacgym.envs.bridges.crowd import for_crowd
from evacgym.rollout.play import Sample
from evacgym.rollout.resolve import resolve
from evacgym.rollout.trace import Trace, record_trace
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario


def trace(scenario: ScenarioLike, policy: object, *, episodes: int | range = 1, seed: int = 0) -> Trace:
    """Record some episodes of `compare` second by second.

    Args:
        scenario: Anything that `load_scenario` takes.
        policy: Any one policy that `compare` takes.
        episodes: How many episodes to record from the first on, or a `range` of their numbers.
        seed: The seed, as in `compare`.

    Returns:
        A `Trace`.
    """
    scenario = load_scenario(scenario)
    if not isinstance(episodes, range):
        episodes = range(Sample.parse({"episodes": episodes, "seed": seed}, "trace").episodes)
    with reporting_idle("this trace", scenario):
        return record_trace(scenario, for_crowd(resolve(policy, scenario)), episodes, seed)
