"""What a run needs of PPO: its learner to and from arrays."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import jax

from evacgym.agents.ppo import Learner, Settings, learn
from evacgym.agents.trained.checkpoint import Arrays, Checkpoint, named, restored
from evacgym.core.errors import InputError
from evacgym.core.notes import warn
from evacgym.scenario.model import Scenario
from evacgym.training.config import graph_bytes, require_rollout, require_room
from evacgym.training.gpus import jax_beside


class Trainer:
    rank = 0

    def __init__(self, settings: Settings) -> None:
        self.settings, self.device = settings, jax.default_backend()

    def begin(self, scenarios: list[Scenario]) -> Learner:
        require_rollout(self.settings, scenarios, walks=1)
        copies = 3  # of a rollout, with the working of its updates
        held = copies * self.settings.envs * self.settings.rollout
        require_room(scenarios, graph_bytes(scenarios, held), "lower envs")
        return Learner(self.settings, scenarios)

    def learn(self, learners: Sequence[Learner]) -> Iterator[list[dict[str, float]]]:
        return ([metrics] for metrics in learn(self.settings, *learners))

    def wait_for_all(self) -> None:
        """There is one process."""

    def parts(self, learner: Learner) -> dict[str, Arrays]:
        return {"online": named(learner.network), "adam": named(learner.moments)}

    def restore(self, learner: Learner, checkpoint: Checkpoint, whole: bool) -> None:
        learner.network = restored(checkpoint, "online", learner.network)
        if whole and "sample" not in checkpoint.settings.model_fields_set:
            warn(f"{checkpoint.path} began by learning from whole rollouts, and goes on with a sample of each")
        if whole:
            learner.moments = restored(checkpoint, "adam", learner.moments)


@contextmanager
def trainer(settings: Settings) -> Iterator[Trainer]:
    if int(os.environ.get("WORLD_SIZE", "1")) > 1:
        raise InputError("PPO uses all of a machine's devices from one process; start it without torchrun")
    with jax_beside(None):
        yield Trainer(settings)
