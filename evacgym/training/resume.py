"""Saving a learner, and taking it up again. A run is tied to the contents of its inputs, and not to their paths."""

from pathlib import Path
from typing import Any

import numpy as np

from evacgym.agents.trained.checkpoint import Checkpoint, Inputs, load_checkpoint, save_checkpoint
from evacgym.agents.trained.settings import CHECKPOINT, RunSettings, last_step, weights_fingerprint
from evacgym.core.errors import InputError
from evacgym.core.files import as_path
from evacgym.core.notes import warn
from evacgym.scenario.model import Scenario
from evacgym.training.trainer import Learner, Trainer


def begin(trainer: Trainer[Learner], folder: Path) -> tuple[Learner, Inputs]:
    """A new learner, one that starts from saved weights, or the one that the folder holds."""
    settings = trainer.settings
    if (folder / CHECKPOINT).exists():
        return _resume(trainer, load_checkpoint(folder))
    if any(folder.glob("[!.]*")):
        raise InputError(f"{folder}: this is neither empty nor a training run; choose another with out=FOLDER")
    learner = trainer.begin(settings.scenarios())
    if learner.end > settings.steps:
        warn(f"steps: one round takes {learner.a_round:,}, which is over {settings.steps:,}; lower envs or rollout")
    if settings.init:
        trainer.restore(learner, load_checkpoint(settings.init), whole=False)
    return learner, _inputs(settings, learner.scenarios)


def save(trainer: Trainer[Learner], inputs: Inputs, folder: Path, learner: Learner) -> None:
    settings, parts = trainer.settings, trainer.parts(learner)
    parts = parts if learner.step < learner.end else {"online": parts["online"]}
    save_checkpoint(folder / CHECKPOINT, settings.model_copy(update={"out": None}), inputs, learner.step, parts)


def as_checkpoint(trainer: Trainer[Learner], folder: Path, learner: Learner) -> Checkpoint:
    """The weights as they are now, to be scored."""
    weights = {f"online.{name}": np.array(array) for name, array in trainer.parts(learner)["online"].items()}
    return Checkpoint(folder / CHECKPOINT, trainer.settings, learner.step, weights, None)


def _resume(trainer: Trainer[Learner], checkpoint: Checkpoint) -> tuple[Learner, Inputs]:
    settings = trainer.settings
    learner = trainer.begin(_same_scenarios(settings, checkpoint))
    inputs, held = _inputs(settings, learner.scenarios), checkpoint.inputs
    gone = inputs.init is None and settings.init == checkpoint.settings.init  # a run needs them only to start
    if held and inputs.init != held.init and not gone:
        raise _refusal(checkpoint, f"other starting weights than init={settings.init} gives now")
    learner.step = checkpoint.step
    learner.end = learner.step if checkpoint.has_ended else last_step(learner.step, learner.a_round, settings.steps)
    trainer.restore(learner, checkpoint, whole=not checkpoint.has_ended)
    return learner, held or inputs


def _same_scenarios(settings: RunSettings, checkpoint: Checkpoint) -> list[Scenario]:
    """Those that the run began with, or a refusal if any setting or scenario is not what it was."""
    before, held = checkpoint.settings, checkpoint.inputs
    by_contents = ("scenario", "init") if held and len(settings.names) == len(before.names) else ()
    for name, value in settings:
        if name not in ("out", "device", *by_contents) and value != getattr(before, name):
            raise _refusal(checkpoint, f"{name}={getattr(before, name)}, not {value}")
    scenarios = []
    for number, (name, old_name) in enumerate(zip(settings.names, before.names, strict=True)):
        try:
            scenarios.append(settings.load(number))
        except InputError:
            if not held or name != old_name or as_path(name).exists():
                raise
            scenarios.append(checkpoint.scenario(number))  # the file is gone, or the run has moved away from it
        if held and _unnamed(scenarios[-1]) != _unnamed(checkpoint.scenario(number)):
            raise _refusal(checkpoint, f"scenario={old_name} as it was then, and {name} now holds something else")
        if not held and as_path(name).is_file() and as_path(name).stat().st_mtime > checkpoint.path.stat().st_mtime:
            warn(f"{name} is newer than {checkpoint.path}, which does not hold the scenario that it trained on")
    return scenarios + [settings.load(len(scenarios) + number) for number in range(settings.generated)]


def _inputs(settings: RunSettings, scenarios: list[Scenario]) -> Inputs:
    return Inputs(
        scenarios=[each.to_dict() for each in scenarios[: len(settings.names)]],
        init=weights_fingerprint(settings.init) if settings.init else None,
    )


def _unnamed(scenario: Scenario) -> dict[str, Any]:
    """A building may take its name from its file."""
    data = scenario.to_dict()
    return data | {"building": data["building"] | {"name": ""}}


def _refusal(checkpoint: Checkpoint, what: str) -> InputError:
    folder = checkpoint.path.parent
    return InputError(
        f"{folder}: this run was made with {what}; choose another folder with out=FOLDER, and add init={folder} to "
        "start from its weights"
    )
