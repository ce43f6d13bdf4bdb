"""What the environments share: a pure `reset` and `step`, for `jit`, `vmap` and `scan`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.spaces import Dict
from jaxtyping import Array, Bool, PyTree

from evacgym.core.errors import InputError
from evacgym.envs.changes import COMPACT, GRAPH, LOCAL, changes_of, first_of, plain_graph, replaced_keys, require_plain
from evacgym.envs.observations import spaces
from evacgym.envs.observations.compact import compact, index_sizes, read_compact, stray_index
from evacgym.envs.observations.local import local_features
from evacgym.envs.observations.seen import Seen
from evacgym.envs.oracles.oracle import Oracle
from evacgym.envs.timestep import TimeStep
from evacgym.rollout.actions import whole_numbers
from evacgym.scenario.model import Scenario
from evacgym.sim.batching import select, take_one, varying
from evacgym.sim.draws import own_key, with_keys_like
from evacgym.sim.episode import Stream, World, seed_key, stream
from evacgym.sim.layout import Size, marked_if_steady
from evacgym.sim.meshes import on_any_mesh
from evacgym.sim.observation import Geometry, Observation
from evacgym.sim.threat.kinds import standing_at
from evacgym.sim.view import Sighting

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
    """An environment as pure functions of one episode, for `jit`, `vmap` and `scan`. `make_pure` makes one.

    It is a pytree. Pass it into `jit` as an argument, and another building of the same padded size compiles nothing.
    With many agents, the reward, `terminated` and each agent's own part of the observation have a leading axis of
    agents.

    To play, use `reset` and `step`. A subclass supplies the abstract methods, from which those two are made.

    Attributes:
        world: The scenario as arrays, which the rules read.
        geometry: The tables of distances and sight from which observations are made.
    """

    world: World
    geometry: Geometry

    @on_any_mesh
    def reset(self, key: Array) -> tuple[PyTree, TimeStep]:
        """Begin an episode.

        Args:
            key: A JAX random key, from which all of the episode's luck follows.

        Returns:
            The state, and a `TimeStep` with the first observation and a reward of 0.
        """
        key = own_key(key)
        state = varying(self.start(key), key)
        terminated = jnp.zeros_like(self.terminated(state))
        return state, TimeStep(shown(self, state), terminated.astype(jnp.float32), terminated, self.info(state))

    @on_any_mesh
    def step(self, state: PyTree, action: Array) -> tuple[PyTree, TimeStep]:
        """Play one step. A state that has ended stays as it is, and earns nothing.

        Args:
            state: The state from `reset`, or from the last step.
            action: Whole numbers in the shape of `action_space`.

        Returns:
            The next state, and a `TimeStep`.
        """
        state, reward = self.transition(state, action)
        return state, TimeStep(shown(self, state), reward, self.terminated(state), self.info(state))

    @on_any_mesh
    def step_or_reset(self, state: PyTree, action: Array, key: Array) -> tuple[PyTree, TimeStep]:
        """Like `step`, but a state that has ended gives way to a new episode, as in Gymnasium's next-step mode.

        Args:
            state: The present state.
            action: The action, which is ignored if the state has ended.
            key: The random key of the new episode, if one begins.
        """
        over = self.terminated(state).all()
        state, reward = self.transition(state, action)
        state = select(over, with_keys_like(self.start(own_key(key)), state), state)
        return state, TimeStep(shown(self, state), reward, self.terminated(state) & ~over, self.info(state))

    @on_any_mesh
    def transition(self, state: PyTree, action: Array) -> tuple[PyTree, Array]:
        """Like `step`, but give only the next state and the reward.

        Args:
            state: The present state.
            action: The action.
        """
        over = self.terminated(state).all()
        after, reward = advanced(self, state, action)
        return select(over, state, after), jnp.where(over, 0, reward)

    @on_any_mesh
    def reseed(self, state: PyTree, key: Array) -> PyTree:
        """Give a state with the same present and a new future, as a tree search needs.

        Whatever has not yet happened is drawn again, given what has. That is the threat's later moves, the spread of a
        fire, jams, queues and the delays that have not run out. The threat keeps its present place even if that was not
        sighted, so such a search knows more than an agent does.

        Args:
            state: The present state.
            key: The random key from which the new future follows.
        """
        return redrawn(self, state, stream(own_key(key), Stream.RESEED))

    def expand(self, observation: Observation) -> Observation:
        """Give the graph observation behind a compact one, without loss. Your own `features` are left out.

        Args:
            observation: A compact observation of this environment, or one agent's part of it. It may have any leading
                axes, such as those of a whole rollout.
        """
        if changes_of(self).observation != COMPACT:
            raise InputError("expand is for an environment that was made with observation='compact'")
        return _expand(self, _compact_part(self, observation))

    def _redraw(self, state: PyTree, key: Array) -> PyTree:
        """The state with `key` as its episode's key, and with nothing left that the old one drew ahead."""
        raise InputError(f"{type(self).__name__} cannot redraw its future; derive it from one of evacgym's own")

    def __deepcopy__(self, memo: object) -> Self:
        """Nothing in it can change, so a copy shares the tables, and the code that was compiled for its functions."""
        return jax.tree.map(lambda leaf: leaf, self)

    @_remembered
    def observation_space(self) -> Dict:
        """The Gymnasium space of one episode's observation. With many agents, it holds what all of them observe."""
        return space_of(self, shapes(self, shown))

    @_remembered
    def action_space(self) -> Any:
        """The Gymnasium space of one episode's action. With many agents, it holds the actions of all."""
        return spaces.action_space(shapes(self, choices_open).shape)

    @_remembered
    def _replaced_keys(self) -> list[str]:
        return replaced_keys(self, self._per_agent())

    def _show(self, seen: Seen) -> Observation:
        """The kind of observation that was asked for."""
        changes, seen = changes_of(self), self._unless_forgotten(seen)
        if changes.observation == COMPACT:
            building = jnp.zeros((), jnp.int32) if self.geometry.building is None else self.geometry.building
            return compact(self.world, seen, building, changes.count_type)
        if changes.observation == LOCAL:
            features = local_features(self.world, self.geometry, seen)
            return {"features": features, "action_mask": self._mask(seen.choices)}
        return self._whole_graph(seen)

    def _unless_forgotten(self, seen: Seen) -> Seen:
        if changes_of(self).remember:
            return seen
        at = seen.view.sighting
        nothing = standing_at(jnp.full_like(at.node, -1), None if at.nodes is None else jnp.zeros_like(at.nodes))
        sighting = select(self.world.tracker.has_just_arrived(seen.view.age), at, nothing)
        return seen._replace(view=seen.view._replace(sighting=sighting))

    def _whole_graph(self, seen: Seen) -> Observation:
        return self._graph(seen) | seen.choices | {"action_mask": self._mask(seen.choices)}

    def _graph(self, seen: Seen) -> Observation:
        """Without the agents' choices."""
        raise NotImplementedError

    def _mask(self, choices: Observation) -> Array:
        return choices["action_mask"]

    def _whole(self, state: PyTree) -> Observation:
        """The graph that one who sees for all the agents would observe."""
        return self.observe(state)

    def _per_agent(self) -> tuple[str, ...]:
        """The keys of an observation that have a leading axis of agents."""
        return self._own_keys().get(changes_of(self).observation, ())

    def _own_keys(self) -> dict[str, tuple[str, ...]]:
        """The same, for each kind of observation."""
        return {}

    def _for_batches(self) -> Self:
        """The same environment, with its state in whatever form is quickest for many episodes at once."""
        return replace(self, world=self.world._replace(layout=marked_if_steady(self.world.layout)))

    @classmethod
    def adapt_scenario(cls, scenario: Scenario) -> Scenario:
        """Give the scenario that the environment really runs. A subclass may add keyword options of its own.

        Args:
            scenario: The scenario as the user gave it.
        """
        return scenario

    @classmethod
    def settle(cls, scenario: Scenario, *arguments: Any, **options: Any) -> Scenario:
        """Another name for `adapt_scenario`.

        Args:
            scenario: The scenario as the user gave it.
            *arguments: Passed on.
            **options: Passed on.
        """
        return cls.adapt_scenario(scenario, *arguments, **options)

    @classmethod
    @abstractmethod
    def build(cls, scenario: Scenario, size: Size) -> Self:
        """Make the environment's arrays. A subclass may add keyword options of its own.

        Args:
            scenario: The scenario that `adapt_scenario` gave.
            size: The sizes to which the arrays are padded.
        """

    @abstractmethod
    def start(self, key: Array) -> PyTree:
        """Give an episode's first state.

        Args:
            key: The episode's random key.
        """

    @abstractmethod
    def advance(self, state: PyTree, action: Array) -> tuple[PyTree, Array]:
        """Give the next state and the environment's own reward, with no regard to whether the episode has ended.

        Args:
            state: The present state.
            action: The action.
        """

    @abstractmethod
    def observe(self, state: PyTree) -> Observation:
        """Give the observation of a state, without your own `features`.

        Args:
            state: The present state.
        """

    @abstractmethod
    def terminated(self, state: PyTree) -> Bool[Array, "*agents"]:
        """Say whether the episode has ended. With many agents, it says so for each.

        Args:
            state: The present state.
        """

    @abstractmethod
    def info(self, state: PyTree) -> dict[str, Array]:
        """Give the `info` of a `TimeStep`.

        Args:
            state: The present state.
        """

    @abstractmethod
    def picture(self, state: PyTree) -> tuple[Array, Sighting, Array]:
        """Give what rendering needs, which is the people at each node, the threat, and the nodes that it sees.

        Args:
            state: The present state.
        """

    def oracle(self) -> Oracle:
        """Solve the environment exactly.

        `Asters-v0` has an optimum. So has `Evacuee-v0` against a `patrol` or a `random-walk`, with timed sightings and
        no crowd.

        Returns:
            An `Oracle`.

        Raises:
            InputError: There is no exact optimum, and the message says why.
        """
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


