"""Trained weights as a policy of `compare`, and as an agent of any environment. Neither needs torch."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from jaxtyping import PyTree

from evacgym.core import registry
from evacgym.core.files import StrPath
from evacgym.core.schema import Schema
from evacgym.envs.bridges.crowd import AsGuide, for_crowd
from evacgym.rollout.actor import Actor
from evacgym.scenario.model import Scenario
from evacgym.sim.observation import Observation

from .checkpoint import Checkpoint, load_checkpoint
from .graph_agent import act_once


class TrainedAgent(Protocol):
    """What each learner makes of a checkpoint: a function from observations to actions, and the same as an actor."""

    def __call__(self, observation: Observation) -> np.ndarray: ...

    def as_actor(self) -> Actor: ...


def trained_agent(checkpoint: Checkpoint) -> TrainedAgent:
    return registry.load(registry.LEARNERS[checkpoint.settings.algorithm].agent)(checkpoint)


def trained_actor(checkpoint: Checkpoint) -> Actor:
    return trained_agent(checkpoint).as_actor()


class GnnDqn(Schema):
    """The policy `gnn-dqn`, a shipped DQN that met only a sweep. In a drill it may leave people where they are.

    Attributes:
        weights: A run's folder, a checkpoint file, or the name of shipped weights.
    """

    weights: str = "gnn-dqn"

    def as_actor(self) -> Actor:
        return trained_actor(load_checkpoint(self.weights))

    def start(self, scenario: Scenario) -> PyTree:
        """With `act`, this makes it a `Policy` too, so that a user's own may wrap it."""
        return for_crowd(self.as_actor()).start(scenario)

    act = staticmethod(AsGuide(act_once, host=False))


class GnnDqnV1(GnnDqn):
    """The policy `gnn-dqn-v1`, a shipped DQN with a memory. It met every kind of threat but a scripted one.

    Attributes:
        weights: A run's folder, a checkpoint file, or the name of shipped weights.
    """

    weights: str = "gnn-dqn-v1"

    as_actor = GnnDqn.as_actor  # a subclass does not inherit it


def load_agent(weights: StrPath = "gnn-dqn") -> Callable[[Observation], Any]:
    """Load trained weights as a function from an observation, or a batch of them, to the action as a NumPy array.

    A graph network takes the graph observations of any environment, and `mlp-ppo` those that it learned from. Neither
    needs torch. A DQN's action is its greedy one, and so is that of a PPO agent that trained alone. One that trained in
    a crowd draws it.

    An agent with a memory must be shown every second in order, and starts afresh when the clock goes back. So load one
    for each environment, or keep each episode in its place in a batch.

    Args:
        weights: A run's folder, a checkpoint file, or the shipped `"gnn-dqn"` or `"gnn-dqn-v1"`.
    """
    return trained_agent(load_checkpoint(weights))
