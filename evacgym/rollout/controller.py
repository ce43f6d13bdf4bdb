"""A function from an observation of `Guidance-v0` to its action, as a policy."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from evacgym.rollout.actions import check_actions
from evacgym.scenario.geometry import make_geometry
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import size_of
from evacgym.sim.layout import Layout, scalar
from evacgym.sim.observation import Geometry, Observation, observe_crowd
from evacgym.sim.view import View

Memory = tuple[Layout, Geometry, Array]

_observe = jax.jit(jax.vmap(observe_crowd, (None, None, 0, None)))


class Controller:
    """Calls `function` just as a loop over `Guidance-v0` would, since it may remember: every second of one episode,
    and then of the next.
    """

    host = in_turn = True

    def __init__(self, function: Callable[[Observation], Any]) -> None:
        self.function = function

    def start(self, scenario: Scenario) -> Memory:
        return scenario.layout, make_geometry(scenario, size_of(scenario)), scalar(scenario.horizon)

    def act(self, memory: Memory, view: View, key: Array) -> tuple[Memory, np.ndarray]:
        layout, geometry, horizon = memory
        seen = {name: np.asarray(array) for name, array in _observe(layout, geometry, view, horizon).items()}
        actions, (nodes, choices) = np.zeros(view.standing.shape, np.int32), layout.arcs.shape
        for row in range(len(actions)):
            action = self.function({name: array[row].copy() for name, array in seen.items()})
            actions[row] = check_actions(action, (nodes,), choices)
        tail, action = np.asarray(layout.tail), np.asarray(layout.action)
        return memory, np.where(actions[:, tail] == action, view.standing[:, tail], 0)
