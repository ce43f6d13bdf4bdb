"""An actor that sees a view, as an agent of an environment: each observation is read back into a view."""

import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from evacgym.core.errors import InputError
from evacgym.envs.bridges.crowd import for_crowd
from evacgym.envs.changes import GRAPH, changes_of
from evacgym.envs.description import GUIDANCE_V0, GUIDANCE_V1, Action, Description
from evacgym.envs.guidance_v1 import GuidanceV1
from evacgym.envs.timestep import Env
from evacgym.rollout.actor import Act, Actor, Home
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim.batching import depends_on
from evacgym.sim.crowd import cap_requests
from evacgym.sim.episode import World, seed_key, view_of_nobody
from evacgym.sim.layout import Layout
from evacgym.sim.observation import EDGE_FEATURES, Observation, view_of
from evacgym.sim.view import Sighting, View

_ALLOWANCE = EDGE_FEATURES.index("allowance")


def seated(
    actor: Actor, scenario: Scenario, description: Description, every_node: bool = False, remember: bool = True
) -> Actor:
    """It starts once, here, and then plays only in this scenario's building.

    With `every_node`, its `advise` shows it someone at each node, and gives the action of each. `remember` is the
    environment's. A policy's view always has the latest sighting, so without it the seat remembers for a policy.
    """
    is_policy, actor = actor.home is None, for_crowd(actor)
    if actor.shadows:
        raise InputError("an agent of Evacuees-v0 needs each person's observation, and plays only there")
    world, own = make_world(scenario), actor.start(scenario)  # a policy knows nothing of padding
    layout, seconds = jax.device_get(world.layout), len(world.crowd.walking)
    sighting = jax.eval_shape(world.tracker.start, world.layout, seed_key(0)).sighting
    several = sighting.nodes is not None
    if is_policy and not remember:
        own = _Reminder(jax.tree.map(lambda field: np.zeros(field.shape, field.dtype), sighting), own)
        actor = replace(actor, act=_Reminded(actor.act), reflex=False, local=False)

    def start(env: Env) -> _Memory:
        if is_policy and remember and not changes_of(env).remember:
            raise InputError("this agent was made for an environment that remembers; make it again for this one")
        if not np.array_equal(env.world.layout.head[: len(layout.head)], layout.head):
            raise InputError(f"this agent was made for {scenario.building.name}; hand over the policy itself")
        if isinstance(env, GuidanceV1) and description.action is not Action.COUNT_BY_ARC:
            raise InputError(
                f"this agent was made for {description.id}, and gives no counts by arc; hand over the policy itself"
            )
        arcs = np.full((len(env.world.layout.kind), layout.arcs.shape[1]), -1, np.int32)
        arcs[: len(layout.arcs)] = layout.arcs
        most = env.choices - 1 if isinstance(env, GuidanceV1) and env.can_press else None
        return _Memory(_Reader(world.layout, arcs, seconds, several, most), own)

    if description.action is Action.COUNT_BY_ARC:
        act: Act = _ByArc(actor.act, actor.host)
        home = Home(GUIDANCE_V1.id, {"observation": GRAPH})
        return replace(actor, start=start, act=act, home=home, in_turn=actor.host, local=False)
    act, home = _ByNode(actor.act, every_node=False), Home(GUIDANCE_V0.id, portable=True)
    advise = _ByNode(actor.act, every_node=True) if every_node else None
    is_function = actor.host and actor.reflex is None  # which can state nothing, so `every_node` is its promise
    local = every_node and (actor.local or is_function)
    seat = replace(actor, start=start, act=act, home=home, in_turn=actor.host, advise=advise, local=local)
    can_be_traced = actor.ours and not actor.host
    return replace(seat, timeless=can_be_traced and not _reads_clock(actor.act, own, world, sighting))


def _reads_clock(act: Act, memory: PyTree, world: World, like: Sighting) -> bool:
    def requests(second: Array) -> Array:
        view = view_of_nobody(world, second, jax.tree.map(jnp.zeros_like, like), age=jnp.zeros((), jnp.int32))
        return act(memory, view, seed_key(0))[1]

    return depends_on(requests, np.zeros(2, np.int32))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Reader:
    """Its methods take one episode in JAX, or a batch of them in NumPy."""

    layout: Layout  # without padding
    arcs: Int[np.ndarray, "nodes actions"]  # with a row for each node of the observation
    seconds: int = field(metadata={"static": True})  # of the longest walk
    several: bool = field(metadata={"static": True})  # whether the threat can hold several nodes
    most: int | None = field(metadata={"static": True})  # that may press at a door; None where none may

    def __deepcopy__(self, _: object) -> "_Reader":
        return copy.copy(self)

    def view(self, observation: Observation) -> View:
        view, nodes, arcs = view_of(observation, self.several), len(self.layout.kind), len(self.layout.tail)
        walking = view.walking[..., : self.seconds, :arcs] + np.zeros((self.seconds, 1), np.int32)
        at = view.sighting
        sighting = at if at.nodes is None else at._replace(nodes=at.nodes[..., :nodes])
        return View(view.second, view.standing[..., :nodes], walking, sighting, view.age)


class _Memory(NamedTuple):
    reader: _Reader
    own: PyTree  # the actor's


class _Reminder(NamedTuple):
    sighting: Sighting  # the latest that showed
    own: PyTree  # the actor's


@dataclass(frozen=True)
class _Reminded:
    act: Act

    def __call__(self, memory: _Reminder, view: View, key: Array) -> tuple[_Reminder, Array]:
        shows = (view.sighting.node >= 0) | (view.second == 0)
        where = jnp.where if isinstance(shows, jax.Array) else np.where

        def latest(now: Array, before: Array) -> Array:
            return where(shows.reshape(shows.shape + (1,) * (now.ndim - shows.ndim)), now, before)

        sighting = jax.tree.map(latest, view.sighting, memory.sighting)
        own, requests = self.act(memory.own, view._replace(sighting=sighting), key)
        return _Reminder(sighting, own), requests


@dataclass(frozen=True)
class _ByNode:
    """A node gets one instruction: the edge that most of its people are asked to take, or else to stay."""

    act: Act
    every_node: bool

    def __call__(self, memory: _Memory, observation: Observation, key: Array) -> tuple[_Memory, Array]:
        reader, view = memory.reader, memory.reader.view(observation)
        if self.every_node:
            view = view._replace(standing=view.standing.clip(1))
        own, requests = self.act(memory.own, view, key)
        actions = (requests[..., reader.arcs] * (reader.arcs >= 0)).argmax(axis=-1)
        if "own" in observation and not self.every_node:
            actions = (actions * (observation["own"] > 0)).sum(axis=-1)
        return _Memory(reader, own), actions.astype("int32")


@dataclass(frozen=True)
class _ByArc:
    """The action is the actor's own requests, less what could make no difference."""

    act: Act
    host: bool

    def __call__(self, memory: _Memory, observation: Observation, key: Array) -> tuple[_Memory, Array]:
        reader, view = memory.reader, memory.reader.view(observation)
        own, requests = self.act(memory.own, view, key)
        counts = (_counts_each if self.host else _counts)(reader, view.standing, requests, observation["edges"])
        return _Memory(reader, own), counts


def _counts(reader: _Reader, standing: Array, requests: Array, edges: Array) -> Int[Array, " arcs"]:
    real = cap_requests(reader.layout, standing, requests)
    padded = jnp.pad(real, (0, len(edges) - len(real)))
    return padded.clip(max=edges[:, _ALLOWANCE].astype("int32") if reader.most is None else reader.most)


_counts_each = jax.jit(jax.vmap(_counts, (None, 0, 0, 0)))
