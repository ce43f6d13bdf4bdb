"""What other code may ask about an environment, so that none reads the spelling of its id."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from evacgym.core.errors import InputError, unknown


class Agents(Enum):
    ONE_PERSON = auto()
    CONTROLLER = auto()  # one, for the whole crowd
    WARDENS = auto()  # one at each node
    PERSONS = auto()  # one for each person


class Action(Enum):
    OWN_MOVE = auto()  # stay, or take a door
    MOVE_BY_NODE = auto()  # the same, for everyone at each node
    COUNT_BY_ARC = auto()  # how many ask for each arc


class Description(NamedTuple):
    name: str
    agents: Agents
    action: Action
    in_seconds: bool = True  # whether a step is a second of the simulator, and not a decision in a model of its own
    tells_casualties_by_node: bool = False  # if it is asked to
    run_options: tuple[str, ...] = ()  # those that a training run may set, since they leave the reward as it is
    replaces: Mapping[tuple[str, ...], str] = {}  # for a section of the scenario, what takes its place

    @property
    def id(self) -> str:
        return f"evacgym/{self.name}"

    @property
    def is_alone(self) -> bool:
        return self.agents is Agents.ONE_PERSON

    @property
    def has_many_agents(self) -> bool:
        return self.agents in (Agents.WARDENS, Agents.PERSONS)


ASTERS = Description(
    "Asters-v0",
    Agents.ONE_PERSON,
    Action.OWN_MOVE,
    in_seconds=False,
    replaces={
        ("policies", "asters"): "that section is for the policy, and the environment's model is set by its arguments"
    },
)
EVACUEE = Description(
    "Evacuee-v0",
    Agents.ONE_PERSON,
    Action.OWN_MOVE,
    run_options=("threat", "sightings", "remember"),
    replaces={
        ("threat",): "its threat is set by the argument threat=, as in threat={'kind': 'random-walk'}",
        ("sightings",): "its sightings are set by the argument sightings=, as in sightings={'every': 7}",
        ("crowd",): "its agent walks at speed 1, and is alone unless the argument crowd= names a policy",
    },
)
EVACUEES = Description(
    "Evacuees-v0", Agents.PERSONS, Action.OWN_MOVE, replaces={("crowd",): "the argument speeds= takes its place"}
)
GUIDANCE_V0 = Description("Guidance-v0", Agents.CONTROLLER, Action.MOVE_BY_NODE)
GUIDANCE_V1 = Description("Guidance-v1", Agents.CONTROLLER, Action.COUNT_BY_ARC, tells_casualties_by_node=True)
WARDENS_V0 = Description("Wardens-v0", Agents.WARDENS, Action.MOVE_BY_NODE)
WARDENS_V1 = Description(
    "Wardens-v1", Agents.WARDENS, Action.COUNT_BY_ARC, tells_casualties_by_node=True, run_options=("radius",)
)

DESCRIPTIONS = {each.id: each for each in (ASTERS, EVACUEE, GUIDANCE_V0, GUIDANCE_V1, WARDENS_V0, WARDENS_V1, EVACUEES)}


def describe(env_id: str) -> Description:
    """The id may lack its "evacgym/"."""
    full_id = f"evacgym/{str(env_id).removeprefix('evacgym/')}"
    if full_id not in DESCRIPTIONS:
        raise InputError(unknown("environment", env_id, DESCRIPTIONS))
    return DESCRIPTIONS[full_id]