def choices_open(env: PureEnv, state: PyTree) -> Array:
    """The mask, which a compact observation of counts leaves out."""
    observation = env.observe(state)
    return observation["action_mask"] if "action_mask" in observation else env._mask(observation)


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
        env = first_of(env)
        return function(env, env.start(seed_key(0)))

    return jax.eval_shape(trace, env)


def keys_per_agent(env: PureEnv) -> list[str]:
    """The keys of an observation, features included, that have a leading axis of agents."""
    names = list(env._per_agent())
    shapes(env, lambda env, state: names.extend(changes_of(env).differing(env.observe(state), env._per_agent())))
    return list(dict.fromkeys(names))


def keys_replaced(env: PureEnv) -> list[str]:
    return env._replaced_keys


def seen_by_all(env: PureEnv, state: PyTree) -> Observation:
    return plain_graph(env)._whole(state)


def space_of(env: PureEnv, observation: Observation) -> Dict:
    """From the shapes of the observation of all the agents, or of one."""
    return spaces.observation_space(observation, env.world, changes_of(env), keys_replaced(env))


def for_batches(env: PureEnv) -> PureEnv:
    return env._for_batches()


def _compact_part(env: PureEnv, observation: Observation) -> Observation:
    """Our own keys. JAX would clamp the indices of another environment's observation, so its shapes are checked."""
    require_plain("expand", keys_replaced(env))
    expected = _compact_shapes(env)
    if not isinstance(observation, Mapping):
        raise InputError(f"expand takes one dictionary of arrays, not a {type(observation).__name__}")
    if missing := expected.keys() - observation.keys():
        raise InputError(
            f"expand takes a compact observation of this environment, and this one has no {min(missing)!r}"
        )
    leading = np.shape(observation["building"])
    for name, shape in expected.items():
        allowed = [(*leading, *shape)] + [(*leading, *shape[1:])] * (name in env._per_agent())
        if np.shape(observation[name]) not in allowed:
            raise InputError(f"expand: {name} must be of shape {allowed[0]}, not {np.shape(observation[name])}")
    if stray := stray_index(observation, index_sizes(env.world, changes_of(env).buildings)):
        raise InputError(f"expand: {stray}, so this observation is of an environment with other scenarios")
    return {name: observation[name] for name in expected}


