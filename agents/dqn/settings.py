"""The settings of a DQN's training run."""

from typing import Literal, Self

from pydantic import Field, model_validator

from evacgym.agents.trained.settings import GraphSettings
from evacgym.core.schema import Number, Whole


class Settings(GraphSettings):
    """The settings of the DQN, beside the `RunSettings` and the `GraphSettings`. It needs the `train` extra.

    Attributes:
        algorithm: The name of this learner.
        env: `Evacuee-v0`, `Asters-v0`, `Guidance-v0` or `Guidance-v1`.
        device: The torch device. By default it is CUDA if both torch and JAX have that, and otherwise the CPU.
        hindsight: Whether it is told what would have become of the moves that nobody made. Its results are then not
            comparable with those of an agent that learns from rewards. `Guidance-v0` needs it.
        slopes: Whether the network is also given how the times at an edge's two ends differ.
        envs: How many environments each process plays at once.
        rollout: The steps between rounds of updates, and the longest multi-step target. It must hold twice the longest
            walk.
        replay: How many observations the replay keeps.
        batch: How many observations an update takes.
        reuse: How many observations are trained on, for each step that is played.
        learning_rate: The first learning rate, which falls linearly to 0.
        target_rate: How far the target network moves after each update.
        trace: The λ of the multi-step targets. With 0 they span one step.
        epsilon: The chance of a random action. Without `hindsight` it must be well above 0.
    """

    algorithm: Literal["dqn"] = "dqn"
    env: Literal["Asters-v0", "Evacuee-v0", "Guidance-v0", "Guidance-v1"] = "Evacuee-v0"
    device: str | None = None
    hindsight: bool = True
    slopes: bool = False

    envs: Whole = Field(default=64, ge=1)
    rollout: Whole = Field(default=32, ge=2)
    replay: Whole = Field(default=16_384, ge=1)
    batch: Whole = Field(default=32, ge=1)
    reuse: Number = Field(default=1.0, gt=0)
    learning_rate: Number = Field(default=2e-3, gt=0)
    target_rate: Number = Field(default=0.02, gt=0, le=1)
    trace: Number = Field(default=0.8, ge=0, le=1)
    epsilon: Number = Field(default=0.0, ge=0, le=1)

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
