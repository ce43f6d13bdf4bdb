"""A training run: its processes, its logs and its learning curve."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import torch
from torch import distributed

from evacgym.agents.dqn.learn import learn
from evacgym.agents.dqn.settings import Settings
from evacgym.core.errors import InputError
from evacgym.core.progress import progress_bar
from evacgym.core.writing import claim, write_document
from evacgym.training.gpus import jax_beside, rank_device
from evacgym.training.log import Log
from evacgym.training.resume import begin, save
from evacgym.training.score import ExactScore, SampledScore

_SAVE_EVERY = 20  # seconds


def run(settings: Settings, progress: bool) -> Path:
    folder = Path(settings.out or ".")
    with _process_group(settings) as (rank, device), nullcontext() if rank else claim(folder):
        learner, inputs = begin(settings, folder, device)
        scenario = learner.scenarios[0]
        if distributed.is_initialized():
            distributed.barrier()  # nobody writes to the folder until all have read it
        if rank:
            for _ in learn(settings, learner):
                pass
            return folder

        score = SampledScore(scenario) if settings.env == "Guidance-v0" else ExactScore(settings.env, scenario)
        save(settings, inputs, folder, learner)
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
                    save(settings, inputs, folder, learner)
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
