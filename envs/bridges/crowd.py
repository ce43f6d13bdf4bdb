"""An actor of an environment, as one that sees a view and moves the crowd of a comparison."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from evacgym.core.errors import InputError
from evacgym.envs import evacuees
from evacgym.envs.description import Agents, describe
from evacgym.envs.evacuees import Evacuees
from evacgym.envs.guidance import Guidance, requests_of, view_as_shown
from evacgym.envs.make import make_pure
from evacgym.envs.pure import PureEnv, shown
from evacgym.envs.timestep import LoneEnv
from evacgym.rollout.actor import Act, Actor, Home
from evacgym.rollout.memory import Memory, Own
from evacgym.rollout.resolve import Policies, labelled, resolve
from evacgym.scenario.model import Scenario
from evacgym.sim.batching import select
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.observation import Observation
from evacgym.sim.people import wishes
from evacgym.sim.persons import tally
from evacgym.sim.view import View, follow


def crowd_actors(policies: Policies, scenario: Scenario) -> dict[str, Actor]:
    return {label: for_crowd(resolve(policy, scenario)) for label, policy in labelled(policies).items()}


def for_crowd(actor: Actor) -> Actor:
    """It plays in its home, which is made from the scenario."""
    if (home := actor.home) is None:
        return actor
    description = describe(home.env_id)
    if description.is_alone and actor.training is not None:
        return _for_everyone(actor, home)
    if description.is_alone:
        raise InputError(
            f"an agent of {home.env_id} moves one person, not a crowd; score it with that environment's "
            "oracle().evaluate"
        )
    shadows = description.agents is Agents.PERSONS

    def start(scenario: Scenario) -> _Memory:
        if shadows:
            env, state = _shadow(home, scenario)
            return _Memory(env, state, actor.start(env))
        guidance = make_pure(home.env_id, scenario.briefing(), **home.options)
        return _Memory(guidance, None, actor.start(guidance))

    act = (AsPersons if shadows else AsGuide)(actor.act, actor.host)
    return replace(actor, start=start, act=act, home=None, shadows=shadows, local=False, advise=None)


def _for_everyone(actor: Actor, home: Home) -> Actor:
    """The people at each node do what an agent would who had stood there alone, against the scenario's own threat."""

    def start(scenario: Scenario) -> _Everyone:
        threat = scenario.briefing().threat
        kind = "random-walk" if threat.kind == "scripted" else threat.kind  # no policy is told the route
        section = threat.model_dump(exclude_unset=True, exclude={"route", "first_target"}) | {"kind": kind}
        options = {"threat": section} if describe(home.env_id).in_seconds else {}
        env = cast(LoneEnv, make_pure(home.env_id, scenario, **options, **home.options))
        seen = jax.eval_shape(lambda env: env.reset(seed_key(0))[1].observation, env)
        shared = Memory.of(actor.act, actor.start(env), seen, seed_key(0))
        return _Everyone(env, shared, shared.for_episodes(len(env.world.layout.kind)))

    return replace(actor, start=start, act=_AtEveryNode(actor.act), home=None, local=True, advise=None)


class _Everyone(NamedTuple):
    env: LoneEnv
    shared: Memory
    own: Own  # for each node


@dataclass(frozen=True)
class _AtEveryNode:
    act: Act

    def __call__(self, memory: _Everyone, view: View, key: Array) -> tuple[_Everyone, Array]:
        env, layout = memory.env, memory.env.world.layout

        def at(own: Own, node: Array) -> tuple[Own, Array]:
            return memory.shared.call(self.act, own, env.observe_alone(view, node), key)

        own, moves = jax.vmap(at)(memory.own, jnp.arange(len(layout.kind), dtype=jnp.int32))
        return memory._replace(own=own), follow(layout, view, moves)


class _Memory(NamedTuple):
    env: PyTree  # a `Guidance`, or `Evacuees`
    shadow: PyTree  # the state of the latter
    own: PyTree  # the actor's


@dataclass(frozen=True)
class AsGuide:
    """The environment turns the view into its observation, and the action into requests."""

    act: Act
    host: bool

    def __call__(self, memory: _Memory, view: View, key: Array) -> tuple[_Memory, Array]:
        observe, request = (_observe_each, _request_each) if self.host else (_observe, _request)
        own, action = self.act(memory.own, observe(memory.env, view), key)
        return memory._replace(own=own), request(memory.env, view, action)


def _padded(env: Guidance, view: View) -> View:
    def like(array: Array, model: Array) -> Array:
        return jnp.pad(array, [(0, size - own) for size, own in zip(model.shape, array.shape, strict=False)])

    crowd, at = env.world.crowd, view.sighting
    sighting = at if at.nodes is None else at._replace(nodes=like(at.nodes, crowd.standing))
    return View(view.second, like(view.standing, crowd.standing), like(view.walking, crowd.walking), sighting, view.age)


def _observe(env: Guidance, view: View) -> Observation:
    return view_as_shown(env, _padded(env, view))


def _request(env: Guidance, view: View, action: Array) -> Array:
    return requests_of(env, _padded(env, view), action)[: view.walking.shape[1]]


_observe_each = jax.jit(jax.vmap(_observe, (None, 0)))
_request_each = jax.jit(jax.vmap(_request, (None, 0, 0)))


@dataclass(frozen=True)
class AsPersons:
    """A view holds counts, and these agents are persons. So the same episode is played again in their environment, and
    what they ask for is passed on. For one cohort the two engines give the same counts."""

    act: Act
    host: bool

    def __call__(self, memory: _Memory, view: View, episode_key: Array) -> tuple[_Memory, Array]:
        env, state = memory.env, memory.shadow
        see, move = (_see_each, _move_each) if self.host else (_see, _move)
        if self.host and not np.any(view.second):
            state = _start_each(env, episode_key)  # with its axis of episodes
        state, observation, key = see(env, state, view, episode_key)
        own, action = self.act(memory.own, observation, key)
        state, requests = move(env, state, view, action)
        return _Memory(env, state, own), requests


def _shadow(home: Home, scenario: Scenario) -> tuple[PureEnv, evacuees.State]:
    if "speeds" in home.options:
        raise InputError("speeds: a comparison has one speed for the whole crowd; set crowd.speed instead")
    if "pad_to" in home.options and getattr(scenario.behaviour.model(), "per", None) == "person":
        raise InputError("pad_to: padding changes the draws of a behaviour with per: person; leave one of them out")
    env = make_pure(home.env_id, scenario, **home.options)
    state = env.start(seed_key(0))
    if state.crowd.standing.shape[1] > 1 and scenario.behaviour.kind != "delayed":
        raise InputError(
            "behaviour: where people of several kinds meet at a door, Evacuees-v0 draws lots and a comparison "
            "serves the kinds in turn, so it cannot score this agent; play it in make_batch, or drop per: person"
        )
    return env, state


def _see(env: Evacuees, state: evacuees.State, view: View, key: Array) -> tuple[evacuees.State, Observation, Array]:
    state = select(view.second == 0, env.start(key), state)
    return state, shown(env, state), stream(key, Stream.POLICY, view.second)


def _move(env: Evacuees, state: evacuees.State, view: View, action: Array) -> tuple[evacuees.State, Array]:
    layout = env.world.layout
    requests = tally(layout, wishes(layout, state.people, action))
    after, _ = env.advance(state, action)
    return after, requests[: view.walking.shape[1]]


_start_each = jax.jit(jax.vmap(Evacuees.start, (None, 0)))
_see_each = jax.jit(jax.vmap(_see, (None, 0, 0, 0)))
_move_each = jax.jit(jax.vmap(_move, (None, 0, 0, 0)))
