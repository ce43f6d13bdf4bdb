"""Asking an actor what it would do in given places, which is all that an exact return needs of it."""

import copy
import itertools
import pickle
import random
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.core.errors import InputError
from evacgym.envs.bridges.game import Episodes
from evacgym.envs.changes import changes_of, replaced_keys
from evacgym.envs.timestep import Env, LoneEnv
from evacgym.rollout.actions import as_numbers, check_actions
from evacgym.rollout.actor import Act, Actor, Home
from evacgym.rollout.memory import Memory
from evacgym.rollout.play import Rollout, steps
from evacgym.rollout.resolve import Function, label_of
from evacgym.sim.batching import depends_on
from evacgym.sim.episode import seed_key, view_of_nobody
from evacgym.sim.observation import Observation
from evacgym.sim.threat.kinds import standing_at
from evacgym.sim.view import Sighting

# Observations in each call. There are always as many, so that one size is compiled.
BATCH = 128  # on the host
_FOR_ONE_NODE, _FOR_EVERY_NODE = 2048, 48
_PROBES = 64  # batches of observations, which a function is asked twice

Chances = Float[np.ndarray, "batch *nodes actions"]
Ask = Callable[[Observation], Chances]


class Unsteady(Exception):
    """A function has shown that it draws or remembers."""


class Places(NamedTuple):
    second: Int[Array, ""]
    sightings: Sighting  # of each state of the threat
    state: Int[Array, " batch"]
    node: Int[Array, " batch"]


