"""What the environments share: a pure `reset` and `step`, for `jit`, `vmap` and `scan`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.spaces import Dict
from jaxtyping import Array, Bool, Float, PyTree

from evacgym.core.errors import InputError
from evacgym.core.schema import Number, Schema
from evacgym.envs.changes import changes_of, replaced_keys
from evacgym.envs.oracles.oracle import Oracle
from evacgym.envs.timestep import TimeStep
from evacgym.rollout.actions import whole_numbers
from evacgym.scenario.model import Scenario
from evacgym.sim.batching import select, take_one, varying
from evacgym.sim.crowd import Crowd
from evacgym.sim.draws import own_key, with_keys_like
from evacgym.sim.episode import Stream, World, seed_key, stream
from evacgym.sim.layout import Size, pad
from evacgym.sim.meshes import on_any_mesh
from evacgym.sim.observation import Geometry, Observation
from evacgym.sim.threat.danger import Danger, contains
from evacgym.sim.view import Sighting

from . import spaces

Value = TypeVar("Value")


def _remembered(function: Callable[["PureEnv"], Value]) -> Any:
    """A cached property that leaves `vars(env)` to the fields."""
    values: WeakKeyDictionary[PureEnv, Value] = WeakKeyDictionary()

    @wraps(function)
    def get(env: "PureEnv") -> Value:
        if type(env).__hash__ is not object.__hash__:
            return function(env)
        return values[env] if env in values else values.setdefault(env, function(env))

    return property(get)


@dataclass(frozen=True, eq=False)
class PureEnv(ABC):
    """A pytree: pass it into `jit`, and another building of the same padded size compiles nothing."""

    world: World
    geometry: Geometry

    @on_any_mesh
    def reset(self, key: Array) -> tuple[PyTree, TimeStep]:
        key = own_key(key)
        state = varying(self.start(key), key)
        terminated = jnp.zeros_like(self.terminated(state))
        return state, TimeStep(shown(self, state), terminated.astype(jnp.float32), terminated, self.info(state))

    @on_any_mesh
    def step(self, state: PyTree, action: Array) -> tuple[PyTree, TimeStep]:
        """A state that has ended stays as it is, and earns nothing."""
        state, reward = self.transition(state, action)
        return state, TimeStep(shown(self, state), reward, self.terminated(state), self.info(state))

    @on_any_mesh
    def step_or_reset(self, state: PyTree, action: Array, key: Array) -> tuple[PyTree, TimeStep]:
        """Like `step`, but a state that has ended gives way to a new episode, as in Gymnasium's next-step mode."""
        over = self.terminated(state).all()
        state, reward = self.transition(state, action)
        state = select(over, with_keys_like(self.start(own_key(key)), state), state)
        return state, TimeStep(shown(self, state), reward, self.terminated(state) & ~over, self.info(state))

    @on_any_mesh
    def transition(self, state: PyTree, action: Array) -> tuple[PyTree, Array]:
        over = self.terminated(state).all()
        after, reward = advanced(self, state, action)
        return select(over, state, after), jnp.where(over, 0, reward)

    @on_any_mesh
    def reseed(self, state: PyTree, key: Array) -> PyTree:
        """The same present, with a new future: whatever has not yet happened is drawn again, given what has."""
        return redrawn(self, state, stream(own_key(key), Stream.RESEED))

    def _redraw(self, state: PyTree, key: Array) -> PyTree:
        """The state with `key` as its episode's key, and with nothing left that the old one drew ahead."""
        raise InputError(f"{type(self).__name__} cannot redraw its future; derive it from one of evacgym's own")

    def __deepcopy__(self, memo: object) -> Self:
        """Nothing in it can change, so a copy shares the tables, and the code that was compiled for its functions."""
        return jax.tree.map(lambda leaf: leaf, self)

    @_remembered
    def observation_space(self) -> Dict:
        """Of one environment. With many agents, it holds what all of them observe."""
        return spaces.observation_space(shapes(self, shown), self.world.layout.kind.shape[-1])

    @_remembered
    def action_space(self) -> Any:
        """Of one environment. With many agents, it holds the actions of all."""
        return spaces.action_space(shapes(self, type(self).observe)["action_mask"].shape)

    def _whole(self, state: PyTree) -> Observation:
        """What one who sees for all the agents would observe."""
        return self.observe(state)

    def _per_agent(self) -> tuple[str, ...]:
        """The keys of an observation that have a leading axis of agents."""
        return ()

    def _for_batches(self) -> Self:
        """The same environment, with its state in whatever form is quickest for many episodes at once."""
        return self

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
    def start(self, key: Array) -> PyTree: ...

    @abstractmethod
    def advance(self, state: PyTree, action: Array) -> tuple[PyTree, Array]: ...

    @abstractmethod
    def observe(self, state: PyTree) -> Observation: ...

    @abstractmethod
    def terminated(self, state: PyTree) -> Bool[Array, "*agents"]: ...

    @abstractmethod
    def info(self, state: PyTree) -> dict[str, Array]: ...

    @abstractmethod
    def picture(self, state: PyTree) -> tuple[Array, Sighting, Array]:
        """For rendering: the people at each node, the threat, and the nodes that it sees."""

    def oracle(self) -> Oracle:
        """The exact optimum, where the settings admit one."""
        raise InputError(
            "a crowd has no exact optimum; hold it against the hindsight bound, which evacgym.compare gives for the "
            "same seed, or use Evacuee-v0 or Asters-v0"
        )


