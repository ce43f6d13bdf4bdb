"""The agents of an environment that has many: their names, and what each one observes and does."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete

from evacgym.core.errors import InputError, unknown
from evacgym.envs.description import Agents, Description
from evacgym.envs.observations import spaces
from evacgym.envs.pure import PureEnv, keys_per_agent, shapes, shown
from evacgym.rollout.actions import choices
from evacgym.scenario.model import Scenario


def agent_rows(description: Description, scenarios: Sequence[Scenario]) -> dict[str, int]:
    """Each agent of any of these scenarios, and its row in the pure environment's arrays."""
    if description.agents is Agents.WARDENS:
        nodes = {int(node) for each in scenarios for node in np.flatnonzero(~each.building.graph.is_exit)}
        return {f"warden_{node}": node for node in sorted(nodes)}
    people = max(each.people.sum() for each in scenarios)
    return {f"person_{person}": person for person in range(people)}


def require_agents(actions: object, rows: Mapping[str, int]) -> None:
    if not isinstance(actions, Mapping):
        raise InputError(f"actions must map each agent's name to its action, not be a {type(actions).__name__}")
    if strays := actions.keys() - rows.keys():
        raise InputError(unknown("agent", strays.pop(), rows))


def observed_by_one(env: PureEnv) -> dict[str, jax.ShapeDtypeStruct]:
    of_all = shapes(env, shown)
    own = {name: jax.ShapeDtypeStruct(of_all[name].shape[1:], of_all[name].dtype) for name in keys_per_agent(env)}
    return of_all | own


def actions_of_one(env: PureEnv) -> Discrete | MultiDiscrete:
    joint = env.action_space
    return spaces.action_space((*joint.shape[1:], choices(joint)))
