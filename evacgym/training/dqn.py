"""What a run needs of the DQN: its processes, and its learner to and from arrays."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import torch
from torch import distributed

from evacgym.agents.dqn.learn import Learner, learn
from evacgym.agents.dqn.settings import Settings
from evacgym.agents.trained.checkpoint import Arrays, Checkpoint
from evacgym.core.errors import InputError
from evacgym.scenario.model import Scenario
from evacgym.training.config import graph_bytes, require_rollout, require_room
from evacgym.training.gpus import jax_beside, shared_device


class Trainer:
    def __init__(self, settings: Settings, device: torch.device) -> None:
        self.settings, self.device = settings, device
        self.rank = distributed.get_rank() if distributed.is_initialized() else 0

    def begin(self, scenarios: list[Scenario]) -> Learner:
        require_rollout(self.settings, scenarios, walks=2)
        copies = 7  # of a rollout, with its working, since one is played while the last is stored
        settings = self.settings
        in_replay = settings.replay // 3  # its observations are compact, and most of a row is its targets
        held = round((copies + settings.reuse) * settings.envs * settings.rollout) + in_replay
        require_room(scenarios, graph_bytes(scenarios, held), "lower envs and replay")
        return Learner(self.settings, self.device, scenarios)

    def learn(self, learners: Sequence[Learner]) -> Iterator[list[dict[str, float]]]:
        return ([metrics] for metrics in learn(self.settings, *learners))

    def wait_for_all(self) -> None:
        if distributed.is_initialized():
            distributed.barrier()

    def parts(self, learner: Learner) -> dict[str, Arrays]:
        state = learner.optimiser.state_dict()["state"]
        adam = {f"{number}.{name}": tensor for number, moments in state.items() for name, tensor in moments.items()}
        parts = {"online": dict(learner.online.state_dict()), "target": dict(learner.target.state_dict()), "adam": adam}
        return jax.tree.map(lambda tensor: tensor.cpu().numpy(), parts)

    def restore(self, learner: Learner, checkpoint: Checkpoint, whole: bool) -> None:
        for network, part in ((learner.online, "online"), (learner.target, "target" if whole else "online")):
            network.load_state_dict(jax.tree.map(torch.tensor, checkpoint.part(part, network.state_dict())))
        state: dict[int, dict[str, Any]] = {}
        for key, array in checkpoint.part("adam").items() if whole else ():
            number, name = key.split(".")
            state.setdefault(int(number), {})[name] = torch.tensor(array)
        learner.optimiser.load_state_dict(learner.optimiser.state_dict() | {"state": state})


@contextmanager
def trainer(settings: Settings) -> Iterator[Trainer]:
    """On this process's device. Under torchrun it joins the others."""
    name = shared_device(settings.device, torch.cuda.is_available())
    try:
        device = torch.empty(0, device=name).device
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
            yield Trainer(settings, device)
    finally:
        if joins:
            distributed.destroy_process_group()
