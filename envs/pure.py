"""What the environments share: a pure `reset` and `step`, for `jit`, `vmap` and `scan`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.spaces import Dict
from jaxtyping import Array, Bool, Float

from evacgym.core.errors import InputError
from evacgym.core.schema import Number, Schema
from evacgym.envs.oracles.oracle import Oracle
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


class TimeStep(NamedTuple):
    observation: Observation
    reward: Float[Array, "*agents"]
    terminated: Bool[Array, "*agents"]  # by an escape, a casualty or the horizon; nothing here truncates
    info: dict[str, Array]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Changes:
    """A user's own reward and features. They travel in `geometry`, since users' subclasses list the fields by name."""

    reward: Callable[[TimeStep, Array, TimeStep], Array] | None = None
    features: Callable[[Observation], Observation] | None = None


def _remembered(function: Callable[[Any], Any]) -> Any:
    """A cached property that leaves `vars(env)` to the fields."""
    values: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    @wraps(function)
    def get(env: Any) -> Any:
        if type(env).__hash__ is not object.__hash__:
            return function(env)
        return values[env] if env in values else values.setdefault(env, function(env))

    return property(get)


@dataclass(frozen=True, eq=False)
class PureEnv(ABC):
    """A pytree: pass it into `jit`, and another building of the same padded size compiles nothing."""

    world: World
    geometry: Geometry

    @property
    def _changes(self) -> Changes:
        return getattr(self.geometry, "changes", None) or Changes()

    @on_any_mesh
    def reset(self, key: Array) -> tuple[Any, TimeStep]:
        key = own_key(key)
        state = varying(self.start(key), key)
        terminated = jnp.zeros_like(self.terminated(state))
        return state, TimeStep(self._shown(state), terminated.astype(jnp.float32), terminated, self.info(state))

    @on_any_mesh
    def step(self, state: Any, action: Array) -> tuple[Any, TimeStep]:
        """A state that has ended stays as it is, and earns nothing."""
        state, reward = self.transition(state, action)
        return state, TimeStep(self._shown(state), reward, self.terminated(state), self.info(state))

    @on_any_mesh
    def step_or_reset(self, state: Any, action: Array, key: Array) -> tuple[Any, TimeStep]:
        """Like `step`, but a state that has ended gives way to a new episode, as in Gymnasium's next-step mode."""
        over = self.terminated(state).all()
        state, reward = self.transition(state, action)
        state = select(over, with_keys_like(self.start(own_key(key)), state), state)
        return state, TimeStep(self._shown(state), reward, self.terminated(state) & ~over, self.info(state))

    @on_any_mesh
    def transition(self, state: Any, action: Array) -> tuple[Any, Array]:
        over = self.terminated(state).all()
        after, reward = self._play(state, action)
        return select(over, state, after), jnp.where(over, 0, reward)

    @on_any_mesh
    def reseed(self, state: Any, key: Array) -> Any:
        """The same present, with a new future: whatever has not yet happened is drawn again, given what has."""
        return self._reseed(state, stream(own_key(key), Stream.RESEED))

    def _reseed(self, state: Any, key: Array) -> Any:
        redrawn = with_keys_like(self._redraw(state, key), state)
        # Under `shard_map`, this makes it each device's own wherever the old state was.
        return select(jnp.zeros((), bool), state, redrawn)

    def _redraw(self, state: Any, key: Array) -> Any:
        """The state with `key` as its episode's key, and with nothing left that the old one drew ahead."""
        raise InputError(f"{type(self).__name__} cannot redraw its future; derive it from one of evacgym's own")

    def __deepcopy__(self, memo: object) -> Self:
        """Nothing in it can change, so a copy shares the tables, and the code that was compiled for its functions."""
        return jax.tree.map(lambda leaf: leaf, self)

    @_remembered
    def observation_space(self) -> Dict:
        """Of one environment. With many agents, it holds what all of them observe."""
        return spaces.observation_space(self._shapes(PureEnv._shown), self.world.layout.kind.shape[-1])

    @_remembered
    def action_space(self) -> Any:
        """Of one environment. With many agents, it holds the actions of all."""
        return spaces.action_space(self._shapes(type(self).observe)["action_mask"].shape)

    def _shapes(self, function: Callable[[Any, Any], Any]) -> Any:
        """Of what `function(env, state)` gives for one episode, also where environments are stacked."""

        def trace(env: PureEnv) -> Any:
            env = take_one(env, jnp.zeros((), jnp.int32)) if env.world.horizon.ndim else env
            return function(env, env.start(seed_key(0)))

        return jax.eval_shape(trace, self)

    def _play(self, state: Any, action: Array) -> tuple[Any, Array]:
        """`advance`, with the user's reward. What that does not read is never worked out."""
        action = whole_numbers(action)
        after, reward = self.advance(state, action)
        if self._changes.reward is not None:
            old = TimeStep(self.observe(state), jnp.zeros_like(reward), self.terminated(state), self.info(state))
            new = TimeStep(self.observe(after), reward, self.terminated(after), self.info(after))
            own = jnp.asarray(self._changes.reward(old, action, new))
            if own.shape not in ((), reward.shape):
                raise InputError(f"reward: the function must give a reward of shape {reward.shape}, not {own.shape}")
            reward = jnp.where(old.terminated, 0, own)  # an agent who has left earns no more
        return after, reward.astype(jnp.float32)

    def _shown(self, state: Any) -> Observation:
        return self._with_features(self.observe(state))

    def _with_features(self, observation: Observation) -> Observation:
        return observation | self._added(observation)[0]

    def _added(self, observation: Observation) -> tuple[Observation, list[str]]:
        """The user's features, and those of them that differ by agent. The function sees what one agent does."""
        if (features := self._changes.features) is None:
            return {}, []

        def add(own: Observation) -> Observation:
            if not isinstance(added := features(observation | own), Mapping):
                raise InputError(f"features: the function must give a dictionary of arrays, not {type(added).__name__}")
            return {name: jnp.asarray(values) for name, values in added.items()}

        def differs(name: str) -> bool:
            try:
                jax.eval_shape(jax.vmap(lambda own: add(own)[name], out_axes=None), own)
            except ValueError:
                return True
            return False

        own = {name: observation[name] for name in self._per_agent()}
        first = add({name: rows[0] for name, rows in own.items()})
        differing = [name for name in first if own and (name in own or differs(name))]
        return first | {name: jax.vmap(add)(own)[name] for name in differing}, differing

    def _shown_per_agent(self) -> list[str]:
        """The keys of an observation, features included, that have a leading axis of agents."""
        names = dict.fromkeys(self._per_agent())
        self._shapes(lambda env, state: names.update(dict.fromkeys(env._added(env.observe(state))[1])))
        return list(names)

    def _require_plain(self, reader: str, *keys: str) -> None:
        """Refuse one who would misread these keys, or by default any, because the user's features replace them."""
        if self._changes.features is not None and (
            replaced := [key for key in self._replaced if key in keys or not keys]
        ):
            raise InputError(f"features: {reader} reads {replaced[0]!r}, which they replace; give yours a new key")

    @_remembered
    def _replaced(self) -> list[str]:
        found: list[str] = []

        def compare(env: PureEnv, state: Any) -> None:
            plain = env.observe(state)
            found.extend(
                key for key, values in env._with_features(plain).items() if plain.get(key, values) is not values
            )

        self._shapes(compare)
        return found

    def _whole(self, state: Any) -> Observation:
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
