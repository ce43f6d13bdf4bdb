"""The nine tasks. Like an environment id, a task never changes: any change takes a new `VERSION`."""

from functools import cache
from typing import Any, NamedTuple

from evacgym.configs import REFERENCES
from evacgym.core.errors import InputError, unknown
from evacgym.core.files import read_document
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario

VERSION = 1
TEST_BUILDINGS = [f"generated-test-{number}" for number in range(1000, 1020)]

_SCHOOL, _TRAINING_BUILDINGS = "acyclic-school", 100
_LARGEST = "generated-train-0", "generated-train-73"  # together as large in every way as any of the 120 buildings
_SEED = 731_594_286_017_000  # nobody trains on these seeds by accident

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


class Definition(NamedTuple):
    name: str
    env: str
    top: str  # what a score of 1 stands for
    overrides: dict[str, Any]  # the scenario's
    options: dict[str, Any]  # the environment's
    unseen: bool = False  # whether it is scored in buildings that training does not meet

    @property
    def env_id(self) -> str:
        return f"evacgym/{self.env}"

    @property
    def is_alone(self) -> bool:
        return self.env == "Evacuee-v0"

    @property
    def reference(self) -> dict[str, Any]:
        """The casualties that score `zero` and `one`, their margins, and the settings of the papers' `policies`."""
        return _references()[self.name]

    def score_of(self, casualties: float) -> float:
        return (self.reference["zero"] - casualties) / self.span

    @property
    def span(self) -> float:
        return self.reference["zero"] - self.reference["one"]

    def training_scenarios(self) -> list[Scenario]:
        generated = [f"generated-train-{number}" for number in range(_TRAINING_BUILDINGS)]
        return [load_scenario(each, self.overrides) for each in (generated if self.unseen else [_SCHOOL])]

    def run_settings(self) -> dict[str, Any]:
        """What a training run needs in order to learn this task."""
        where = {"scenario": [] if self.unseen else _SCHOOL, "generated": _TRAINING_BUILDINGS * self.unseen}
        return where | {"env": self.env, "options": self.options, "variants": [self.overrides]}

    def env_options(self) -> dict[str, Any]:
        """All but the scenario."""
        own = {key: dict(value) if isinstance(value, dict) else value for key, value in self.options.items()}
        return own | ({"pad_to": list(_LARGEST)} if self.unseen else {})

    def cases(self) -> list[Case]:
        return [self.case(number) for number in range(len(TEST_BUILDINGS) if self.unseen else 1)]

    def case(self, number: int) -> Case:
        scenario = load_scenario(TEST_BUILDINGS[number] if self.unseen else _SCHOOL, self.overrides)
        return Case({"scenario": scenario} | self.env_options(), _SEED + 100 * list(TASKS).index(self.name) + number)

    def tuned(self, case: Case) -> Scenario:
        """The case's scenario, with the settings that won for this task."""
        return load_scenario(case.options["scenario"], {"policies": self.reference["policies"]})


TASKS = {
    each.name: each
    for each in (
        Definition("alone", "Evacuee-v0", "optimum", {}, {}),
        Definition("alone-glimpses", "Evacuee-v0", "optimum", {}, {"sightings": {"every": 10}}),
        Definition("alone-unseen", "Evacuee-v0", "optimum", {}, {}, unseen=True),
        Definition("crowd", "Guidance-v1", "causal bound", _PATROL, {}),
        Definition("crowd-unseen", "Guidance-v1", "causal bound", _PATROL, {}, unseen=True),
        Definition("crowd-sweep", "Guidance-v1", "hindsight bound", {}, {}),
        Definition("crowd-fire", "Guidance-v1", "hindsight bound", _FIRE, {}),
        Definition("wardens", "Wardens-v1", "causal bound", _PATROL, {"radius": 2}),
        Definition("evacuees", "Evacuees-v0", "causal bound", _PATROL, {}),
    )
}


@cache
def _references() -> dict[str, Any]:
    return read_document(REFERENCES)


def definition(name: Any) -> Definition:
    if not isinstance(name, str) or name not in TASKS:
        raise InputError(unknown("task", name, TASKS))
    return TASKS[name]


def tasks() -> dict[str, Task]:
    """The suite's tasks by name, each with its environment's id, the options to train with, and its test cases."""

    def public(task: Definition) -> Task:
        scenarios = task.training_scenarios()
        options = {"scenario": scenarios if task.unseen else scenarios[0]} | task.env_options()
        return Task(task.env_id, options, task.cases())

    return {name: public(task) for name, task in TASKS.items()}
