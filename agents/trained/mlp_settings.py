"""The settings of a run of `mlp-ppo`. Their defaults follow the environment."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from evacgym.agents.mlp_ppo import Config
from evacgym.agents.trained.settings import RunSettings, last_step
from evacgym.core.schema import Number, Whole
from evacgym.envs.description import ASTERS, DESCRIPTIONS, Action, Agents

_ALONE = Config()
_FOR_AGENTS: dict[Agents, dict[str, float]] = {
    Agents.ONE_PERSON: {},
    Agents.CONTROLLER: {"steps": 5_000_000, "envs": 128, "minibatches": 4, "entropy": 0.05, "width": 32},
    Agents.WARDENS: {"steps": 1_000_000, "envs": 16, "minibatches": 4, "entropy": 0.02, "trace": 0.97},
    Agents.PERSONS: {"steps": 100_000, "envs": 4, "minibatches": 4},
}
_FOR_ASTERS = {"steps": 5_000_000, "gamma": 0.75, "value_weight": 0.02, "entropy": 0.05}  # its returns lie within ±10


class Settings(RunSettings):
    """The settings of the plain PPO, beside the `RunSettings`.

    The defaults here are those of `Evacuee-v0`. Other environments have some of their own, and a run's `config.yaml`
    shows them.

    Attributes:
        algorithm: The name of this learner.
        env: Any of the seven environments.
        observation: `compact` or `local`. By default it is `compact` for one agent in one scenario, and otherwise
            `local`.
        seeds: How many runs are trained at once, from `seed` up. With `out`, their folders are inside that one.
        steps: The budget of environment steps for each run. It is rounded down to whole rounds of `envs` × `rollout`.
        envs: How many environments are played at once.
        rollout: The steps between rounds of updates.
        epochs: The passes over each rollout.
        minibatches: The updates in each pass. Each takes whole environments, so this must divide `envs`.
        learning_rate: The first learning rate, which falls linearly to 0.
        entropy: The weight of the entropy bonus, which falls with the learning rate. With too little, the agent settles
            on running for the nearest exit.
        value_weight: The weight of the value's squared error.
        clip: PPO's ε.
        gamma: The discount a step.
        trace: The λ of generalised advantage estimation.
        width: The width of the network.
        layers: Its layers after the first.
        memory: Whether it has a GRU.
    """

    algorithm: Literal["mlp-ppo"] = "mlp-ppo"
    env: Literal["Evacuee-v0", "Asters-v0", "Guidance-v0", "Guidance-v1", "Wardens-v0", "Wardens-v1", "Evacuees-v0"] = (
        "Evacuee-v0"
    )
    observation: Literal["compact", "local"] | None = None
    seeds: Whole = Field(default=1, ge=1, le=1024)

    steps: Whole = Field(default=_ALONE.steps, ge=1)
    envs: Whole = Field(default=_ALONE.envs, ge=1)
    rollout: Whole = Field(default=_ALONE.rollout, ge=1)
    epochs: Whole = Field(default=_ALONE.epochs, ge=1)
    minibatches: Whole = Field(default=_ALONE.minibatches, ge=1)
    learning_rate: Number = Field(default=_ALONE.learning_rate, gt=0)
    entropy: Number = Field(default=_ALONE.entropy, ge=0)
    value_weight: Number = Field(default=_ALONE.value_weight, ge=0)
    clip: Number = Field(default=_ALONE.clip, gt=0)
    gamma: Number = Field(default=_ALONE.gamma, ge=0, le=1)
    trace: Number = Field(default=_ALONE.trace, ge=0, le=1)
    width: Whole = Field(default=_ALONE.width, ge=1, le=4096)
    layers: Whole = Field(default=_ALONE.layers, ge=0, le=64)
    memory: bool = _ALONE.memory

    @model_validator(mode="before")
    @classmethod
    def _with_its_environments_defaults(cls, data: object) -> object:
        if not isinstance(data, Mapping) or not (env := DESCRIPTIONS.get(f"evacgym/{data.get('env')}")):
            return data
        return {**(_FOR_ASTERS if env is ASTERS else _FOR_AGENTS[env.agents]), **data}

    @model_validator(mode="after")
    def _can_be_learned(self) -> Self:
        if self.envs % self.minibatches:
            raise ValueError(f"minibatches: each takes whole environments, so it must divide envs={self.envs}")
        has_several = len(self.names) + self.generated > 1
        if self.observation == "compact" and has_several:
            raise ValueError("observation: a compact one tells only of places in one scenario; for several, use local")
        kind = self.observation or ("local" if has_several or self.description.has_many_agents else "compact")
        # The learning rate falls to 0 at `steps`. A budget under one round is left as it is, for the run to warn of.
        steps = min(last_step(0, self.envs * self.rollout, self.steps), self.steps)
        return self.model_copy(update={"observation": kind, "steps": steps})

    @property
    def told(self) -> str:
        return "nothing"

    @property
    def config(self) -> Config:
        env = self.description
        own = {name: value for name, value in self if name in Config._fields}
        team, counts = env.agents is Agents.WARDENS, env.action is Action.COUNT_BY_ARC
        return Config(**own, many_agents=env.has_many_agents, team=team, counts=counts)

    def each_run(self) -> list[Self]:
        return [self.model_copy(update={"seed": self.seed + number, "seeds": 1}) for number in range(self.seeds)]
