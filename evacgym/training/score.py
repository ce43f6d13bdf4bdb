"""A network's return on one scenario, beside the best possible and the baselines."""

from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from evacgym.agents.baselines import Natural
from evacgym.agents.trained.checkpoint import Checkpoint, load_checkpoint
from evacgym.agents.trained.policy import trained_actor
from evacgym.agents.trained.settings import RunSettings
from evacgym.analysis.compare import compare
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath
from evacgym.envs.bridges.crowd import crowd_actors
from evacgym.envs.bridges.seat import seated
from evacgym.envs.changes import as_seen_by
from evacgym.envs.evacuee import Evacuee
from evacgym.envs.make import build_each, prepare_each
from evacgym.envs.oracles.returns import Return
from evacgym.rollout.actor import Actor, Home
from evacgym.rollout.bound import bound
from evacgym.rollout.regret import CausalBound, why_not
from evacgym.rollout.resolve import resolve
from evacgym.scenario.idle import watching
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim.rules import rules_of
from evacgym.suite.alone import regret_sampler

_EPISODES, _SEED = 64, 1000  # a curve guides tuning, and so keeps off the reported seed
_LONE_EPISODES = 2048
_ASTERS_UP_TO = 1000  # nodes; beyond that, its line on a curve would take minutes


class ExactScore:
    """Expected returns, where there is an oracle. Only those of an agent with a memory are sampled."""

    def __init__(self, settings: RunSettings, scenario: Scenario, *, progress: bool = False) -> None:
        self.progress, self.description = progress, settings.description
        options = dict(settings.options)
        self._remember = options.pop("remember", True)  # the baselines do, whatever the agent is shown
        [recipe] = prepare_each(self.description.id, scenario, options)
        [self.env], self.scenario = build_each([recipe]), recipe.scenario
        self.oracle = self.env.oracle()

    def agent(self, checkpoint: Checkpoint, seed: int = _SEED) -> Return:
        return self.oracle.evaluate(self._actor(checkpoint), seed=seed, progress=self.progress)

    def _actor(self, checkpoint: Checkpoint) -> Actor:
        actor = trained_actor(checkpoint)
        home = cast(Home, actor.home)
        return replace(actor, home=home._replace(options={**home.options, "remember": self._remember}))

    @property
    def people(self) -> int | None:
        """By how much minus a return is multiplied to give casualties. In the paper's own model it is no count."""
        return 1 if self.description.in_seconds else None

    def point(self, checkpoint: Checkpoint) -> dict[str, float]:
        """Of the learning curve. Where it cannot be exact, regrets leave far less to chance than casualties do."""
        actor = self._actor(checkpoint)
        if self.people is None:
            value = self.agent(checkpoint)
            return {"greedy_return": value, "gap": self.oracle.value - value}
        if actor.reflex:
            casualties = -self.agent(checkpoint)
        else:
            env = as_seen_by(cast(Evacuee, self.env), cast(Home, actor.home))
            casualties = regret_sampler(env, actor, _SEED)(np.arange(_LONE_EPISODES, dtype=np.int32)).mean()
        return {"greedy_return": -casualties, "casualties": casualties, "gap": casualties + self.oracle.value}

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

    def _policy(self, policy: str | Natural) -> float:
        actor = seated(resolve(policy, self.scenario), self.scenario, self.description, every_node=True)
        return self.oracle.evaluate(actor, every_node=True)


class SampledScore:
    """Mean returns of the crowd over the same few episodes, from the regrets of its moves where it has them."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.people = scenario, max(int(scenario.people.sum()), 1)

    def point(self, checkpoint: Checkpoint) -> dict[str, float]:
        casualties = self._casualties(trained_actor(checkpoint))
        point = {"greedy_return": -casualties / self.people, "casualties": casualties}
        return point if self._causal is None else point | {"gap": casualties - self._least}

    def references(self) -> dict[str, float]:
        plans = self.scenario.threat.kind != "fire" and self.scenario.building.graph.nodes <= _ASTERS_UP_TO
        names = ["nearest-exit", "natural"] + ["asters"] * plans
        casualties = {"hindsight bound" if self._causal is None else "causal bound": self._least}
        casualties |= {name: self._casualties(name) for name in names}
        return {name: -each / self.people for name, each in casualties.items()}

    @cached_property
    def _causal(self) -> CausalBound | None:
        world = make_world(self.scenario)
        return None if why_not(self.scenario, rules_of(world)) else CausalBound(self.scenario, world)

    @cached_property
    def _least(self) -> float:
        if self._causal is None:
            return float(bound(self.scenario, make_world(self.scenario), _EPISODES, _SEED).mean())
        return float(self._causal.bound(_EPISODES, _SEED, lambda _: None).mean())

    def _casualties(self, policy: Actor | str) -> float:
        if self._causal is None:
            result = compare(self.scenario, {"it": policy}, episodes=_EPISODES, seed=_SEED, bound=False)
            return result.casualties("it").mean
        [actor] = crowd_actors({"it": policy}, self.scenario).values()
        scored = self._causal.run(actor, actor.start(self.scenario), _EPISODES, _SEED, lambda _: None)
        return float(scored.expected.mean())


def exact_gap(run: StrPath, scenario: ScenarioLike | None = None, *, progress: bool = False) -> dict[str, Any]:
    """Hold a run for one evacuee against the exact optimum. It gives what `evacgym gap --json` prints.

    Args:
        run: The folder of a run in `Evacuee-v0` or `Asters-v0`.
        scenario: Anything that `load_scenario` takes. By default it is the first that the run trained in.
        progress: Whether to show a progress bar.

    Keys:
        env: The run's environment.
        agent: The agent's expected return. It is exact, except that an agent with a memory is sampled.
        interval: The ends of that return's 95% interval.
        margin: The distance to the farther end, which is 0 for an exact return.
        optimum: The best expected return.
        gap: `optimum` less `agent`.
        baselines: The returns of `nearest-exit`, and of `natural` at its best threshold from 1 to 8. In `Asters-v0`,
            `random` takes the place of the latter.
        closed: The share of the way from that last baseline to the optimum that the agent has come. It is None if the
            baseline is optimal.
        closed_from: That baseline's name.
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
        "interval": agent.interval,
        "optimum": optimum,
        "gap": optimum - agent,
        "baselines": references,
        "closed": closed,
        "closed_from": baseline,
    }
