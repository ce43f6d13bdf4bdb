"""What the five environments share: a pure `reset` and `step`, for `jit`, `vmap` and `scan`."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from evacgym.core import registry
from evacgym.core.errors import InputError, unknown
from evacgym.core.schema import Number, Schema
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.sim.crowd import Crowd
from evacgym.sim.episode import World
from evacgym.sim.layout import Size, pad
from evacgym.sim.observation import Geometry, Observation
from evacgym.sim.threat.danger import Danger, contains
from evacgym.sim.threat.kinds import select
from evacgym.sim.view import Sighting

from .oracle import Oracle

Scenarios = ScenarioLike | Sequence[ScenarioLike]


class TimeStep(NamedTuple):
    observation: Observation
    reward: Float[Array, "*agents"]
    terminated: Bool[Array, "*agents"]  # by an escape, a casualty or the horizon; nothing here truncates
    info: dict[str, Array]


@dataclass(frozen=True, eq=False)
class PureEnv(ABC):
    """A pytree: pass it into `jit`, and another building of the same padded size compiles nothing."""

    world: World
    geometry: Geometry

    def reset(self, key: Array) -> tuple[Any, TimeStep]:
        state = self.start(key)
        terminated = jnp.zeros_like(self.terminated(state))
        return state, TimeStep(self.observe(state), terminated.astype(jnp.float32), terminated, self.info(state))

    def step(self, state: Any, action: Array) -> tuple[Any, TimeStep]:
        """A state that has ended stays as it is, and earns nothing."""
        state, reward = self.transition(state, action)
        return state, TimeStep(self.observe(state), reward, self.terminated(state), self.info(state))

    def step_or_reset(self, state: Any, action: Array, key: Array) -> tuple[Any, TimeStep]:
        """Like `step`, but a state that has ended gives way to a new episode, as in Gymnasium's next-step mode."""
        over = self.terminated(state).all()
        state, reward = self.transition(state, action)
        state = select(over, self.start(key), state)
        return state, TimeStep(self.observe(state), reward, self.terminated(state) & ~over, self.info(state))

    def transition(self, state: Any, action: Array) -> tuple[Any, Array]:
        over = self.terminated(state).all()
        after, reward = self.advance(state, jnp.asarray(action, jnp.int32))
        return select(over, state, after), jnp.where(over, 0, reward).astype(jnp.float32)

    @classmethod
    def adapt_scenario(cls, scenario: Scenario) -> Scenario:
        """The scenario that the environment really runs. Keyword options of its own are listed after `scenario`."""
        return scenario

    @classmethod
    def settle(cls, scenario: Scenario, *arguments: Any, **options: Any) -> Scenario:
        """Another name for `adapt_scenario`."""
        return cls.adapt_scenario(scenario, *arguments, **options)

    @classmethod
    @abstractmethod
    def build(cls, scenario: Scenario, size: Size) -> Self:
        """Keyword options of its own are listed after `size`."""

    @abstractmethod
    def start(self, key: Array) -> Any: ...

    @abstractmethod
    def advance(self, state: Any, action: Array) -> tuple[Any, Array]: ...

    @abstractmethod
    def observe(self, state: Any) -> Observation: ...

    @abstractmethod
    def terminated(self, state: Any) -> Bool[Array, "*agents"]: ...

    @abstractmethod
    def info(self, state: Any) -> dict[str, Array]: ...

    @abstractmethod
    def picture(self, state: Any) -> tuple[Array, Sighting, Array]:
        """For rendering: the people at each node, the threat, and the nodes that it sees."""

    def oracle(self) -> Oracle:
        """The exact optimum, where the settings admit one."""
        raise InputError(
            "a crowd has no exact optimum; hold it against the hindsight bound, which evacgym.compare gives for the "
            "same seed, or use Evacuee-v0 or Asters-v0"
        )


class Weights(Schema):
    """A casualty costs 1."""

    exposure_weight: Number  # the cost of a second in the threat's sight
    escape_weight: Number  # the gain of an escape


def make_weights(exposure_weight: float, escape_weight: float) -> Float[Array, "2"]:
    weights = Weights.parse({"exposure_weight": exposure_weight, "escape_weight": escape_weight}, "environment")
    return pad(np.array([weights.exposure_weight, weights.escape_weight], float))


def score(weights: Array, casualties: Array, exposure: Array, escaped: Array) -> Array:
    return weights[1] * escaped - weights[0] * exposure - casualties


def totals(crowd: Crowd) -> dict[str, Array]:
    inside = crowd.standing.sum(dtype=jnp.int32) + crowd.walking.sum(dtype=jnp.int32)
    return {"casualties": crowd.casualties, "escaped": crowd.escaped, "inside": inside, "exposure": crowd.exposure}


def in_hindsight(world: World, danger: Danger | None) -> dict[str, Array]:
    """Where the threat struck in the second just played, for trainers that share out the credit."""
    if danger is None:
        return {}
    return {"deadly": contains(danger.deadly, jnp.arange(len(world.layout.kind))), "threat_edge": danger.edge}


def no_danger(world: World) -> Danger:
    nowhere = jnp.zeros(-(-len(world.layout.kind) // 32), jnp.uint32)
    return Danger(nowhere, nowhere, jnp.full((), -1, jnp.int32))


def at_nodes(world: World, crowd: Crowd) -> Array:
    return crowd.standing.sum(axis=1).at[world.layout.tail].add(crowd.walking.sum(axis=(0, 2)))


def make_pure(env_id: str, scenario: Scenarios = "acyclic-school", **options: Any) -> PureEnv:
    """The pure form of an environment. A list of scenarios gives them padded and stacked, to `vmap` over."""
    envs, _ = make_each(env_id, scenario, options)
    return stack(envs) if isinstance(scenario, list | tuple) else envs[0]


def make_each(env_id: str, scenarios: Scenarios, options: dict[str, Any]) -> tuple[list[PureEnv], list[Scenario]]:
    """An environment for each scenario, all of one size, and the scenarios as they run."""
    known = registry.ENVIRONMENTS
    if (name := f"evacgym/{env_id.removeprefix('evacgym/')}") not in known:
        raise InputError(unknown("environment", env_id, known))
    kind = registry.load(known[name])
    adapting, build = (
        [*inspect.signature(f).parameters][skip:] for f, skip in ((kind.adapt_scenario, 1), (kind.build, 2))
    )
    if strays := options.keys() - {*adapting, *build}:
        raise InputError(f"{name}: {unknown('argument', strays.pop(), ['scenario', *adapting, *build])}")
    sources: Sequence[Any] = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    if not sources:
        raise InputError(f"{name}: the list of scenarios is empty")
    adapted = [
        kind.adapt_scenario(load_scenario(each), **{k: options[k] for k in adapting if k in options})
        for each in sources
    ]
    size = Size.fitting(*(Size.of(each.building.graph, each.crowd.speed, each.people.sum()) for each in adapted))
    return [kind.build(each, size, **{k: options[k] for k in build if k in options}) for each in adapted], adapted


def stack(envs: list[PureEnv]) -> PureEnv:
    try:
        return jax.tree.map(lambda *leaves: jnp.asarray(np.stack(leaves)), *envs)
    except ValueError:
        raise InputError(
            "scenarios in one batch must have the same kinds of threat, behaviour and blocking, and like horizons"
        ) from None
