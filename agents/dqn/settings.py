"""The settings of a DQN's training run."""

from typing import Literal, Self

from pydantic import Field, model_validator

from evacgym.agents.trained.settings import GraphSettings
from evacgym.core.schema import Number, Whole


class Settings(GraphSettings):
    algorithm: Literal["dqn"] = "dqn"
    env: Literal["Asters-v0", "Evacuee-v0", "Guidance-v0", "Guidance-v1"] = "Evacuee-v0"
    device: str | None = None  # by default CUDA if there is one, else the CPU
    hindsight: bool = True  # whether it is told what would have become of the moves that nobody made
    slopes: bool = False  # whether the network is also given how the times at an edge's two ends differ

    envs: Whole = Field(default=64, ge=1)  # in each process
    rollout: Whole = Field(default=32, ge=2)  # steps between rounds of updates, and the longest multi-step target
    replay: Whole = Field(default=16_384, ge=1)  # observations kept
    batch: Whole = Field(default=32, ge=1)
    reuse: Number = Field(default=1.0, gt=0)  # observations trained on, for each step played
    learning_rate: Number = Field(default=2e-3, gt=0)  # falls linearly to 0
    target_rate: Number = Field(default=0.02, gt=0, le=1)  # how far the target network moves after each update
    trace: Number = Field(default=0.8, ge=0, le=1)  # λ: 0 gives one-step targets
    epsilon: Number = Field(default=0.0, ge=0, le=1)  # the chance of a random action

    @property
    def told(self) -> str:
        return "hindsight" if self.hindsight else super().told

    @model_validator(mode="after")
    def _suits_the_environment(self) -> Self:
        if not (self.hindsight or self.description.is_alone or self.description.tells_casualties_by_node):
            raise ValueError(f"hindsight: {self.env} does not tell where its casualties fell; set env=Guidance-v1")
        if self.memory and not self.description.in_seconds:
            raise ValueError(f"memory: in {self.env} the latest sighting tells all that there is to know; leave it out")
        return self
