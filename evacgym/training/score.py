"""A network's return on one scenario, beside the best possible and the baselines."""

from contextlib import nullcontext
from typing import Any

import gymnasium
import numpy as np

from evacgym.agents.baselines import Natural
from evacgym.agents.trained.checkpoint import Checkpoint, load_checkpoint
from evacgym.agents.trained.policy import trained_actor
from evacgym.agents.trained.settings import RunSettings
from evacgym.analysis.compare import compare
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath
from evacgym.envs.bridges.agent import as_agent
from evacgym.envs.oracles.returns import Return
from evacgym.scenario.idle import watching
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario

_EPISODES, _SEED = 64, 1000  # a curve guides tuning, and so keeps off the reported seed
_ASTERS_UP_TO = 1000  # nodes; beyond that, its line on a curve would take minutes


class ExactScore:
    """Expected returns, where there is an oracle. Only those of an agent with a memory are sampled."""

    def __init__(self, settings: RunSettings, scenario: Scenario, *, progress: bool = False) -> None:
        self.progress, self.description = progress, settings.description
        self.env = gymnasium.make(self.description.id, scenario=scenario, **settings.options)
        self.oracle = self.env.unwrapped.oracle()  # type: ignore[attr-defined]

    def agent(self, checkpoint: Checkpoint, seed: int = _SEED) -> Return:
        return self.oracle.evaluate(trained_actor(checkpoint), seed=seed, progress=self.progress)

    def references(self, tuned: bool = False) -> dict[str, float]:
        """The best possible first, and last the baseline from which the gap is measured. Tuning it takes a while."""
        marks = {"optimum": self.oracle.value, "nearest-exit": self._policy("nearest-exit")}
        if not self.description.in_seconds:
            uniform = self.oracle.evaluate(lambda seen: seen["action_mask"] / seen["action_mask"].sum(1, keepdims=True))
            return marks | {"random": uniform}
        if not tuned:
            return marks | {"natural": self._policy(Natural())}
        values = {threshold: self._policy(Natural(threshold=threshold)) for threshold in range(1, 9)}
        best = max(values, key=values.__getitem__)
        return marks | {f"natural, best threshold ({best})": values[best]}

    def _policy(self, policy: Any) -> float:
        return self.oracle.evaluate(as_agent(policy, self.env, every_node=True), every_node=True)


class SampledScore:
    """Mean returns of the crowd over the same few episodes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.people = scenario, max(scenario.people.sum(), 1)

    def agent(self, checkpoint: Checkpoint) -> float:
        result = compare(
            self.scenario, {"agent": trained_actor(checkpoint)}, episodes=_EPISODES, seed=_SEED, bound=False
        )
        return -result.casualties("agent").mean / self.people

    def references(self) -> dict[str, float]:
        plans = self.scenario.threat.kind != "fire" and self.scenario.building.graph.nodes <= _ASTERS_UP_TO
        names = ["nearest-exit", "natural"] + ["asters"] * plans
        result = compare(self.scenario, names, episodes=_EPISODES, seed=_SEED)
        casualties = {"hindsight bound": result.bound} | {
            name: each.casualties for name, each in result.outcomes.items()
        }
        return {name: -np.asarray(each).mean() / self.people for name, each in casualties.items()}


def exact_gap(run: StrPath, scenario: ScenarioLike | None = None, *, progress: bool = False) -> dict[str, Any]:
    """A run's exact return, the optimum, and the share of the way to it from the baseline.

    It is scored on `scenario`, or else on the first that it trained on. The return of an agent with a memory is
    sampled, and `margin` is then half the width of its 95% interval.
    """
    checkpoint = load_checkpoint(run)
    env = checkpoint.settings.env
    if not checkpoint.settings.description.is_alone:
        raise InputError(
            f"{run}: a crowd has no exact optimum; score it with: evacgym compare SCENARIO --policies {run}"
        )
    with watching() if scenario is None else nullcontext():  # training has told of the run's own idle settings
        score = ExactScore(
            checkpoint.settings,
            checkpoint.scenario() if scenario is None else load_scenario(scenario),
            progress=progress,
        )
    agent, references = score.agent(checkpoint, seed=0), score.references(tuned=True)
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
        "margin": agent.margin,
        "optimum": optimum,
        "gap": optimum - agent,
        "baselines": references,
        "closed": closed,
        "closed_from": baseline,
    }
