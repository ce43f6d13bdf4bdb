"""`Asters-v0`: one evacuee in the ASTERS paper's own model, a decision a step."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from evacgym.core.errors import require_memory
from evacgym.envs.oracles.asters import AstersOracle
from evacgym.rollout.actions import require_shape
from evacgym.scenario.geometry import make_geometry
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim.batching import Table
from evacgym.sim.draws import pick
from evacgym.sim.draws.threefry import fold_in, uniform
from evacgym.sim.episode import Stream, view_of_nobody
from evacgym.sim.layout import Size
from evacgym.sim.observation import Observation, action_mask, observe
from evacgym.sim.people import CASUALTY, ESCAPED, INSIDE, starting_places
from evacgym.sim.threat.kinds import MovingThreat, standing_at
from evacgym.sim.view import Sighting, View
from evacgym.solvers.nhsmdp import Objective, Process, Stay, make_process, risk, solve

from .observations.seen import Place, Seen
from .persons import own_graph
from .pure import PureEnv


class _Reading(Objective):
    stay: Stay


class State(NamedTuple):
    second: Int[Array, ""]  # since the one sighting
    node: Int[Array, ""]
    seen_at: Int[Array, ""]
    fate: Int[Array, ""]
    met: Bool[Array, "nodes actions"] | None  # which moves the last step's draw would have ended, if asked for
    key: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Asters(PureEnv):
    process: Process
    harm: Table  # [sightings, seconds, nodes]
    hindsight: bool = field(metadata={"static": True})

    @classmethod
    def adapt_scenario(cls, scenario: Scenario) -> Scenario:
        settings = {
            "horizon": scenario.horizon,
            "threat": {"kind": "random-walk", "spawn": scenario.threat.spawn, "reach": 1_000_000},  # all it sees
            "sightings": {"cameras": []},
            "crowd": {"start": "rooms", "per_node": 0},
        }
        return load_scenario(scenario.building, settings)

    @classmethod
    def build(
        cls, scenario: Scenario, size: Size, hindsight: bool = False, risk: str = "largest", stay: int = 1
    ) -> Self:
        reading = _Reading.parse({"risk": risk, "stay": stay}, "Asters-v0")
        require_memory("Asters-v0's table of harm", 16 * scenario.horizon * size.nodes**2, "use a smaller building")
        process = make_process(scenario.building.graph, scenario.horizon, reading, size=size, stay=reading.stay)
        harm = solve(process, np.arange(size.nodes, dtype=np.int32)).harm.transpose(2, 0, 1)
        # Sight is spent once the harm is known, and its width would keep buildings from being stacked.
        process = process._replace(sees=process.sees[:, :1])
        return cls(make_world(scenario, size), make_geometry(scenario, size), process, Table(harm), hindsight)

    @property
    def threat(self) -> MovingThreat:
        return self.world.tracker.threat  # type: ignore[return-value]

    def start(self, key: Array) -> State:
        node = pick(fold_in(key, Stream.START), starting_places(self.world.layout))
        zero, met = jnp.zeros_like(node), jnp.zeros_like(self.process.valid) if self.hindsight else None
        return State(zero, node, pick(fold_in(key, Stream.THREAT), self.threat.spawn), zero + INSIDE, met, key)

    def advance(self, state: State, action: Array) -> tuple[State, Array]:
        require_shape(action, ())
        process, move = self.process, (state.node, action)
        draw = uniform(fold_in(fold_in(state.key, Stream.THREAT), state.second))
        coming = self.harm[state.seen_at, state.second + jnp.arange(len(process.lags) + 1)]
        meets = draw < risk(process, coming, jnp.zeros((), jnp.int32))
        met, to = meets[move], process.to[move]
        after = state._replace(
            second=state.second + process.seconds[move],
            node=jnp.where(met, state.node, to),
            fate=jnp.where(met, CASUALTY, jnp.where(process.is_exit[to], ESCAPED, state.fate)),
            met=meets if self.hindsight else None,
        )
        return after, self._rewards(meets)[move]

    def _redraw(self, state: State, key: Array) -> State:
        return state._replace(key=key)

    def _rewards(self, met: Bool[Array, "nodes actions"]) -> Array:
        return jnp.where(met, -self.process.end_reward, self.process.reward)

    def observe(self, state: State) -> Observation:
        view = view_of_nobody(self.world, state.second, standing_at(state.seen_at), age=state.second)
        choices = {"action_mask": action_mask(self.world.layout)[state.node]}
        return self._show(Seen(view, choices, Place.at(state.node), is_alone=True))

    def observe_at(self, second: Array, sighting: Sighting, node: Array) -> Observation:
        return self.observe(State(second, node, sighting.node, node * 0 + INSIDE, None, second))

    def observe_alone(self, view: View, node: Array) -> Observation:
        """The paper's clock starts at the sighting."""
        return self.observe_at(view.age, view.sighting, node)

    def _graph(self, seen: Seen) -> Observation:
        layout = self.world.layout
        own = own_graph(layout, cast(Place, seen.place))["own"]
        return observe(layout, self.geometry, seen.view, self.world.horizon) | {"own": own}

    def terminated(self, state: State) -> Array:
        return (state.fate != INSIDE) | (state.second >= self.world.horizon)

    def info(self, state: State) -> dict[str, Array]:
        fates = {"casualties": CASUALTY, "escaped": ESCAPED, "inside": INSIDE}
        totals = {name: (state.fate == fate).astype(jnp.int32) for name, fate in fates.items()}
        return totals if state.met is None else totals | {"met": state.met, "rewards": self._rewards(state.met)}

    def picture(self, state: State) -> tuple[Array, Sighting, Array]:
        people = jnp.zeros_like(self.world.layout.kind).at[state.node].set((state.fate == INSIDE).astype(jnp.int32))
        return people, standing_at(state.seen_at), self.threat.seen[state.seen_at]

    def oracle(self) -> AstersOracle:
        return AstersOracle(self, self.process, self.harm.values, self.threat.spawn)
