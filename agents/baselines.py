"""Policies that need no solver."""

from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int
from pydantic import Field

from evacgym.core.schema import Schema, Whole
from evacgym.scenario.model import Scenario
from evacgym.sim.layout import Layout, pad
from evacgym.sim.view import View, follow

from .advice import Advice, make_advice, take_advice

Signs = tuple[Layout, Int[Array, " nodes"]]


class Shelter(Schema):
    """Everyone stays where they are."""

    is_local: ClassVar[bool] = True

    def start(self, scenario: Scenario) -> None:
        return None

    @staticmethod
    def act(memory: None, view: View, key: Array) -> tuple[None, Array]:
        return None, jnp.zeros_like(view.walking[0])


class NearestExit(Schema):
    """Everyone takes the quickest route out, whatever the threat does."""

    is_local: ClassVar[bool] = True

    def start(self, scenario: Scenario) -> Signs:
        graph = scenario.building.graph
        return scenario.layout, pad(graph.way_out(graph.walk(scenario.crowd.speed)).action)

    @staticmethod
    def act(memory: Signs, view: View, key: Array) -> tuple[Signs, Array]:
        layout, actions = memory
        return memory, follow(layout, view, actions)


class Natural(Schema):
    """Run or hide. Within `threshold` edges of the last sighting, hide in the nearest room. Farther off, run.

    The `asters` rule is that of Lavalle-Rivera et al. (2023), section 4.4, in which people run for the nearest exit.
    The `c-casters` rule is that paper's, from its section IV-G, in which the exit must lead away from the threat. We
    take that to be one no nearer to the threat than to you, with none they hide, and nobody hides in the threat's own
    room.
    """

    is_local: ClassVar[bool] = True

    threshold: Whole = Field(default=5, ge=0)
    rule: Literal["c-casters", "asters"] = "c-casters"

    def start(self, scenario: Scenario) -> Advice:
        graph = scenario.building.graph
        walk, nodes = graph.walk(scenario.crowd.speed), np.arange(graph.nodes)
        seconds = graph.all_distances(walk)
        way, literal = graph.towards(seconds, walk), self.rule == "asters"  # `way` is [goal, node]

        # Tables are [sighting, node]. The last sighting stands for none: a threat that is far from everything.
        nowhere = np.full((1, graph.nodes), np.inf, np.float32)
        from_threat, hops = np.concatenate([seconds, nowhere]), np.concatenate([graph.hops, nowhere])
        run, nearest = np.zeros(hops.shape, np.int32), np.full(hops.shape, np.inf, np.float32)
        for door in graph.exits:
            better = ((seconds[door] <= from_threat[:, door, None]) | literal) & (seconds[door] < nearest)
            run, nearest = np.where(better, way[door], run), np.where(better, seconds[door], nearest)

        hide = np.zeros_like(run)
        if graph.rooms.size:
            rooms = graph.rooms[np.argsort(seconds[graph.rooms], axis=0, kind="stable")[:2]]
            taken = (rooms[0] == np.arange(graph.nodes + 1)[:, None]) & (not literal)
            hide = np.where(taken, way[rooms[-1], nodes] * (len(rooms) > 1), way[rooms[0], nodes])
        return make_advice(scenario, np.where((hops > self.threshold) & np.isfinite(nearest), run, hide)[:, None])

    act = staticmethod(take_advice)
