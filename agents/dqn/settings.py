"""The settings of a training run."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from evacgym.configs import TRAINING
from evacgym.core.files import StrPath, read_document
from evacgym.core.notes import counted, warn
from evacgym.core.overrides import Overrides, override
from evacgym.core.schema import Format, Number, Schema, Whole
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario

CHECKPOINT = "checkpoint.safetensors"
SHIPPED = Path(__file__).parent / "gnn-dqn.safetensors"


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
        return [self.load(number) for number in range(len(self.names) + self.generated)]

    @property
    def names(self) -> list[str]:
        return [self.scenario] if isinstance(self.scenario, str) else self.scenario

    def load(self, number: int) -> Scenario:
        """The named scenarios come first, and then the generated ones."""
        name = self.names[number] if number < len(self.names) else f"generated-train-{number - len(self.names)}"
        return load_scenario(name, self.variants[number % len(self.variants)])


def weights_file(source: StrPath) -> Path:
    """From a file, a run's folder, or the name `gnn-dqn` for the shipped weights."""
    path = SHIPPED if source == "gnn-dqn" else Path(source)
    return path / CHECKPOINT if os.path.isdir(path) else path  # noqa: PTH112 (a name may be too long for a path)


def load_settings(config: StrPath, overrides: Overrides = ()) -> Settings:
    path = TRAINING.find(config)
    settings = Settings.parse(override(read_document(path), overrides), config)
    _report_idle(settings)
    return settings.model_copy(update={"out": settings.out or str(Path("runs", f"{path.stem}-{settings.seed}"))})


def _report_idle(settings: Settings) -> None:
    if (count := len(settings.names) + settings.generated) < len(settings.variants) and any(settings.variants[count:]):
        warn(f"variants after the first {count} have no effect on this run: it has only {counted(count, 'scenario')}")
    for key in ("trace", "haste") if settings.env == "Asters-v0" else ():
        if getattr(settings, key) != Settings.model_fields[key].default:
            warn(f"{key} has no effect on this run: in Asters-v0 a target spans one decision, at the paper's reward")
