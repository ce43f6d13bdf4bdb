"""The DQN's environments, and a rollout with its targets as one compiled function."""

import itertools
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from evacgym.envs.batch.pool import Pool, Slots
from evacgym.envs.description import Action, describe
from evacgym.envs.make import prepare_each
from evacgym.envs.pure import PureEnv
from evacgym.scenario.model import Scenario
from evacgym.sim.batching import select, where_needed
from evacgym.sim.observation import Observation

from .compiled import MASKED, Weights, logits
from .moves import choose, has_choice
from .settings import Settings
from .targets import Rollout, decision_targets, survival_targets
from .tracks import blank, remember, with_tracks

_READ = ("nodes", "edges", "edge_index", "edge_action", "globals")


class Playing(NamedTuple):
    """A step after an episode's last observation only starts the next episode, since targets need that last one."""

    slots: Slots
    over: Bool[Array, " envs"]
    returns: Float[Array, " envs"]  # so far
    tracks: Float[Array, "envs nodes tracks"] | None


class Envs(NamedTuple):
    pool: Pool
    playing: Playing


class Rules(NamedTuple):
    """The settings that a rollout is compiled for."""

    env: str
    steps: int
    epsilon: float
    hindsight: bool
    trace: float
    haste: float


class Played(NamedTuple):
    playing: Playing
    rollout: Rollout
    stored: Observation  # the same observations in compact form, with any `tracks`
    returns: Float[Array, "steps envs"]  # of each episode that ended, and NaN in the other steps


class Collected(NamedTuple):
    playing: Playing
    rows: dict[str, Array]  # observations as they are stored, with their `target`
    returns: Float[Array, "steps envs"]


class Group(NamedTuple):
    scenarios: list[Scenario]
    envs: int


def groups_of(settings: Settings, scenarios: list[Scenario]) -> list[Group]:
    """One for each kind of scenario and each doubling of size, as arrays must agree and padding costs time."""

    def kind(scenario: Scenario) -> tuple[int, str, str, bool]:
        size = (len(scenario.building.nodes) - 1).bit_length()
        return size, scenario.threat.kind, scenario.behaviour.kind, scenario.blocking is None

    def with_envs(alike: list[Scenario]) -> Group:
        least = 1 if settings.description.in_seconds else len(alike)  # else each environment keeps to one scenario
        return Group(alike, max(round(settings.envs * len(alike) / len(scenarios)), least))

    return [with_envs(list(alike)) for _, alike in itertools.groupby(sorted(scenarios, key=kind), kind)]


def make_envs(settings: Settings, scenarios: list[Scenario], key: Array) -> list[Envs]:
    """A batch for each group."""
    options, batches = settings.options | {"observation": "compact"}, list[Envs]()
    if settings.hindsight:
        options["hindsight"] = True
    elif settings.description.tells_casualties_by_node:
        options["casualties_by_node"] = True
    for number, group in enumerate(groups_of(settings, scenarios)):
        pool = Pool.of(prepare_each(settings.env, group.scenarios, options), settings.description.in_seconds)
        batches.append(_start(pool, jax.random.fold_in(key, number), group.envs, settings.memory))
    return batches


@partial(jax.jit, static_argnums=(2, 3))
def _start(pool: Pool, key: Array, count: int, memory: bool) -> Envs:
    slots = pool.start(jax.random.split(key, count), jnp.zeros(count, jnp.uint32))
    tracks = jnp.tile(blank(pool.envs.world.layout.arcs.shape[-2]), (count, 1, 1)) if memory else None
    return Envs(pool, Playing(slots, jnp.zeros(count, bool), jnp.zeros(count, jnp.float32), tracks))


