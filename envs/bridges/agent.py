"""Any policy of `compare`, as a function that plays in an environment."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PyTree

from evacgym.core.errors import InputError
from evacgym.envs.adapters.runner import Runner
from evacgym.envs.bridges.seat import seated
from evacgym.envs.changes import COMPACT, LOCAL, changes_of, plain_graph, require_plain
from evacgym.envs.description import Action, Agents
from evacgym.envs.guidance_v1 import WardensV1
from evacgym.envs.pure import PureEnv, keys_per_agent, keys_replaced, shapes
from evacgym.rollout.actor import Act, Actor
from evacgym.rollout.memory import Memory, Own
from evacgym.rollout.resolve import resolve
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.observation import GLOBAL_FEATURES, Observation

_SECOND = GLOBAL_FEATURES.index("second")


def as_agent(policy: Any, env: Any, *, seed: int = 0, every_node: bool = False) -> Callable[[Observation], Any]:
    """Turn a policy of `compare` into a function that plays in an environment.

    In the `-v1` environments the policy plays just as in `compare`. In the others a node gets one instruction, which is
    the edge that the policy asks most people to take, or else to stay.

    Args:
        policy: Any one policy that `compare` takes, such as `"natural"`.
        env: An environment from `gymnasium.make`, or `Wardens-v1` from `pettingzoo.make` with no `radius`. Its
            observations must be graph or compact ones.
        seed: The seed of the policy's own draws. With 0, its draws in a `-v1` environment are those of `compare`.
        every_node: Whether a lone evacuee's observation gets the action for someone at each node, for
            `Oracle.evaluate`. A plain function is then shown someone at each node, so it must not depend on the people
            at other nodes.

    Returns:
        A function from one observation, or a batch of one second, to the action. It starts its memory afresh whenever
        it is shown second 0. In `Wardens-v1` it takes the agents' observations by name, and gives their actions by
        name.
    """
    runner = getattr(getattr(env, "unwrapped", None), "runner", None)
    if not isinstance(runner, Runner):
        raise InputError("as_agent needs an environment from gymnasium.make, or Wardens-v1 from pettingzoo.make")
    require_plain("as_agent", keys_replaced(runner.env))
    if changes_of(runner.env).observation == LOCAL:
        raise InputError(
            "as_agent: a policy sees the whole building, and a local observation does not; use observation='compact' "
            "or 'graph', or load_agent for a run that learned from local ones"
        )
    by_arc = runner.description.action is Action.COUNT_BY_ARC
    if by_arc and every_node:
        raise InputError("every_node is for the observations of a lone evacuee; leave it out")
    if isinstance(runner.env, WardensV1) and runner.env.near is not None:
        raise InputError("radius: a policy sees the whole crowd, and these wardens do not; leave the radius out")
    agent = _Agent(resolve(policy, runner.scenario), runner, seed, every_node)
    if by_arc and runner.description.agents is Agents.WARDENS:
        return partial(_for_wardens, agent, np.asarray(runner.env.world.layout.arcs)[:, 1:])
    return agent


class _Agent:
    """An actor that keeps its own memory, for a loop that the user writes."""

    def __init__(self, given: Actor, runner: Runner, seed: int, every_node: bool) -> None:
        by_arc = runner.description.action is Action.COUNT_BY_ARC
        is_portable = given.home is not None and given.home.portable
        # Weights read the observation themselves, as they do through `load_agent`.
        if is_portable and not by_arc and (given.local or not every_node):
            actor = self._actor = given
        else:
            actor = seated(given, runner.scenario, runner.description, every_node, changes_of(runner.env).remember)
            self._actor = given if is_portable and not by_arc else actor
        self._act, self._host = (actor.advise if every_node else None) or actor.act, actor.host
        self._runner = runner if by_arc and not seed else None
        self._key, self._calls, self._size = stream(seed_key(seed), Stream.AGENT), 0, 0

        self._env, graph_env = runner.env, plain_graph(runner.env)
        example, start = _one_agents_shapes(graph_env), actor.start(graph_env)
        self._start = start if actor.host else Memory.of(self._act, start, example, self._key)
        self._names = list(example)
        self._memory: PyTree = None

    def as_actor(self) -> Actor:
        return self._actor.anew()

    def as_graph(self, observation: Observation) -> Observation:
        return self._env.expand(observation) if changes_of(self._env).observation == COMPACT else observation

    def __call__(self, observation: Observation) -> np.ndarray:
        return self.on_graph(self.as_graph(observation))

    def on_graph(self, observation: Observation) -> np.ndarray:
        seen = {name: np.asarray(observation[name]) for name in self._names if name in observation}
        if seen["globals"].ndim == 1:
            return self.on_graph({name: values[None] for name, values in seen.items()})[0]
        seconds = seen["globals"][:, _SECOND].astype(int)
        # In JAX, batches are filled out to a power of two, so that few sizes are compiled.
        size = len(seconds) if self._host else 1 << (len(seconds) - 1).bit_length()
        if size != self._size or not seconds.any():
            self._memory = copy.deepcopy(self._start) if self._host else self._start.for_episodes(size)
        self._size, self._calls = size, self._calls + 1
        if size > len(seconds):
            seen = {name: np.resize(rows, (size, *rows.shape[1:])) for name, rows in seen.items()}
        act = self._act if self._host else partial(_act_each, self._act, self._start)
        self._memory, actions = act(self._memory, seen, self._keys(seconds[0]))
        return np.array(actions, int)[: len(seconds)]

    def _keys(self, second: int) -> Array:
        """Those of `compare`, while it is shown the very second that its environment is playing."""
        key = self._runner.policy_key(second) if self._runner and self._size == 1 else None
        return _split(self._key, self._calls, self._size) if key is None else key[None]


def _one_agents_shapes(env: PureEnv) -> PyTree:
    per_agent = keys_per_agent(env)

    def first(env: PureEnv, state: PyTree) -> Observation:
        return {name: rows[0] if name in per_agent else rows for name, rows in env.observe(state).items()}

    return shapes(env, first)


def _for_wardens(agent: _Agent, arcs: np.ndarray, observations: dict[str, Observation]) -> dict[str, np.ndarray]:
    if not all(isinstance(each, dict) for each in observations.values()):
        raise InputError("in Wardens-v1, give the agent all the observations by name, as the parallel form has them")
    if not observations:
        return {}
    first = agent.as_graph(next(iter(observations.values())))
    shared = {key: values for key, values in first.items() if key != "own"}
    actions = np.where(arcs >= 0, agent.on_graph(shared)[arcs], 0)
    return {name: actions[_node_of(each)] for name, each in observations.items()}


def _node_of(warden: Observation) -> int:
    return warden["own"].argmax() if "own" in warden else warden["place"]


@partial(jax.jit, static_argnums=2)
def _split(key: Array, call: int, count: int) -> Array:
    return jax.random.split(jax.random.fold_in(key, call), count)


@partial(jax.jit, static_argnums=0)
def _act_each(act: Act, memory: Memory, own: Own, observations: Observation, keys: Array) -> tuple[Own, Array]:
    return jax.vmap(partial(memory.call, act))(own, observations, keys)