class Question(NamedTuple):
    ask: Callable[[Places], Chances]
    size: int  # of a batch
    every_node: bool  # whether one answer serves every node
    reads_clock: bool = True  # whether an answer may depend on the second, beyond the age of the sighting

    def chances(self, second: int, sightings: Sighting, states: np.ndarray, nodes: np.ndarray) -> Chances:
        """Of each action, for someone at each of these nodes with the threat in each of these states."""
        alike = states if self.every_node else np.arange(len(nodes))
        _, first, back = np.unique(alike, return_index=True, return_inverse=True)
        batches = np.resize(first, (-(-len(first) // self.size), self.size))
        places = [Places(np.int32(second), sightings, states[rows], nodes[rows]) for rows in batches]  # type: ignore[arg-type]
        answers = np.concatenate([self.ask(each) for each in places])
        return answers[back, nodes] if self.every_node else answers[back]


def question_for(rollout: Rollout[Episodes], env: LoneEnv) -> Question | None:
    """None where the actor's choice does not follow from the observation alone."""
    actor = rollout.actor
    if actor.reflex is False:
        return None
    if actor.host:
        return _on_host(rollout, env)
    if not actor.reflex and (rollout.memory.first or rollout.draws()):
        return None
    advise = actor.advise if actor.local and not replaced_keys(env) else None
    act, size = (advise, _FOR_EVERY_NODE) if advise else (actor.act, _FOR_ONE_NODE)
    reads_clock = not actor.timeless and _reads_clock(act, rollout.memory, env)
    return Question(partial(_ask_in_jax, act, rollout.memory, env), size, bool(advise), reads_clock)


def _reads_clock(act: Act, memory: Memory, env: LoneEnv) -> bool:
    zero = jnp.zeros((), jnp.int32)

    def action(second: Array) -> Array:
        seen = env.observe_alone(view_of_nobody(env.world, second, standing_at(zero), age=zero), zero)
        return memory.call(act, memory.first, changes_of(env).show(seen), seed_key(0))[1]

    return depends_on(action, np.zeros(2, np.int32))


@partial(jax.jit, static_argnums=0)
def _ask_in_jax(act: Act, memory: Memory, env: LoneEnv, places: Places) -> Chances:
    _, actions = jax.vmap(lambda seen: memory.call(act, memory.first, seen, seed_key(0)))(_observe(env, places))
    # The environment takes an action out of range as JAX takes an index.
    return jnp.eye(env.world.layout.arcs.shape[1], dtype=jnp.float32)[actions]  # type: ignore[return-value]


@jax.jit
def _observe(env: LoneEnv, places: Places) -> Observation:
    def one(state: Array, node: Array) -> Observation:
        at = jax.tree.map(lambda field: field[state], places.sightings)
        return changes_of(env).show(env.observe_at(places.second, at, node.astype(jnp.int32)))

    return jax.vmap(one)(places.state, places.node)


def _on_host(rollout: Rollout[Episodes], env: LoneEnv) -> Question | None:
    actor, memory, keys = rollout.actor, copy.deepcopy(rollout.memory), jax.random.split(seed_key(0), BATCH)
    # A seated actor's `advise` shows it someone at each node, which would mislead one that is not local.
    act = actor.advise if actor.advise and (actor.local or not actor.in_turn) else actor.act

    def ask(seen: Observation) -> Chances:
        nonlocal memory
        memory, answer = act(memory, jax.tree.map(np.array, seen), keys)
        return _as_chances(answer, BATCH, env.world.layout.arcs.shape, actor.local)

    if actor.reflex:
        return Question(lambda places: ask(_observe(env, places)), BATCH, actor.local)
    if _is_steady(ask, rollout):
        return Question(lambda places: _twice(ask, _observe(env, places)), BATCH, actor.local)
    return None


def _as_chances(answer: object, batch: int, moves: tuple[int, ...], every_node: bool) -> Chances:
    """From an action for each observation, or a chance of each action."""
    nodes, choices = moves
    numbers, shape = as_numbers(answer), (batch, nodes) if every_node else (batch,)
    if numbers.shape != (*shape, choices):
        return np.eye(choices)[check_actions(numbers, shape, choices)]
    if not ((numbers >= 0).all() and np.allclose(numbers.sum(axis=-1), 1, atol=1e-4)):
        raise InputError("a policy's chances must be at least 0, and add up to 1 over the actions")
    return numbers / numbers.sum(axis=-1, keepdims=True, dtype=float)


def batch_actor(function: Function, home: str, every_node: bool) -> Actor:
    """A function that gives each of a batch of observations an action, or a chance of each."""

    def start(env: Env) -> tuple[int, ...]:
        return env.world.layout.arcs.shape

    def advise(moves: tuple[int, ...], seen: Observation, keys: Array) -> tuple[tuple[int, ...], Array]:
        return moves, function(jax.tree.map(np.array, seen))  # type: ignore[return-value]

    def act(moves: tuple[int, ...], seen: Observation, keys: Array) -> tuple[tuple[int, ...], Array]:
        _, answer = advise(moves, seen, keys)
        return moves, _drawn(_as_chances(answer, len(keys), moves, every_node), seen, keys)

    return Actor(label_of(function), start, act, Home(home), host=True, local=every_node, advise=advise)


def _drawn(chances: Chances, seen: Observation, keys: Array) -> Int[Array, " batch"]:
    if chances.ndim == 3:
        # A walker's place is no node, and their action does not count.
        node = np.argmax(seen["own"], axis=1) if "own" in seen else np.minimum(seen["place"], chances.shape[1] - 1)
        chances = chances[np.arange(len(chances)), node]
    return _categorical(keys, np.where(chances > 0, np.log(chances.clip(1e-30)), -np.inf)).astype(jnp.int32)


_categorical = jax.jit(jax.vmap(jax.random.categorical))


def _is_steady(ask: Ask, rollout: Rollout[Episodes]) -> bool:
    """Whether a function seems neither to draw nor to remember.

    It plays some episodes, and must then give the same answers to the same observations, shown last first and in other
    rows.
    """
    asked: list[tuple[Observation, Chances]] = []

    def act(memory: None, seen: Observation, keys: Array) -> tuple[None, Array]:
        chances = ask(seen)
        asked.append((seen, chances))
        return memory, _drawn(chances, seen, keys)

    probe = Rollout(rollout.game, replace(rollout.actor, act=act, in_turn=False), None)
    while len(asked) < _PROBES:
        played = steps(probe, seed_key(len(asked)), np.arange(BATCH, dtype=np.int32))
        for _ in itertools.islice(played, _PROBES - len(asked)):
            pass
    try:
        return all(
            np.allclose(ask(jax.tree.map(np.flipud, seen))[::-1], chances, atol=1e-4) for seen, chances in asked[::-1]
        )
    except InputError:  # it insists on their order
        return False


def _twice(ask: Ask, seen: Observation) -> Chances:
    """For an exact return, which one stray draw would spoil."""
    before, chances = _global_draws(), ask(seen)
    if not np.allclose(ask(seen), chances, atol=1e-4) or _global_draws() != before:
        raise Unsteady
    return chances


def _global_draws() -> tuple[object, ...]:
    torch = sys.modules.get("torch")
    return random.getstate(), pickle.dumps(np.random.get_state()), torch and torch.get_rng_state().numpy().tobytes()