def play(envs: Envs, online: Weights, target: Weights, key: Array, rules: Rules) -> Played:
    """Act ε-greedily."""
    pool, actions = envs.pool, envs.pool.envs.world.layout.arcs.shape[-1]

    def networks(seen: Observation) -> tuple[Array, Array]:
        return logits(online, seen, actions), jax.nn.sigmoid(logits(target, seen, actions))

    def second(before: Playing, t: Array) -> tuple[Playing, tuple[Rollout, Observation, Array]]:
        compact = pool.each(lambda env, state: env.observe(state), before.slots)
        tracks, seen = jax.vmap(remember)(before.tracks, pool.envs.expand(compact))
        if rules.hindsight:  # every second is then a lesson for every node
            preference, q = jax.vmap(networks)(seen)
        else:
            preference, q = where_needed(networks, jax.vmap(has_choice)(seen) | (t == rules.steps), seen)
        explored = _explored(preference, rules.epsilon, jax.random.fold_in(key, t))
        action, made = jax.vmap(choose, (0, 0, None))(seen, explored, True)

        state, reward, terminated, info = pool.each(_transition, before.slots, action, out_axes=(-1, 0, 0, 0))
        ended = terminated & ~before.over
        returns = jnp.where(before.over, 0, before.returns + reward)
        slots = pool.restart(before.slots._replace(state=state), before.over)
        after = select(t < rules.steps, Playing(slots, ended, returns, tracks), before)  # the last turn only looks

        told = None if rules.hindsight else made & ~before.over[:, None, None]
        step = Rollout(seen, before.over, preference.argmax(axis=-1), q, reward, info, told)
        stored = compact if tracks is None else compact | {"tracks": tracks}
        return after, (step, stored, jnp.where(ended, returns, jnp.nan))

    rollout: Rollout
    stored: Observation
    returns: Array
    playing, (rollout, stored, returns) = jax.lax.scan(second, envs.playing, jnp.arange(rules.steps + 1))
    reward, info, made = jax.tree.map(lambda rows: rows[:-1], (rollout.reward, rollout.info, rollout.made))
    return Played(playing, rollout._replace(reward=reward, info=info, made=made), stored, returns[:-1])


def _transition(env: PureEnv, state: PyTree, action: Array) -> tuple[PyTree, Array, Array, dict[str, Array]]:
    state, reward = env.transition(state, action)
    return state, reward, env.terminated(state), env.info(state)


def _explored(preference: Float[Array, "envs nodes actions"], epsilon: float, key: Array) -> Array:
    """Each node's preferences give way to random ones with the chance `epsilon`."""
    if not epsilon:
        return preference
    whether, which = jax.random.split(key)
    explores = jax.random.bernoulli(whether, epsilon, (*preference.shape[:-1], 1))
    noise = jax.random.uniform(which, preference.shape, preference.dtype)
    return jnp.where(explores, jnp.where(preference > MASKED, noise, MASKED), preference)


@partial(jax.jit, static_argnums=4)
def collect(envs: Envs, online: Weights, target: Weights, key: Array, rules: Rules) -> Collected:
    playing, rollout, stored, returns = play(envs, online, target, key, rules)
    description = describe(rules.env)
    if description.in_seconds:
        targets = survival_targets(rollout, rules.trace, rules.haste)
    else:
        targets = decision_targets(rollout, envs.pool.envs.world.horizon.size)
    if description.action is Action.COUNT_BY_ARC:
        targets = _thinned(targets, rollout.info, jax.random.fold_in(key, rules.steps + 1))
    rows = {name: values[:-1] for name, values in stored.items()} | {"target": targets}
    return Collected(playing, jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), rows), returns)


@jax.jit
def graphs_of(pool: Pool, stored: Observation) -> Observation:
    """What the network reads."""
    graphs = pool.envs.expand(stored)
    if "tracks" in stored:
        graphs["nodes"] = with_tracks(graphs["nodes"], stored["tracks"])
    return {name: graphs[name] for name in _READ}


def _thinned(targets: Array, info: dict[str, Array], key: Array) -> Array:
    """A few stragglers fill most of an episode's seconds, and little hangs on those."""
    everyone = info["inside"] + info["casualties"] + info["escaped"]
    kept = jax.random.bernoulli(key, jnp.sqrt((info["inside"] + 1) / (everyone + 1)))
    return jnp.where(kept[..., None, None], targets, jnp.nan)
