"""What a step gives, and what those who only play an environment need of it."""

from typing import NamedTuple, Protocol

from gymnasium.spaces import Discrete, MultiDiscrete
from jaxtyping import Array, Bool, Float, PyTree

from evacgym.sim.episode import World
from evacgym.sim.observation import Geometry, Observation
from evacgym.sim.view import Sighting, View


class TimeStep(NamedTuple):
    """What a reset or a step gives beside the state. It is a named tuple.

    Attributes:
        observation: A dictionary of arrays.
        reward: The step's reward. With many agents, there is one for each.
        terminated: Whether an escape, a casualty or the horizon has ended the episode. With many agents, there is one
            for each. The clock is observed, so nothing truncates an episode.
        info: The running totals `casualties`, `escaped`, `inside` and, except in `Asters-v0`, `exposure`. Some options
            add to it. A `Batch` adds `episode_return`, `episode_length`, and the index of the episode's `scenario`.
    """

    observation: Observation
    reward: Float[Array, "*agents"]
    terminated: Bool[Array, "*agents"]
    info: dict[str, Array]


class Env(Protocol):
    """The part of a `PureEnv` that the bridges and the oracles use."""

    @property
    def world(self) -> World: ...

    @property
    def geometry(self) -> Geometry: ...

    @property
    def action_space(self) -> Discrete | MultiDiscrete: ...

    def reset(self, key: Array) -> tuple[PyTree, TimeStep]: ...

    def step(self, state: PyTree, action: Array) -> tuple[PyTree, TimeStep]: ...

    def observe(self, state: PyTree) -> Observation: ...


class LoneEnv(Env, Protocol):
    def observe_at(self, second: Array, sighting: Sighting, node: Array, /) -> Observation:
        """What someone standing alone at `node` observes."""

    def observe_alone(self, view: View, node: Array, /) -> Observation: ...

    def expand(self, observation: Observation) -> Observation: ...