def _compact_shapes(env: PureEnv) -> dict[str, tuple[int, ...]]:
    return {name: each.shape for name, each in _observed.eval_shape(env).items()}


@jax.jit
def _observed(env: PureEnv) -> Observation:
    env = first_of(env)
    return env.observe(env.start(seed_key(0)))


@jax.jit
def _expand(env: PureEnv, observation: Observation) -> Observation:
    def of_all(env: PureEnv, observation: Observation) -> Observation:
        return env._whole_graph(read_compact(env.world, observation))

    def of_one(env: PureEnv, observation: Observation) -> Observation:
        """It stands in for all the agents. A warden's row is its node, and a person's may be any."""
        agents = _compact_shapes(env)["place"][0]
        rows = {name: jnp.repeat(observation[name][None], agents, axis=0) for name in env._per_agent()}
        graph, row = of_all(env, observation | rows), jnp.minimum(observation["place"], agents - 1).astype(jnp.int32)
        return graph | {name: graph[name][row] for name in env._own_keys()[GRAPH]}

    def in_its_building(observation: Observation) -> Observation:
        own = take_one(env, observation["building"].astype(jnp.int32)) if env.world.horizon.ndim else env
        is_of_one = env._per_agent() and observation["place"].ndim == 0
        return (of_one if is_of_one else of_all)(own, observation)

    leading = observation["building"].shape
    flat = {name: values.reshape(-1, *values.shape[len(leading) :]) for name, values in observation.items()}
    return {name: rows.reshape(*leading, *rows.shape[1:]) for name, rows in jax.vmap(in_its_building)(flat).items()}
