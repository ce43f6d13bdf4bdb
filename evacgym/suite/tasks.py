"""The suites and their tasks. Like an environment id, a task never changes: any change takes a new suite."""

from pydantic import Field

from evacgym.configs import REFERENCES, REFERENCES_2
from evacgym.core.errors import InputError, unknown
from evacgym.core.files import read_document
from evacgym.core.schema import Schema, Whole
from evacgym.envs.description import EVACUEE, EVACUEES, GUIDANCE_V1, WARDENS_V1
from evacgym.suite.definition import SPLITS, TEST, VALIDATION, Buildings, Definition, Sized, Suite, Task

_PATROL = {"threat.kind": "patrol", "sightings.every": 1}
_FIRE = {
    "threat.kind": "fire",
    "threat.spread": 0.1,
    "crowd.start": "rooms-and-halls",
    "sightings.every": 1,
    "behaviour.kind": "impatient",
    "blocking.alpha": 3,
}
_SCHOOL = Buildings(("acyclic-school",), ("acyclic-school",))
_GENERATED = Buildings(
    training=tuple(f"generated-train-{number}" for number in range(100)),
    test=tuple(f"generated-test-{number}" for number in range(1000, 1020)),
    largest=("generated-train-0", "generated-train-73"),
)
_SEED = 731_594_286_017_000  # nobody trains on these seeds by accident

_FIRST = Suite.of(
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

# The task of suite 1 from which the papers' policies take their tuned settings, where it has another name.
_TUNED_FOR = {"blinks": "alone-glimpses", "late": "alone", "unseen": "alone-unseen", "larger": "alone-unseen"}


def _second(split: str, seed: int, unseen: range, larger: range) -> Suite:
    generated = _GENERATED._replace(test=tuple(f"generated-test-{number}" for number in unseen))
    large = _GENERATED._replace(
        test=tuple(Sized(number, 150) for number in larger), largest_tested=(Sized(3002, 150), Sized(4008, 150))
    )
    blinks, late = {"sightings": {"every": 10}, "remember": False}, {"sightings": {"every": 1, "delay": 5}}
    tasks = (
        Definition("alone", EVACUEE, _SCHOOL, seed, "optimum", episodes=16_384),
        Definition("blinks", EVACUEE, _SCHOOL, seed + 100, "optimum", options=blinks, episodes=24_576),
        Definition("late", EVACUEE, _SCHOOL, seed + 200, "optimum", options=late, episodes=24_576),
        Definition("unseen", EVACUEE, generated, seed + 300, "optimum", episodes=12_800),
        Definition("larger", EVACUEE, large, seed + 400, "optimum", episodes=25_600, trained_as="unseen"),
        Definition("crowd", GUIDANCE_V1, _SCHOOL, seed + 500, "causal bound", _PATROL, episodes=2048),
        Definition("crowd-unseen", GUIDANCE_V1, generated, seed + 600, "causal bound", _PATROL, episodes=3200),
        Definition("wardens", WARDENS_V1, _SCHOOL, seed + 700, "causal bound", _PATROL, {"radius": 2}, episodes=2048),
        Definition("evacuees", EVACUEES, _SCHOOL, seed + 800, "causal bound", _PATROL, episodes=2048),
    )
    references = {
        name: top | {"policies": _FIRST.tasks[_TUNED_FOR.get(name, name)].reference["policies"]}
        for name, top in read_document(REFERENCES_2)[split].items()
    }
    return Suite.of(2, references, *tasks, split=split)


SUITES = {1: _FIRST, 2: _second(TEST, _SEED + 10_000, range(1000, 1020), range(3000, 3010))}
FOR_TUNING = {2: _second(VALIDATION, _SEED + 20_000, range(2020, 2040), range(4000, 4010))}


class _Choice(Schema):
    suite: Whole = Field(ge=1)


def suite_of(version: object, split: object = TEST) -> Suite:
    number = _Choice.parse({"suite": version}, "suite").suite
    if number not in SUITES:
        raise InputError(unknown("suite", number, SUITES))
    if not isinstance(split, str) or split not in SPLITS:
        raise InputError(unknown("split", split, SPLITS))
    if split == VALIDATION and number not in FOR_TUNING:
        raise InputError(f"split: suite {number} has only test episodes; ask for suite 2")
    return (SUITES if split == TEST else FOR_TUNING)[number]


def tasks(*, suite: int = 1, split: str = TEST) -> dict[str, Task]:
    """Give each `Task` of a suite, by its name.

    Args:
        suite: The suite, which is 1 or 2.
        split: `"test"`, or in suite 2 `"validation"`, whose cases are other episodes and buildings on which it is fair
            to tune.
    """
    return {name: task.public() for name, task in suite_of(suite, split).tasks.items()}
