"""The suites and their tasks. Like an environment id, a task never changes: any change takes a new suite."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from evacgym.configs import REFERENCES
from evacgym.core.errors import InputError, unknown
from evacgym.core.files import read_document
from evacgym.envs.description import EVACUEE, EVACUEES, GUIDANCE_V1, WARDENS_V1, Description
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario

_PATROL = {"threat.kind": "patrol", "sightings.every": 1}
_FIRE = {
    "threat.kind": "fire",
    "threat.spread": 0.1,
    "crowd.start": "rooms-and-halls",
    "sightings.every": 1,
    "behaviour.kind": "impatient",
    "blocking.alpha": 3,
}


class Case(NamedTuple):
    """Its episodes are those that follow `reset(seed=seed)` in the task's environment, made with these options."""

    options: dict[str, Any]
    seed: int


class Task(NamedTuple):
    env: str
    options: dict[str, Any]  # the environment's, for training
    cases: list[Case]  # on which an agent is scored


class Buildings(NamedTuple):
    training: tuple[str, ...]
    test: tuple[str, ...]
    largest: tuple[str, ...] = ()  # together as large in every way as any of the others


class Definition(NamedTuple):
    name: str
    env: Description
    buildings: Buildings
    seed: int  # of the first case, and each other has the next
    top: str  # what a score of 1 stands for
    overrides: Mapping[str, Any] = {}  # the scenario's
    options: Mapping[str, Any] = {}  # the environment's
    reference: Mapping[str, Any] = {}  # the casualties that score `zero` and `one`, and the settings of the `policies`

    @property
    def unseen(self) -> bool:
        """Whether it is scored in buildings that training does not meet."""
        return self.buildings.test != self.buildings.training

    @property
    def head_count(self) -> int:
        """In the fullest of its cases."""
        if self.env.is_alone:
            return 1
        return max(_people(name, tuple(self.overrides.items())) for name in self.buildings.test)

    def score_of(self, casualties: float) -> float:
        return (self.reference["zero"] - casualties) / self.span

    @property
    def worst(self) -> float:
        """The score of an agent that loses everyone."""
        return self.score_of(self.head_count)

    @property
    def span(self) -> float:
        return self.reference["zero"] - self.reference["one"]

    def run_settings(self) -> dict[str, Any]:
        """What a training run needs in order to learn this task."""
        training = self.buildings.training
        where = (
            {"scenario": [], "generated": len(training)} if self.unseen else {"scenario": training[0], "generated": 0}
        )
        return where | {"env": self.env.name, "options": dict(self.options), "variants": [dict(self.overrides)]}

    def env_options(self) -> dict[str, Any]:
        """All but the scenario."""
        own = {key: dict(value) if isinstance(value, dict) else value for key, value in self.options.items()}
        return own | ({"pad_to": list(self.buildings.largest)} if self.buildings.largest else {})

    def cases(self) -> list[Case]:
        return [self.case(number) for number in range(len(self.buildings.test))]

    def case(self, number: int) -> Case:
        scenario = load_scenario(self.buildings.test[number], self.overrides)
        return Case({"scenario": scenario} | self.env_options(), self.seed + number)

    def tuned(self, case: Case) -> Scenario:
        """The case's scenario, with the settings that won for this task."""
        return load_scenario(case.options["scenario"], {"policies": self.reference["policies"]})

    def training_scenarios(self) -> list[Scenario]:
        return [load_scenario(each, self.overrides) for each in self.buildings.training]

    def public(self) -> Task:
        scenarios = self.training_scenarios()
        options = {"scenario": scenarios if self.unseen else scenarios[0]} | self.env_options()
        return Task(self.env.id, options, self.cases())


@cache
def _people(building: str, overrides: tuple[tuple[str, object], ...]) -> int:
    return int(load_scenario(building, dict(overrides)).people.sum())


class Suite(NamedTuple):
    version: int
    tasks: Mapping[str, Definition]

    @classmethod
    def of(cls, version: int, references: Mapping[str, Any], *tasks: Definition) -> "Suite":
        return cls(version, {task.name: task._replace(reference=references.get(task.name, {})) for task in tasks})

    def task(self, name: object) -> Definition:
        if not isinstance(name, str) or name not in self.tasks:
            raise InputError(unknown("task", name, self.tasks))
        return self.tasks[name]


_SCHOOL = Buildings(("acyclic-school",), ("acyclic-school",))
_GENERATED = Buildings(
    training=tuple(f"generated-train-{number}" for number in range(100)),
    test=tuple(f"generated-test-{number}" for number in range(1000, 1020)),
    largest=("generated-train-0", "generated-train-73"),
)
_SEED = 731_594_286_017_000  # nobody trains on these seeds by accident

SUITES = {
    1: Suite.of(
        1,
        read_document(REFERENCES),
        Definition("alone", EVACUEE, _SCHOOL, _SEED, "optimum"),
        Definition("alone-glimpses", EVACUEE, _SCHOOL, _SEED + 100, "optimum", options={"sightings": {"every": 10}}),
        Definition("alone-unseen", EVACUEE, _GENERATED, _SEED + 200, "optimum"),
        Definition("crowd", GUIDANCE_V1, _SCHOOL, _SEED + 300, "causal bound", _PATROL),
        Definition("crowd-unseen", GUIDANCE_V1, _GENERATED, _SEED + 400, "causal bound", _PATROL),
        Definition("crowd-sweep", GUIDANCE_V1, _SCHOOL, _SEED + 500, "hindsight bound"),
        Definition("crowd-fire", GUIDANCE_V1, _SCHOOL, _SEED + 600, "hindsight bound", _FIRE),
        Definition("wardens", WARDENS_V1, _SCHOOL, _SEED + 700, "causal bound", _PATROL, {"radius": 2}),
        Definition("evacuees", EVACUEES, _SCHOOL, _SEED + 800, "causal bound", _PATROL),
    )
}


def tasks() -> dict[str, Task]:
    """The suite's tasks by name, each with its environment's id, the options to train with, and its test cases."""
    return {name: task.public() for name, task in SUITES[1].tasks.items()}
