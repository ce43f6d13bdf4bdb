"""Any policy of `compare`, as an agent in an environment."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.rollout.loop import Act, act_of, own_memory, with_own
from evacgym.rollout.policies import make_policy
from evacgym.sim.episode import seed_key
from evacgym.sim.observation import Observation, view_of
from evacgym.sim.view import View


def as_agent(policy: Any, env: Any, *, seed: int = 0, every_node: bool = False) -> Callable[[Observation], Any]:
    """A function from the observations of a Gymnasium `env` to the actions of `policy`.

    A node gets one instruction: the edge that the policy asks most people to take, or else to stay. The function
    takes one observation, or a batch of one second, and starts its memory afresh whenever it is shown second 0.
    With `every_node`, a lone evacuee's observation gets the action for someone at each node, for `Oracle.evaluate`.
    """
    return _Agent(policy, env.unwrapped, seed, every_node)


class _Agent:
    def __init__(self, policy: Any, env: Any, seed: int, every_node: bool) -> None:
        if not hasattr(env, "pure"):
            raise InputError("as_agent needs an environment from gymnasium.make")
        scenario, self.world = env.scenario, env.pure.world
        self.policy, self.arcs = make_policy(policy, scenario), scenario.building.graph.arcs
        self.host, self._choose, self.calls = getattr(self.policy, "host", False), act_of(self.policy), 0
        self.key = jax.random.fold_in(seed_key(seed), np.uint32(2**32 - 1))  # apart from every episode's own keys
        self.several = jax.eval_shape(self.world.tracker.start, self.world.layout, self.key).sighting.nodes is not None
        self.initial = self.policy.start(scenario.briefing())
        self.fresh = None if self.host else own_memory(self._choose, self.world, self.initial, self.key)
        self.memory, self.batch, self.every_node = None, 0, every_node

    def __call__(self, observation: Observation) -> Any:
        if np.ndim(observation["globals"]) == 1:
            return self({name: np.asarray(array)[None] for name, array in observation.items()})[0]
        view = view_of(observation, self.several)
        if view.walking.shape[1] == 1:
            view = view._replace(walking=view.walking.repeat(len(self.world.crowd.walking), axis=1))
        requests = self._requests(view._replace(standing=view.standing.clip(int(self.every_node))))
        actions = np.where(self.arcs >= 0, requests[:, self.arcs], 0).argmax(axis=-1)
        if "own" in observation and not self.every_node:
            return actions[np.arange(len(actions)), observation["own"].argmax(axis=-1)]
        return actions

    def _requests(self, view: View) -> np.ndarray:
        count, self.calls = len(view.second), self.calls + 1
        if self.host:
            if count != self.batch or not view.second.any():
                self.memory, self.batch = copy.deepcopy(self.initial), count
            keys = jax.random.split(jax.random.fold_in(self.key, self.calls), count)
            self.memory, requests = self.policy.act(self.memory, view, keys)
            return np.asarray(requests)
        # Batches are filled out to a power of two, so that few sizes are compiled.
        size = 1 << (count - 1).bit_length()
        if size != self.batch or not view.second.any():
            self.memory = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (size, *leaf.shape)), self.fresh)
        view, self.batch = jax.tree.map(lambda rows: np.resize(rows, (size, *rows.shape[1:])), view), size
        self.memory, requests = _act(self._choose, self.initial, self.memory, view, self.key, self.calls)
        return np.asarray(requests)[:count]


@partial(jax.jit, static_argnums=0)
def _act(act: Act, memory: Any, own: Any, views: View, key: Array, call: int) -> tuple[Any, Array]:
    keys = jax.random.split(jax.random.fold_in(key, call), len(views.second))
    return jax.vmap(partial(with_own, act, memory))(own, views, keys)
