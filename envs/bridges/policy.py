"""An agent of any environment, as a policy that `compare`, `replay` and the oracles score."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.envs.bridges.user import Agent
from evacgym.envs.evacuees import Evacuees
from evacgym.envs.guidance import Guidance
from evacgym.envs.make import full_id, make_pure, split_options
from evacgym.scenario.model import Scenario
from evacgym.sim.batching import select
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.observation import Observation
from evacgym.sim.people import wishes
from evacgym.sim.persons import tally
from evacgym.sim.view import View


def as_policy(
    act: Callable[[Any, Observation, Array], tuple[Any, Any]],
    memory: Any = None,
    env: str = "evacgym/Guidance-v1",
    host: bool = False,
    **options: Any,
) -> Any:
    """`act(memory, observation, key) -> (memory, action)` is written for one episode, and sees just what `env` shows.

    Each episode starts from `memory` and keeps its own. `act` is compiled into the rollout, or with `host` called from
    Python with NumPy arrays. `options` are the environment's, such as `pad_to`, `features` or `radius`.
    """
    if not callable(act):
        raise InputError(f"as_policy: act must be a function of (memory, observation, key), not {act!r:.60}")
    if not isinstance(env, str):
        raise InputError("as_policy: env is an id, such as 'evacgym/Guidance-v1'; give its options beside it")
    if "scenario" in options:
        raise InputError("as_policy: the scenario is chosen where the agent is scored; leave out a task's options")
    agent, (kind, *_) = Agent(act, memory, full_id(env), bool(host)), split_options(env, options)
    if not host and (strays := [each for each in jax.tree.leaves(memory) if not _is_array(each)]):
        raise InputError(f"as_policy: memory must hold arrays, not a {type(strays[0]).__name__}; or set host=True")
    if issubclass(kind, Guidance):
        return _CrowdPolicy(agent, options)
    if issubclass(kind, Evacuees):
        return _PeoplePolicy(agent, options)
    if options:
        raise InputError(
            f"as_policy: an oracle scores {env} as it was made; give {next(iter(options))} to that. For the suite, "
            "work out your own features inside act"
        )
    return _Policy(agent, options)


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.generic | int | float)


class _Policy:
    """Of one evacuee, which only an oracle can score. The others can also move a crowd."""

    def __init__(self, agent: Agent, options: dict[str, Any]) -> None:
        self.agent, self.options = agent, options
        self.host = self.in_turn = agent.host  # a function in Python may remember more than its memory
        self.__name__ = getattr(agent.act, "__name__", type(agent.act).__name__)

    def start(self, scenario: Scenario) -> Any:
        raise InputError(
            f"an agent of {self.agent.env_id} moves one person, not a crowd; score it with that environment's "
            "oracle().evaluate"
        )

    def act(self, memory: Any, view: View, key: Array) -> tuple[Any, Any]:
        return self.start(memory)


class _Shared(dict):
    """A host policy's memory. Each chunk of episodes gets a copy, and all share the environment."""

    def __deepcopy__(self, _: object) -> "_Shared":
        return _Shared(self, memories={})


class _CrowdPolicy(_Policy):
    """The environment turns the view into its observation, and the action into requests."""

    def start(self, scenario: Scenario) -> Any:
        env = make_pure(self.agent.env_id, scenario, **self.options)
        return _Shared(env=env, memories={}) if self.host else (env, self.agent.memory)

    def act(self, memory: Any, view: View, key: Array) -> tuple[Any, Any]:
        if self.host:
            env, playing = memory["env"], view.standing.any(axis=1) | view.walking.any(axis=(1, 2))
            actions = self.agent.on_host(env.action_space, memory["memories"], _observe_each(env, view), key, playing)
            return memory, _request_each(env, view, actions)
        env, own = memory
        own, action = self.agent.on_device(env.action_space, own, _observe(env, view), key)
        return (env, own), _request(env, view, action)


def _padded(env: Guidance, view: View) -> View:
    def like(array: Array, model: Array) -> Array:
        return jnp.pad(array, [(0, size - own) for size, own in zip(model.shape, array.shape, strict=False)])

    crowd, at = env.world.crowd, view.sighting
    sighting = at if at.nodes is None else at._replace(nodes=like(at.nodes, crowd.standing))
    return View(view.second, like(view.standing, crowd.standing), like(view.walking, crowd.walking), sighting, view.age)


def _observe(env: Guidance, view: View) -> Observation:
    return env._with_features(env._observe(_padded(env, view)))


def _request(env: Guidance, view: View, action: Array) -> Array:
    return env._requests(_padded(env, view), action)[: view.walking.shape[1]]


_observe_each, _request_each = jax.jit(jax.vmap(_observe, (None, 0))), jax.jit(jax.vmap(_request, (None, 0, 0)))


class _PeoplePolicy(_Policy):
    """A view holds counts, and these agents are persons. So the policy plays the same episode in `Evacuees-v0`, and
    passes on what they ask for; for one cohort the two engines give the same counts. The agents see only their
    observations."""

    plays_the_episode = True

    def start(self, scenario: Scenario) -> Any:
        if "speeds" in self.options:
            raise InputError("speeds: a comparison has one speed for the whole crowd; set crowd.speed instead")
        if "pad_to" in self.options and getattr(scenario.behaviour.model(), "per", None) == "person":
            raise InputError("pad_to: padding changes the draws of a behaviour with per: person; leave one of them out")
        env = make_pure(self.agent.env_id, scenario, **self.options)
        state = env.start(seed_key(0))
        if state.crowd.standing.shape[1] > 1 and scenario.behaviour.kind != "delayed":
            raise InputError(
                "behaviour: where people of several kinds meet at a door, Evacuees-v0 draws lots and a comparison "
                "serves the kinds in turn, so it cannot score this agent; play it in make_batch, or drop per: person"
            )
        return _Shared(env=env, memories={}) if self.host else (env, state, self.agent.memory)

    def act(self, memory: Any, view: View, key: Array) -> tuple[Any, Any]:
        """`key` is the episode's own."""
        if self.host:
            env = memory["env"]
            state, observations, keys = _see_each(env, memory.get("state") or _start_each(env, key), view, key)
            actions = self.agent.on_host(
                env.action_space, memory["memories"], observations, keys, state.people.inside.any(axis=1)
            )
            memory["state"], requests = _move_each(env, state, view, actions)
            return memory, requests
        env, state, own = memory
        state, observation, key = _see(env, state, view, key)
        own, action = self.agent.on_device(env.action_space, own, observation, key)
        state, requests = _move(env, state, view, action)
        return (env, state, own), requests


def _see(env: Evacuees, state: Any, view: View, key: Array) -> tuple[Any, Observation, Array]:
    state = select(view.second == 0, env.start(key), state)
    return state, env._shown(state), stream(key, Stream.POLICY, view.second)


def _move(env: Evacuees, state: Any, view: View, action: Array) -> tuple[Any, Array]:
    requests = tally(env.world.layout, wishes(env.world.layout, state.people, action))
    return env.advance(state, action)[0], requests[: view.walking.shape[1]]


_start_each = jax.jit(jax.vmap(Evacuees.start, (None, 0)))
_see_each, _move_each = (jax.jit(jax.vmap(each, (None, 0, 0, 0))) for each in (_see, _move))
