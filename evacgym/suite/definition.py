"""What a task and a suite are made of."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from evacgym.building.generate import generate_building
from evacgym.building.model import Building
from evacgym.core.errors import InputError, unknown
from evacgym.envs.description import Description
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario

SPLITS = TEST, VALIDATION = "test", "validation"


class Case(NamedTuple):
    """One setting in which a task is scored. It is a named tuple.

    Attributes:
        options: The keyword arguments with which to make the task's environment, `scenario` among them.
        seed: The case's episodes are those that follow a reset with this seed.
    """

    options: dict[str, Any]
    seed: int


class _Task(NamedTuple):
    env: str
    options: dict[str, Any]  # the environment's, for training
    cases: list[Case]  # on which an agent is scored


class Task(_Task):
    """A task of a suite, from `tasks`. It unpacks as its `env`, `options` and `cases`.

    Attributes:
        env: The environment's id.
        options: The keyword arguments with which to make it for training. Among them is `scenario`, which is a list in
            the tasks that are scored in other buildings.
        cases: Each `Case` on which an agent is scored.
    """

    _definition: "Definition"

    @property
    def optimum(self) -> float:
        """The mean casualties over the cases that score 1. For a crowd this is a bound, which may be out of reach."""
        return self._definition.reference["one"]

    @property
    def episodes(self) -> int | None:
        """How many episodes an agent plays, over all the cases. It is None in suite 1, which has no fixed number."""
        return self._definition.episodes

    def score(self, casualties: float) -> float:
        """Give the score of an agent. In suite 2 that is `optimum` over its casualties.

        Args:
            casualties: The agent's mean casualties over the cases. For one evacuee, that is minus the mean return.
        """
        if self._definition.is_ratio and not np.all(np.asarray(casualties) > 0):
            raise InputError(f"a score takes mean casualties above 0, not {casualties!r:.60}; a return is minus those")
        return self._definition.score_of(casualties)


class Sized(NamedTuple):
    """A generated building of the test split, with so many nodes."""

    number: int
    nodes: int

    def __str__(self) -> str:
        return f"generated-test-{self.number}"


Source = str | Sized


@cache
def _loadable(source: Source) -> str | Building:
    return generate_building(source.number, split="test", nodes=source.nodes) if isinstance(source, Sized) else source


class Buildings(NamedTuple):
    training: tuple[str, ...]
    test: tuple[Source, ...]
    largest: tuple[str, ...] = ()  # together as large in every way as any that it trains in
    largest_tested: tuple[Source, ...] = ()  # the same for the test buildings, if those are larger


class Definition(NamedTuple):
    name: str
    env: Description
    buildings: Buildings
    seed: int  # of the first case, and each other has the next
    top: str  # what a score of 1 stands for
    overrides: Mapping[str, Any] = {}  # the scenario's
    options: Mapping[str, Any] = {}  # the environment's
    reference: Mapping[str, Any] = {}  # the casualties that score `one` and any `zero`, and the tuned `policies`
    episodes: int | None = None  # over all its cases; None plays until the mean has settled
    trained_as: str | None = None  # another task, whose agent plays this one too

    @property
    def unseen(self) -> bool:
        """Whether it is scored in buildings that training does not meet."""
        return self.buildings.test != self.buildings.training

    @property
    def is_sparing(self) -> bool:
        """Whether an agent is asked only where its answer counts.

        Suite 1 keeps its batches whole, since a network's sums may round otherwise in smaller ones.
        """
        return self.episodes is not None

    @property
    def head_count(self) -> int:
        """In the fullest of its cases."""
        if self.env.is_alone:
            return 1
        return max(_people(source, tuple(self.overrides.items())) for source in self.buildings.test)

    @property
    def is_ratio(self) -> bool:
        """Whether a score is the least possible casualties over the agent's. Otherwise a baseline scores 0."""
        return "zero" not in self.reference

    def score_of(self, casualties: float) -> float:
        if self.is_ratio:
            return self.reference["one"] / casualties
        return (self.reference["zero"] - casualties) / self.span

    @property
    def worst(self) -> float:
        """The score of an agent that loses everyone."""
        return self.score_of(self.head_count)

    @property
    def span(self) -> float:
        """The casualties that a unit of score stands for, at the top of the scale."""
        return self.reference["one"] if self.is_ratio else self.reference["zero"] - self.reference["one"]

    def run_settings(self) -> dict[str, Any]:
        """What a training run needs in order to learn this task."""
        training = self.buildings.training
        where = (
            {"scenario": [], "generated": len(training)} if self.unseen else {"scenario": training[0], "generated": 0}
        )
        return where | {"env": self.env.name, "options": dict(self.options), "variants": [dict(self.overrides)]}

    def env_options(self) -> dict[str, Any]:
        """In its cases, all but the scenario."""
        return self._options(self.buildings.largest_tested or self.buildings.largest)

    def _options(self, largest: tuple[Source, ...]) -> dict[str, Any]:
        own = {key: dict(value) if isinstance(value, dict) else value for key, value in self.options.items()}
        return own | ({"pad_to": [*map(_loadable, largest)]} if largest else {})

    def cases(self) -> list[Case]:
        return [self.case(number) for number in range(len(self.buildings.test))]

    def case(self, number: int) -> Case:
        scenario = load_scenario(_loadable(self.buildings.test[number]), self.overrides)
        return Case({"scenario": scenario} | self.env_options(), self.seed + number)

    def tuned(self, case: Case) -> Scenario:
        """The case's scenario, with the settings that won for this task."""
        return load_scenario(case.options["scenario"], {"policies": self.reference["policies"]})

    def training_scenarios(self) -> list[Scenario]:
        return [load_scenario(each, self.overrides) for each in self.buildings.training]

    def public(self) -> Task:
        scenarios = self.training_scenarios()
        options = {"scenario": scenarios if self.unseen else scenarios[0]} | self._options(self.buildings.largest)
        task = Task(self.env.id, options, self.cases())
        task._definition = self
        return task


@cache
def _people(source: Source, overrides: tuple[tuple[str, object], ...]) -> int:
    return int(load_scenario(_loadable(source), dict(overrides)).people.sum())


class Suite(NamedTuple):
    version: int
    tasks: Mapping[str, Definition]
    split: str = TEST

    @classmethod
    def of(cls, version: int, references: Mapping[str, Any], *tasks: Definition, split: str = TEST) -> "Suite":
        return cls(
            version, {task.name: task._replace(reference=references.get(task.name, {})) for task in tasks}, split
        )

    def task(self, name: object) -> Definition:
        if not isinstance(name, str) or name not in self.tasks:
            raise InputError(f"suite {self.version}: {unknown('task', name, self.tasks)}")
        return self.tasks[name]
