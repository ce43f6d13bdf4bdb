"""One evacuee's chance of becoming a casualty: exact where that is quick, and else from the regrets of their moves."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from evacgym.envs.bridges.agent import as_agent
from evacgym.envs.bridges.user import Agent
from evacgym.envs.evacuee import Evacuee, State
from evacgym.envs.oracles.joint import JointOracle
from evacgym.rollout.loop import own_leaves, with_own
from evacgym.sim.batching import select
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.observation import Observation
from evacgym.solvers.markov.chain import Numbering
from evacgym.suite.entrants import Entrant, Unfit
from evacgym.suite.tasks import Case, Definition


class Alone:
    """An entrant in the cases of one task."""

    def __init__(self, entrant: Entrant, task: Definition) -> None:
        self.entrant, self.task = entrant, task
        self._act: Callable[..., Any] | None = None  # the buildings are padded alike, so one is compiled for all

    def exact(self, case: Case) -> float | None:
        """For one who answers for every node at once. In twenty buildings, only a planner gains by it."""
        trained, policy = self.entrant.trained, self.entrant.policy
        if trained and trained.network.is_reflex and not self.task.unseen:
            return -_oracle(self._env(case).pure).evaluate(trained)
        if policy is None:
            return None
        agent: Any = as_agent(policy, env := self._env(case), every_node=True)
        answers_for_all = agent.for_oracle(env.pure, self.task.env_id, True) is None
        if not answers_for_all and getattr(agent.policy, "_is_slow", False):  # it would take hours
            raise Unfit(f"{self.entrant.label} keeps a plan for a whole crowd")
        if not answers_for_all or (self.task.unseen and not agent.host):
            return None
        return -_oracle(env.pure).evaluate(agent, every_node=True)

    def sampler(self, case: Case) -> Callable[[np.ndarray], np.ndarray]:
        """From the numbers of episodes to an unbiased estimate from each."""
        env, env_id = self._env(case), self.task.env_id
        if (agent := self.entrant.agent(env.pure, env_id)) is None:
            planner: Any = as_agent(self.entrant.policy, env)
            agent, self._act = planner.for_one(env_id), None  # its tables are not padded
        self._act = act = self._act or agent.in_space(env.action_space)
        slots, oracle = 1 if agent.host else 32 if self.task.unseen else 128, _oracle(env.pure)
        return lambda numbers: _regrets(agent, act, oracle, seed_key(case.seed), numbers, slots) - oracle.value

    def _env(self, case: Case) -> Any:
        return gymnasium.make(self.task.env_id, scenario=self.task.tuned(case), **self.task.env_options()).unwrapped


def _oracle(env: Evacuee) -> JointOracle:
    """Whatever the sightings, its `value` and its regrets are those of one who sees the threat every second."""
    return JointOracle(env, env.weights)


class _Slots(NamedTuple):
    """One whose episode ends takes the next, so that a long episode holds no others up."""

    state: State
    number: Int[Array, " slots"]
    observation: Observation
    key: Array  # for the agent, in this second


def _regrets(agent: Agent, act: Any, oracle: JointOracle, key: Array, numbers: np.ndarray, count: int) -> np.ndarray:
    """Their sum in each of these episodes, whose numbers run on from the first. So many are played at once."""
    env, first, rows, memories = oracle._env, int(numbers[0]), list[np.ndarray](), dict[int, Any]()
    slots, space = _start(env, key, np.arange(first, first + count, dtype=np.int32)), env.action_space
    if not agent.host:
        memory, example = jax.device_put(agent.memory), jax.tree.map(lambda each: each[0], slots.observation)
        own = blank = own_leaves(lambda given: act(given, example, key)[0], memory, count)
    while (playing := np.asarray(slots.number)).min() <= numbers[-1]:
        if agent.host:
            memories = memories if rows and rows[-1][0, 0] == playing[0] else {}
            actions: Any = agent.on_host(space, memories, slots.observation, slots.key, [True])
        else:
            own, actions = _act(act, memory, blank, own, slots.state.track.second == 0, slots.observation, slots.key)
        slots, made = _advance(env, oracle._numbering, key, slots.state, slots.number, actions)
        rows.append(np.array(made))
    number, second, threat, node, action, stands = np.hstack(rows)
    q = oracle._q_in(second, threat, node)
    return np.bincount(number - first, (q.max(axis=1) - q[np.arange(len(q)), action]) * stands)[: len(numbers)]


def _shown(env: Evacuee, state: State, number: Array) -> _Slots:
    return _Slots(state, number, env.observe(state), stream(state.key, Stream.POLICY, state.track.second))


@jax.jit
@partial(jax.vmap, in_axes=(None, None, 0))
def _start(env: Evacuee, key: Array, number: Array) -> _Slots:
    return _shown(env, env.start(jax.random.fold_in(key, number)), number)


@partial(jax.jit, static_argnums=0)
def _act(act: Any, memory: Any, *rows: Any) -> tuple[Any, Array]:
    def one(blank: Any, own: Any, is_new: Array, observation: Observation, key: Array) -> tuple[Any, Array]:
        return with_own(act, memory, select(is_new, blank, own), observation, key)

    return jax.vmap(one)(*rows)


@jax.jit
def _advance(
    env: Evacuee, numbering: Numbering, key: Array, states: State, numbers: Array, actions: Array
) -> tuple[_Slots, Int[Array, "6 slots"]]:
    """The slots a second later, and for each the move that was made, and where."""
    layout, track, people = env.world.layout, states.track, states.people
    after = jax.vmap(env.advance)(states, actions)[0]
    ended = jax.vmap(env.terminated)(after)
    later = jnp.where(ended, numbers.max() + ended.cumsum(dtype=jnp.int32), numbers)

    def go_on(ended: Array, state: State, number: Array) -> _Slots:
        return _shown(env, select(ended, env.start(jax.random.fold_in(key, number)), state), number)

    threat = jax.vmap(numbering.state, (None, 0))(layout, track.threat.at)
    taken = jnp.arange(layout.arcs.shape[1])[actions]  # as the environment takes one that is out of range
    made = numbers, track.second, threat, people.node[:, 0], taken, people.standing[:, 0]
    return jax.vmap(go_on)(ended, after, later), jnp.stack(made, dtype=jnp.int32)
