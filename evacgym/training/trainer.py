"""What a run needs of a learning algorithm. `evacgym/names.py` lists those that there are."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Protocol, TypeVar

from evacgym.agents.trained.checkpoint import Arrays, Checkpoint
from evacgym.agents.trained.settings import RunSettings
from evacgym.core import registry
from evacgym.core.errors import require_extra
from evacgym.scenario.model import Scenario


class Learner(Protocol):
    """All that a run must save to go on."""

    scenarios: list[Scenario]
    step: int
    a_round: int  # steps
    end: int  # the step at which it stops


ALearner = TypeVar("ALearner", bound=Learner)


class Trainer(Protocol[ALearner]):
    settings: RunSettings
    device: object
    rank: int  # among the run's processes, of which only the first writes

    def begin(self, scenarios: list[Scenario]) -> ALearner: ...

    def learn(self, learners: Sequence[ALearner]) -> Iterator[list[dict[str, float]]]:
        """Train from their `step` to the end, and yield their metrics for each round. They differ only by seed."""

    def wait_for_all(self) -> None:
        """Return once every process has come this far."""

    def parts(self, learner: ALearner) -> dict[str, Arrays]:
        """Its arrays. Those under "online" are the weights that play."""

    def restore(self, learner: ALearner, checkpoint: Checkpoint, whole: bool) -> None:
        """The weights, or the `whole` of a run that has not ended."""


def open_trainer(settings: RunSettings) -> AbstractContextManager[Trainer[Learner]]:
    names = registry.LEARNERS[settings.algorithm]
    if names.extra:
        require_extra(names.extra, f"training the {settings.algorithm.upper()}")
    return registry.load(names.trainer)(settings)
