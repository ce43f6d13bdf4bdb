"""The kind of observation that a user chose, and their own reward and features.

They travel in an environment's `geometry`. Users' subclasses list the fields by name, so there can be no new field.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.envs.timestep import Env, TimeStep
from evacgym.rollout.actor import Home
from evacgym.sim.batching import depends_on, take_one
from evacgym.sim.episode import seed_key
from evacgym.sim.observation import Observation

Reward = Callable[[TimeStep, Array, TimeStep], Array]
Features = Callable[[Observation], Observation]
AnEnv = TypeVar("AnEnv", bound=Env)

KINDS = GRAPH, COMPACT, LOCAL = "graph", "compact", "local"


@jax.tree_util.register_static
@dataclass(frozen=True)
class Changes:
    reward: Reward | None = None
    features: Features | None = None
    observation: str = GRAPH
    buildings: int = 1  # that a compact observation tells apart
    count_type: str = "int16"  # of its counts
    remember: bool = True  # whether a sighting still shows after the second in which it arrived

    @classmethod
    def of(cls, reward: Reward | None, features: Features | None, observation: str = GRAPH) -> "Changes":
        """Compiled code is kept for each function. One may read settings that have changed, so it counts as new."""
        return cls(reward and partial(reward), features and partial(features), observation)

    def show(self, observation: Observation, per_agent: Sequence[str] = ()) -> Observation:
        """With the features added. The keys in `per_agent` have a leading axis of agents, and the function sees one."""
        if self.features is None:
            return observation
        rows = {name: observation[name] for name in per_agent}
        add = partial(_added, self.features, observation)
        differing = {name: jax.vmap(add)(rows)[name] for name in self.differing(observation, per_agent)}
        return observation | add(_first(rows)) | differing

    def differing(self, observation: Observation, per_agent: Sequence[str]) -> list[str]:
        """The features that differ by agent."""
        if self.features is None or not per_agent:
            return []
        rows = {name: observation[name] for name in per_agent}
        add = partial(_added, self.features, observation)

        def differs(name: str) -> bool:
            return depends_on(lambda own: add(own)[name], rows)

        return [name for name in add(_first(rows)) if name in rows or differs(name)]


def changes_of(env: Env) -> Changes:
    return getattr(env.geometry, "changes", None) or Changes()  # a user's subclass may have a geometry of its own


def with_changes(env: AnEnv, changes: Changes) -> AnEnv:
    return replace(env, geometry=env.geometry._replace(changes=changes))  # type: ignore[type-var]


def plain_graph(env: AnEnv) -> AnEnv:
    """The same episodes, as our own planners and oracles read them. The features of another kind are left out."""
    own = changes_of(env)
    return env if own.observation == GRAPH else with_changes(env, Changes(own.reward, remember=own.remember))


def kind_for(home: Home, env: Env) -> str:
    """An actor that asks for no kind of observation takes the one that it finds."""
    return GRAPH if home.portable else cast(str, home.options.get("observation", changes_of(env).observation))


def as_seen_by(env: AnEnv, home: Home) -> AnEnv:
    """With the kind of observation and the features that an actor asks for. It may ask to be told less, too."""
    own, kind = changes_of(env), kind_for(home, env)
    features = None if home.portable else cast(Features | None, home.options.get("features"))
    if home.options.get("remember") and not own.remember:
        raise InputError("remember: this environment has remember=False, so the agent must remember for itself")
    if home.options.get("remember") is False:
        own = replace(own, remember=False)
        env = with_changes(env, own)
    if kind == own.observation and features is None:
        return env
    return with_changes(env, replace(own, features=features and partial(features), observation=kind))


def replaced_keys(env: Env, per_agent: Sequence[str] = ()) -> list[str]:
    """The keys of the plain observation to which the features give other values."""
    found: list[str] = []

    def compare(env: Env) -> None:
        env = first_of(env)
        state, _ = env.reset(seed_key(0))
        plain = env.observe(state)
        shown = changes_of(env).show(plain, per_agent)
        found.extend(key for key in plain if shown[key] is not plain[key])

    if changes_of(env).features is not None:
        jax.eval_shape(compare, env)
    return found


def first_of(env: AnEnv) -> AnEnv:
    """Of environments that may be stacked."""
    return take_one(env, jnp.zeros((), jnp.int32)) if env.world.horizon.ndim else env


def require_plain(reader: str, replaced: Sequence[str]) -> None:
    """Refuse one who would misread these keys, because the features replace them."""
    if replaced:
        raise InputError(f"features: {reader} reads {replaced[0]!r}, which they replace; give yours a new key")


def require_graph(reader: str, observation: Observation) -> None:
    if "globals" not in observation:
        raise InputError(
            f"{reader} reads graph observations, and this one has no 'globals'; make the environment with "
            "observation='graph', or expand a compact one"
        )


def _added(features: Features, observation: Observation, own: Observation) -> Observation:
    added = features(observation | own)
    if not isinstance(added, Mapping):
        raise InputError(f"features: the function must give a dictionary of arrays, not {type(added).__name__}")
    return {name: jnp.asarray(values) for name, values in added.items()}


def _first(rows: Observation) -> Observation:
    return {name: values[0] for name, values in rows.items()}