# What the batches, the adapters and the bridges need. Users' subclasses may have methods of any public name, so these
# are functions, and only this module calls the private hooks above.


def shown(env: PureEnv, state: PyTree) -> Observation:
    """The observation, with the user's features."""
    return with_features(env, env.observe(state))


def with_features(env: PureEnv, observation: Observation) -> Observation:
    return changes_of(env).show(observation, env._per_agent())


def advanced(env: PureEnv, state: PyTree, action: Array) -> tuple[PyTree, Array]:
    """`advance`, with the user's reward. What that does not read is never worked out."""
    action = whole_numbers(action)
    after, reward = env.advance(state, action)
    if (own_reward := changes_of(env).reward) is not None:
        old = TimeStep(env.observe(state), jnp.zeros_like(reward), env.terminated(state), env.info(state))
        new = TimeStep(env.observe(after), reward, env.terminated(after), env.info(after))
        own = jnp.asarray(own_reward(old, action, new))
        if own.shape not in ((), reward.shape):
            raise InputError(f"reward: the function must give a reward of shape {reward.shape}, not {own.shape}")
        reward = jnp.where(old.terminated, 0, own)  # an agent who has left earns no more
    return after, reward.astype(jnp.float32)


def redrawn(env: PureEnv, state: PyTree, key: Array) -> PyTree:
    """The same present, with `key` as its episode's key."""
    new = with_keys_like(env._redraw(state, key), state)
    # Under `shard_map`, this makes it each device's own wherever the old state was.
    return select(jnp.zeros((), bool), state, new)


def shapes(env: PureEnv, function: Callable[[PureEnv, PyTree], PyTree]) -> PyTree:
    """Of what `function(env, state)` gives for one episode, also where environments are stacked."""

    def trace(env: PureEnv) -> PyTree:
        env = take_one(env, jnp.zeros((), jnp.int32)) if env.world.horizon.ndim else env
        return function(env, env.start(seed_key(0)))

    return jax.eval_shape(trace, env)


def keys_per_agent(env: PureEnv) -> list[str]:
    """The keys of an observation, features included, that have a leading axis of agents."""
    names = list(env._per_agent())
    shapes(env, lambda env, state: names.extend(changes_of(env).differing(env.observe(state), env._per_agent())))
    return list(dict.fromkeys(names))


def keys_replaced(env: PureEnv) -> list[str]:
    return replaced_keys(env, env._per_agent())


def seen_by_all(env: PureEnv, state: PyTree) -> Observation:
    return env._whole(state)


def for_batches(env: PureEnv) -> PureEnv:
    return env._for_batches()


class Weights(Schema):
    """A casualty costs 1."""

    exposure_weight: Number  # the cost of a second in the threat's sight
    escape_weight: Number  # the gain of an escape


def make_weights(exposure_weight: float, escape_weight: float) -> Float[Array, "2"]:
    weights = Weights.parse({"exposure_weight": exposure_weight, "escape_weight": escape_weight}, "environment")
    return pad(np.array([weights.exposure_weight, weights.escape_weight], float))


def score(weights: Array, casualties: Array, exposure: Array, escaped: Array) -> Array:
    return weights[1] * escaped - weights[0] * exposure - casualties


def totals(crowd: Crowd, head_count: Array | int) -> dict[str, Array]:
    inside = head_count - crowd.casualties - crowd.escaped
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
