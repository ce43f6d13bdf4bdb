"""A trained GNN-DQN, as a policy and as an agent. Nothing here loads torch until weights are asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array

from evacgym.core.errors import require_training_extra
from evacgym.core.files import StrPath
from evacgym.core.schema import Schema
from evacgym.rollout.controller import Controller
from evacgym.scenario.model import Scenario
from evacgym.sim.observation import Observation
from evacgym.sim.view import View


class GnnDqn(Schema):
    weights: str = "gnn-dqn"  # a run's folder or a checkpoint; by default the shipped weights

    @property
    def host(self) -> bool:
        return True

    def start(self, scenario: Scenario) -> tuple[Controller, Any]:
        scenario.threat.require_walking("gnn-dqn")
        controller = Controller(_advice(self.weights), batched=True)
        return controller, controller.start(scenario)

    def act(self, memory: tuple[Controller, Any], view: View, key: Array) -> tuple[Any, np.ndarray]:
        controller, tables = memory
        return memory, controller.act(tables, view, key)[1]


def load_agent(weights: StrPath = "gnn-dqn") -> Callable[[Observation], Any]:
    """A function from an observation of any of the five environments, or a batch of them, to the greedy action."""
    advise = _advice(weights)

    def act(observation: Observation) -> Any:
        if np.ndim(observation["globals"]) == 1:
            return act({name: array[None] for name, array in observation.items()})[0]
        actions = advise(observation)
        if "own" not in observation:
            return actions
        own = actions[np.arange(len(actions)), np.asarray(observation["own"]).argmax(axis=-1)]
        return own * np.asarray(observation["action_mask"])[np.arange(len(own)), own]

    return act


def _advice(weights: StrPath) -> Callable[[Observation], np.ndarray]:
    require_training_extra("gnn-dqn")
    from .dqn.checkpoint import load_checkpoint

    return load_checkpoint(weights).network().advise
