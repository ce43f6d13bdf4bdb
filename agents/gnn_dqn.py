"""A trained GNN-DQN, as a policy and as an agent. Nothing here loads torch until weights are asked for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Array

from evacgym.agents.dqn.compiled import adviser
from evacgym.core.errors import require_training_extra
from evacgym.core.files import StrPath
from evacgym.core.schema import Schema
from evacgym.rollout.controller import Controller
from evacgym.scenario.model import Scenario
from evacgym.sim.observation import Observation
from evacgym.sim.view import View

_DLPACK_CUDA = 2
_READ = ("own", "action_mask", "action_limit", "edge_index", "edge_action")  # on the host, to choose among the advice


class GnnDqn(Schema):
    weights: str = "gnn-dqn"  # a run's folder or a checkpoint; by default the shipped weights

    @property
    def host(self) -> bool:
        return True

    def is_reflex(self, scenario: Scenario) -> bool:
        return True

    def start(self, scenario: Scenario) -> tuple[Controller, Any]:
        controller = Controller(_network(self.weights).advise, batched=True)
        return controller, controller.start(scenario)

    def act(self, memory: tuple[Controller, Any], view: View, key: Array) -> tuple[Any, np.ndarray]:
        controller, tables = memory
        return memory, controller.act(tables, view, key)[1]


def load_agent(weights: StrPath = "gnn-dqn") -> Callable[[Observation], Any]:
    """A function from an observation of any environment, or a batch of them, to the greedy action.

    The network runs on the device that holds the observation, and the action is a NumPy array.
    """
    return agent_of(_network(weights))


def agent_of(network: Any) -> Callable[[Observation], Any]:
    def act(observation: Observation) -> Any:
        if np.ndim(observation["globals"]) == 1:
            return act({name: array[None] for name, array in observation.items()})[0]
        network.to(_device_of(observation["nodes"]))
        seen = {name: _on_host(observation[name]) for name in _READ if name in observation}
        if "action_limit" in seen:
            # The network reads only the mask's width, which it takes for the number of a node's actions.
            actions = network.advise(
                observation | {"action_mask": np.zeros((len(seen["edge_action"]), seen["edge_action"].max() + 1))}
            )
            return _everyone(actions, seen)
        actions = network.advise(observation)
        if "own" not in seen:
            return actions
        own = actions[np.arange(len(actions)), seen["own"].argmax(axis=-1)]
        return own * seen["action_mask"][np.arange(len(own)), own]

    act.adviser = partial(adviser, network)  # type: ignore[attr-defined]  # an oracle asks this instead, on the device
    return act


def _everyone(actions: np.ndarray, seen: Observation) -> np.ndarray:
    """In a `-v1` environment, as many as may ask for the arc that each node's action takes."""
    limit = seen["action_limit"]
    if "own" in seen:
        own = actions[np.arange(len(actions)), seen["own"].argmax(axis=-1)]
        return limit * (own[:, None] == np.arange(1, limit.shape[1] + 1))
    return limit * (np.take_along_axis(actions, seen["edge_index"][:, 0], axis=1) == seen["edge_action"])


def _device_of(array: Any) -> str:
    kind, number = array.__dlpack_device__()
    return f"cuda:{number}" if kind == _DLPACK_CUDA else "cpu"


def _on_host(array: Any) -> np.ndarray:
    return np.asarray(array.cpu() if hasattr(array, "cpu") else array)


def _network(weights: StrPath) -> Any:
    require_training_extra("gnn-dqn")
    from .dqn.checkpoint import load_checkpoint

    return load_checkpoint(weights).network()
