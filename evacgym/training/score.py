"""A network's return on one scenario, beside the best possible and the baselines."""

from contextlib import nullcontext
from typing import Any

import gymnasium
import numpy as np

from evacgym.agents.baselines import Natural
from evacgym.agents.gnn_dqn import agent_of
from evacgym.analysis.compare import compare
from evacgym.core.errors import InputError, require_training_extra
from evacgym.core.files import StrPath
from evacgym.envs.bridges.agent import as_agent
from evacgym.rollout.controller import Controller
from evacgym.scenario.idle import watching
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario

_EPISODES, _SEED = 64, 1000  # for the crowd, whose curve guides tuning and so keeps off the reported seed


class ExactScore:
    """Expected returns with no sampling, where there is an oracle."""

    def __init__(self, env: str, scenario: Scenario, *, progress: bool = False) -> None:
        self.progress = progress
        self.name, self.env = env, gymnasium.make(f"evacgym/{env}", scenario=scenario)
        self.oracle = self.env.unwrapped.oracle()  # type: ignore[attr-defined]

    def agent(self, network: Any) -> float:
        return self.oracle.evaluate(agent_of(network), progress=self.progress)

    def references(self) -> dict[str, float]:
        """The best possible first, and last the baseline from which the gap is measured."""
        marks = {"optimum": self.oracle.value, "nearest-exit": self._policy("nearest-exit")}
        if self.name == "Asters-v0":
            uniform = self.oracle.evaluate(lambda seen: seen["action_mask"] / seen["action_mask"].sum(1, keepdims=True))
            return marks | {"random": uniform}
        values = {threshold: self._policy(Natural(threshold=threshold)) for threshold in range(1, 9)}
        best = max(values, key=values.__getitem__)
        return marks | {f"natural, best threshold ({best})": values[best]}

    def _policy(self, policy: Any) -> float:
        return self.oracle.evaluate(as_agent(policy, self.env, every_node=True), every_node=True)


class SampledScore:
    """Mean returns of the crowd over the same few episodes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.people = scenario, max(scenario.people.sum(), 1)

    def agent(self, network: Any) -> float:
        policies = {"agent": Controller(network.advise, batched=True)}
        result = compare(self.scenario, policies, episodes=_EPISODES, seed=_SEED, bound=False)
        return -result.casualties("agent").mean / self.people

    def references(self) -> dict[str, float]:
        names = ["nearest-exit", "natural"] + ["asters"] * (self.scenario.threat.kind != "fire")
        result = compare(self.scenario, names, episodes=_EPISODES, seed=_SEED)
        casualties = {"hindsight bound": result.bound} | {
            name: each.casualties for name, each in result.outcomes.items()
        }
        return {name: -np.asarray(each).mean() / self.people for name, each in casualties.items()}


def exact_gap(run: StrPath, scenario: ScenarioLike | None = None, *, progress: bool = False) -> dict[str, Any]:
    """A run's exact return, the optimum, and the share of the way to it from the baseline.

    It is scored on `scenario`, or else on the first that it trained on.
    """
    require_training_extra("scoring a run")
    from evacgym.agents.dqn.checkpoint import load_checkpoint

    checkpoint = load_checkpoint(run)
    env = checkpoint.settings.env
    if env == "Guidance-v0":
        raise InputError(
            f"{run}: a crowd has no exact optimum; score it with: evacgym compare SCENARIO --policies {run}"
        )
    with watching() if scenario is None else nullcontext():  # training has told of the run's own idle settings
        score = ExactScore(
            env, checkpoint.scenario() if scenario is None else load_scenario(scenario), progress=progress
        )
    agent, references = score.agent(checkpoint.network()), score.references()
    optimum = references.pop("optimum")
    *_, baseline = references
    closed = (
        (agent - references[baseline]) / (optimum - references[baseline])
        if optimum > references[baseline] + 1e-6
        else None
    )
    return {
        "env": env,
        "agent": agent,
        "optimum": optimum,
        "gap": optimum - agent,
        "baselines": references,
        "closed": closed,
        "closed_from": baseline,
    }
