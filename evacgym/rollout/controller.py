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
    """Calls `function` for one episode at a time, or, if `batched`, once for all that still have people standing."""

    host = True

    def __init__(self, function: Callable[[Observation], Any], *, batched: bool = False) -> None:
        self.function, self.batched = function, batched

    def is_reflex(self, scenario: Scenario) -> bool:
        return True

    def start(self, scenario: Scenario) -> Memory:
        return scenario.layout, make_geometry(scenario, size_of(scenario)), scalar(scenario.horizon)

    def act(self, memory: Memory, view: View, key: Array) -> tuple[Memory, np.ndarray]:
        layout, geometry, horizon = memory
        busy, (nodes, choices) = np.flatnonzero(view.standing.any(axis=1)), layout.arcs.shape
        seen = {name: np.asarray(array)[busy] for name, array in _observe(layout, geometry, view, horizon).items()}
        actions = np.zeros(view.standing.shape, np.int32)
        if self.batched and busy.size:
            actions[busy] = check_actions(self.function(seen), (len(busy), nodes), choices)
        elif not self.batched:
            for row, number in enumerate(busy):
                action = self.function({name: array[row] for name, array in seen.items()})
                actions[number] = check_actions(action, (nodes,), choices)
        tail, action = np.asarray(layout.tail), np.asarray(layout.action)
        return memory, np.where(actions[:, tail] == action, view.standing[:, tail], 0)
