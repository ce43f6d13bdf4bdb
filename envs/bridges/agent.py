"""Any policy of `compare`, as an agent in an environment."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.envs.bridges.user import Agent
from evacgym.envs.guidance_v1 import GuidanceV1, WardensV1
from evacgym.envs.oracles.asking import Asker
from evacgym.envs.oracles.returns import is_reflex, is_steady
from evacgym.envs.runner import as_key
from evacgym.rollout.controller import Controller
from evacgym.rollout.loop import Act, act_of, narrow, own_memory, with_own
from evacgym.rollout.policies import make_policy
from evacgym.scenario.world import make_world
from evacgym.sim.crowd import cap_requests
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.observation import EDGE_FEATURES, Observation, view_of
from evacgym.sim.view import View


def as_agent(policy: Any, env: Any, *, seed: int = 0, every_node: bool = False) -> Callable[[Observation], Any]:
    """A function from the observations of `env` to the actions of `policy`.

    It takes one observation, or a batch of one second, and starts its memory afresh whenever it is shown second 0. In
    `Wardens-v1` it takes the agents' observations by name, and gives their actions by name.

    In the `-v1` environments the policy plays just as in `compare`, with the same draws unless `seed` is given. In the
    others, a node gets one instruction: the edge that the policy asks most people to take, or else to stay. With
    `every_node`, a lone evacuee's observation gets the action for someone at each node, for `Oracle.evaluate`.
    A plain function is then shown someone at each node, so it must not heed the people at other nodes.
    """
    env = getattr(env, "unwrapped", None)
    if not hasattr(env, "pure"):
        raise InputError("as_agent needs an environment from gymnasium.make, or Wardens-v1 from pettingzoo.make")
    env.pure._require_plain("as_agent")
    if not isinstance(env.pure, GuidanceV1):
        return _Agent(policy, env, seed, every_node)
    if every_node:
        raise InputError("every_node is for the observations of a lone evacuee; leave it out")
    if not isinstance(env.pure, WardensV1):
        return _ArcAgent(policy, env, seed)
    if env.pure.near is not None:
        raise InputError("radius: a policy sees the whole crowd, and these wardens do not; leave the radius out")
    return partial(_for_wardens, _ArcAgent(policy, env, seed), np.asarray(env.pure.world.layout.arcs)[:, 1:])


class _Agent:
    def __init__(self, policy: Any, env: Any, seed: int, every_node: bool) -> None:
        scenario, self.world = env.scenario, make_world(env.scenario)  # a policy knows nothing of padding
        self.policy, self.arcs = make_policy(policy, scenario), scenario.building.graph.arcs
        if getattr(self.policy, "plays_the_episode", False):
            raise InputError("an agent of Evacuees-v0 needs each person's observation, and plays only there")
        self.host, self._choose, self.calls = getattr(self.policy, "host", False), act_of(self.policy), 0
        self.key = stream(seed_key(seed), Stream.AGENT)
        self.several = jax.eval_shape(self.world.tracker.start, self.world.layout, self.key).sighting.nodes is not None
        self.initial = self.policy.start(scenario.briefing())
        self.fresh = None if self.host else own_memory(self._choose, self.world, self.initial, self.key)
        self.memory, self.batch, self.every_node = None, 0, every_node
        self.is_reflex = hasattr(self.policy, "is_reflex") and self.policy.is_reflex(scenario)

    def __call__(self, observation: Observation) -> Any:
        if np.ndim(observation["globals"]) == 1:
            return self({name: np.asarray(array)[None] for name, array in observation.items()})[0]
        return self._actions(self._view(observation), observation)

    def _view(self, observation: Observation) -> View:
        view, (seconds, arcs, _) = view_of(observation, self.several), self.world.crowd.walking.shape
        nodes, at = len(self.arcs), view.sighting
        walking = view.walking[:, :seconds, :arcs] + np.zeros((seconds, 1), np.int32)
        sighting = at if at.nodes is None else at._replace(nodes=at.nodes[:, :nodes])
        return View(view.second, view.standing[:, :nodes], walking, sighting, view.age)

    def for_oracle(self, env: Any, env_id: str, every_node: bool) -> Agent | None:
        """The same agent for one episode, or None if an oracle may just call this one with any observations."""
        if every_node != self.every_node:
            raise InputError("give every_node=True to both as_agent and evaluate, or to neither")
        # With `every_node` it is shown someone at each node, which would mislead one who heeds the others.
        may_ask_all = every_node and getattr(self.policy, "is_local", False)
        if self.host:
            asker = Asker(self, np.asarray(env.world.layout.arcs), every_node)
            is_reflex_here = self.is_reflex and (may_ask_all or not every_node)
            steady = is_steady(asker, env) if isinstance(self.policy, Controller) else is_reflex_here
            return None if steady else self.for_one(env_id)
        return None if may_ask_all and is_reflex(self.for_one(env_id), env) else self.for_one(env_id)

    def for_one(self, env_id: str) -> Agent:
        """The same agent, for one episode of a lone evacuee."""
        if self.host:
            return Agent(self._alone_on_host, None, env_id, True)
        return Agent(self._alone_on_device, (self.initial, self.fresh), env_id, False)

    def _alone_on_device(self, memory: Any, observation: Observation, key: Array) -> tuple[Any, Array]:
        view = jax.tree.map(lambda rows: rows[0], self._view({name: each[None] for name, each in observation.items()}))
        own, requests = with_own(self._choose, memory[0], memory[1], view, key)
        arcs = jnp.asarray(self.arcs)[observation["own"].argmax()]
        return (memory[0], own), jnp.where(arcs >= 0, requests[arcs], 0).argmax()

    def _alone_on_host(self, own: "_Agent | None", observation: Observation, key: Any) -> tuple["_Agent", Any]:
        if own is None:
            own = copy.copy(self)
            own.key, own.every_node = as_key(key), False
        return own, own(observation)

    def _actions(self, view: View, observation: Observation) -> np.ndarray:
        requests = self._requests(view._replace(standing=view.standing.clip(int(self.every_node))))
        actions = np.zeros(observation["nodes"].shape[:2], int)
        actions[:, : len(self.arcs)] = np.where(self.arcs >= 0, requests[:, self.arcs], 0).argmax(axis=-1)
        if "own" in observation and not self.every_node:
            return actions[np.arange(len(actions)), observation["own"].argmax(axis=-1)]
        return actions

    def _keys(self, view: View) -> Array:
        return _split(self.key, self.calls, len(view.second))

    def _requests(self, view: View) -> np.ndarray:
        count, self.calls = len(view.second), self.calls + 1
        if self.host:
            if count != self.batch or not view.second.any():
                self.memory, self.batch = copy.deepcopy(self.initial), count
            self.memory, requests = self.policy.act(self.memory, view, self._keys(view))
            return np.asarray(requests)
        # Batches are filled out to a power of two, so that few sizes are compiled.
        size = 1 << (count - 1).bit_length()
        if size != self.batch or not view.second.any():
            self.memory = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (size, *leaf.shape)), self.fresh)
        view, self.batch = jax.tree.map(lambda rows: np.resize(rows, (size, *rows.shape[1:])), view), size
        self.memory, requests = _act(self._choose, self.initial, self.memory, view, self._keys(view))
        return np.asarray(requests)[:count]


class _ArcAgent(_Agent):
    """Its actions are the policy's own requests, less what could make no difference."""

    def __init__(self, policy: Any, env: Any, seed: int) -> None:
        super().__init__(policy, env, seed, every_node=False)
        self.runner, self.choices, self.can_press = None if seed else env._runner, env.pure.choices, env.pure.can_press

    def _actions(self, view: View, observation: Observation) -> np.ndarray:
        requests = narrow(self._requests(view))
        actions = np.zeros(observation["edge_action"].shape, int)
        actions[:, : requests.shape[1]] = _cap(self.world.layout, view.standing, requests)
        passes = observation["edges"][..., EDGE_FEATURES.index("allowance")].astype(int)
        return np.minimum(actions, self.choices - 1 if self.can_press else passes)

    def _keys(self, view: View) -> Array:
        """Those of `compare`, while it is shown the very second that its environment is playing."""
        key = self.runner.policy_key(view.second[0]) if self.runner and len(view.second) == 1 else None
        return super()._keys(view) if key is None else key[None]


def _for_wardens(agent: _ArcAgent, arcs: np.ndarray, observations: dict[str, Observation]) -> dict[str, np.ndarray]:
    if not all(isinstance(each, dict) for each in observations.values()):
        raise InputError("in Wardens-v1, give the agent all the observations by name, as the parallel form has them")
    if not observations:
        return {}
    shared = {key: values for key, values in next(iter(observations.values())).items() if key != "own"}
    actions = np.where(arcs >= 0, agent(shared)[arcs], 0)
    return {name: actions[each["own"].argmax()] for name, each in observations.items()}


_cap = jax.jit(jax.vmap(cap_requests, (None, 0, 0)))


@partial(jax.jit, static_argnums=2)
def _split(key: Array, call: int, count: int) -> Array:
    return jax.random.split(jax.random.fold_in(key, call), count)


@partial(jax.jit, static_argnums=0)
def _act(act: Act, memory: Any, own: Any, views: View, keys: Array) -> tuple[Any, Array]:
    return jax.vmap(partial(with_own, act, memory))(own, views, keys)
