"""The settings of a training run."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from evacgym.configs import TRAINING
from evacgym.core.files import StrPath, read_document
from evacgym.core.overrides import Overrides, override
from evacgym.core.schema import Format, Number, Schema, Whole
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario

CHECKPOINT = "checkpoint.safetensors"


class Settings(Schema):
    format: Format = 1
    env: Literal["Asters-v0", "Evacuee-v0", "Guidance-v0"] = "Evacuee-v0"
    scenario: str | list[str] = "acyclic-school"  # names or paths; the first is the one scored during the run
    generated: Whole = Field(default=0, ge=0)  # buildings of the training split to add
    variants: list[dict[str, Any]] = Field(default=[{}], min_length=1)  # overrides, dealt out to the scenarios in turn
    out: str | None = None  # the run's folder; by default runs/CONFIG-SEED
    init: str | None = None  # weights to start from: a run's folder, a file, or gnn-dqn
    seed: Whole = Field(default=0, ge=0)
    device: str | None = None  # by default CUDA if there is one, else the CPU

    width: Whole = Field(default=32, ge=1, le=4096)
    layers: Whole = Field(default=3, ge=0, le=64)

    steps: Whole = Field(default=1_000_000, ge=1)  # environment steps, over all environments and processes
    envs: Whole = Field(default=64, ge=1)  # in each process
    rollout: Whole = Field(default=32, ge=2)  # steps between rounds of updates, and the longest multi-step target
    replay: Whole = Field(default=16_384, ge=1)  # observations kept
    batch: Whole = Field(default=32, ge=1)
    reuse: Number = Field(default=1.0, gt=0)  # how many times an observation is trained on, on average
    learning_rate: Number = Field(default=2e-3, gt=0)  # falls linearly to 0
    target_rate: Number = Field(default=0.02, gt=0, le=1)  # how far the target network moves after each update
    trace: Number = Field(default=0.8, ge=0, le=1)  # λ: 0 gives one-step targets
    epsilon: Number = Field(default=0.0, ge=0, le=1)  # the chance of a random action
    haste: Number = Field(default=0.001, ge=0, lt=1)  # the risk added for each second inside
    evaluations: Whole = Field(default=5, ge=1)  # points on the learning curve

    @model_validator(mode="after")
    def _has_a_building(self) -> Self:
        if not (self.scenario or self.generated):
            raise ValueError("there is no building to train on; set scenario or generated")
        return self

    def scenarios(self) -> list[Scenario]:
        names = [self.scenario] if isinstance(self.scenario, str) else self.scenario
        names = [*names, *(f"generated-train-{number}" for number in range(self.generated))]
        return [load_scenario(name, self.variants[i % len(self.variants)]) for i, name in enumerate(names)]


def load_settings(config: StrPath, overrides: Overrides = ()) -> Settings:
    path = TRAINING.find(config)
    settings = Settings.parse(override(read_document(path), overrides), config)
    return settings.model_copy(update={"out": settings.out or str(Path("runs", f"{path.stem}-{settings.seed}"))})
