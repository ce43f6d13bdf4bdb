"""A training run and its folder: resuming, checkpoints, logs and the learning curve."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from torch import distributed

from evacgym.agents.dqn.checkpoint import load_checkpoint, save_checkpoint
from evacgym.agents.dqn.learn import Learner, learn
from evacgym.agents.dqn.settings import CHECKPOINT, Settings
from evacgym.core.errors import InputError
from evacgym.core.files import write_document
from evacgym.core.progress import progress_bar
from evacgym.scenario.world import size_of
from evacgym.training.gpus import jax_beside, rank_device
from evacgym.training.log import Log
from evacgym.training.score import ExactScore, SampledScore

_SAVE_EVERY = 20  # seconds


def run(settings: Settings, progress: bool) -> Path:
    folder = Path(settings.out or ".")
    scenario, *_ = scenarios = settings.scenarios()
    if 2 * (longest := max(size_of(each).walk for each in scenarios)) > settings.rollout:
        raise InputError(f"rollout: a walk takes up to {longest} s and must fit in one; set rollout={4 * longest}")
    with _process_group(settings) as (rank, device):
        learner = _begin(settings, folder, device)
        if distributed.is_initialized():
            distributed.barrier()  # nobody writes to the folder until all have read it
        if rank:
            for _ in learn(settings, learner):
                pass
            return folder

        score = SampledScore(scenario) if settings.env == "Guidance-v0" else ExactScore(settings.env, scenario)
        _save(settings, folder, learner)
        write_document(folder / "config.yaml", settings.model_dump(mode="json"))
        log, saved, done = Log(folder, learner.step), time.monotonic(), learner.step
        with progress_bar(f"{settings.env} on {device}", settings.steps, progress) as advance, log:
            advance(min(done, settings.steps))
            for metrics in learn(settings, learner):
                due = (
                    learner.step * settings.evaluations // settings.steps
                    > done * settings.evaluations // settings.steps
                )
                log.add(learner.step, metrics | ({"greedy_return": score.agent(learner.online)} if due else {}))
                advance(min(learner.step, settings.steps) - done)
                done = learner.step
                if due or time.monotonic() - saved > _SAVE_EVERY:
                    log.write()
                    _save(settings, folder, learner)
                    saved = time.monotonic()
        log.draw(f"{settings.env}, {scenario.building.name}", score.references())
    return folder


@contextmanager
def _process_group(settings: Settings) -> Iterator[tuple[int, torch.device]]:
    """This process's rank and device. Under torchrun it joins the others."""
    try:
        device = torch.empty(0, device=rank_device(settings.device, torch.cuda.is_available())).device
    except (RuntimeError, AssertionError) as error:
        raise InputError(f"device: cannot use {settings.device!r}: {str(error).splitlines()[0]:.120}") from None
    if device.type == "cuda":
        torch.cuda.set_device(device)
    joins = "TORCHELASTIC_RUN_ID" in os.environ and not distributed.is_initialized()
    if joins:
        distributed.init_process_group(
            "nccl" if device.type == "cuda" else "gloo", device_id=device if device.index is not None else None
        )
    try:
        with jax_beside(device.index if device.type == "cuda" else None):
            yield distributed.get_rank() if distributed.is_initialized() else 0, device
    finally:
        if joins:
            distributed.destroy_process_group()


def _begin(settings: Settings, folder: Path, device: torch.device) -> Learner:
    """A new learner, one that starts from saved weights, or the one that the folder holds."""
    learner = Learner(settings, device)
    if not (folder / CHECKPOINT).exists():
        if folder.is_file() or (folder.is_dir() and any(not each.name.startswith(".") for each in folder.iterdir())):
            raise InputError(f"{folder}: this is neither empty nor a training run; choose another with out=FOLDER")
        if settings.init:
            start = load_checkpoint(settings.init)
            start.restore(learner.online)
            start.restore(learner.target)
        return learner

    checkpoint = load_checkpoint(folder)
    for name, value in settings:
        if name not in ("out", "device") and value != (before := getattr(checkpoint.settings, name)):
            raise InputError(
                f"{folder}: this run was made with {name}={before}, not {value}; choose another folder with "
                f"out=FOLDER, and add init={folder} to start from its weights"
            )
    learner.step = checkpoint.step
    checkpoint.restore(learner.online)
    if learner.step < settings.steps:
        checkpoint.restore(learner.target, "target")
        state: dict[int, dict[str, torch.Tensor]] = {}
        for key, tensor in checkpoint.part("adam").items():
            number, name = key.split(".")
            state.setdefault(int(number), {})[name] = tensor
        learner.optimiser.load_state_dict(learner.optimiser.state_dict() | {"state": state})
    return learner


def _save(settings: Settings, folder: Path, learner: Learner) -> None:
    parts = {"online": learner.online.state_dict()}
    if learner.step < settings.steps:
        state = learner.optimiser.state_dict()["state"]
        adam = {f"{number}.{name}": tensor for number, moments in state.items() for name, tensor in moments.items()}
        parts |= {"target": learner.target.state_dict(), "adam": adam}
    save_checkpoint(folder / CHECKPOINT, settings.model_copy(update={"out": None}), learner.step, parts)
