"""The DQN's environments, and a rollout with its targets as one compiled function."""

import itertools
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from evacgym.envs.batch import Pool, Slots
from evacgym.envs.make import prepare_each
from evacgym.envs.pure import PureEnv
from evacgym.scenario.model import Scenario
from evacgym.sim.batching import select

from .compiled import MASKED, Weights, logits
from .moves import choose
from .settings import Settings
from .targets import Rollout, decision_targets, survival_targets
from .tracks import blank, remember

KEPT = ("nodes", "edges", "edge_index", "edge_action", "globals")  # what the network reads


class Envs(NamedTuple):
    """A batch whose step after an episode's last observation only starts the next, since targets need that last one."""

    pool: Pool
    slots: Slots
    over: Bool[Array, " envs"]
    returns: Float[Array, " envs"]  # so far
    tracks: Float[Array, "envs nodes tracks"] | None


class Rules(NamedTuple):
    """The settings that a rollout is compiled for."""

    env: str
    steps: int
    epsilon: float
    hindsight: bool
    trace: float
    haste: float


def make_envs(settings: Settings, scenarios: list[Scenario], key: Array) -> list[Envs]:
    """A batch for each kind of scenario and each doubling of size, as arrays must agree and padding costs time."""

    def kind(scenario: Scenario) -> tuple[Any, ...]:
        size = (len(scenario.building.nodes) - 1).bit_length()
        return size, scenario.threat.kind, scenario.behaviour.kind, scenario.blocking is None

    told = "hindsight" if settings.hindsight else "casualties_by_node" if settings.env == "Guidance-v1" else None
    options, batches = settings.options | ({told: True} if told else {}), list[Envs]()
    for _, group in itertools.groupby(sorted(scenarios, key=kind), kind):
        recipes, fixed = prepare_each(settings.env, list(group), options), settings.env == "Asters-v0"
        count = max(round(settings.envs * len(recipes) / len(scenarios)), len(recipes) if fixed else 1)
        pool = Pool.of(recipes, resample=not fixed)
        batches.append(_start(pool, jax.random.fold_in(key, len(batches)), count, settings.memory))
    return batches


@partial(jax.jit, static_argnums=(2, 3))
def _start(pool: Pool, key: Array, count: int, memory: bool) -> Envs:
    slots = pool.start(jax.random.split(key, count), jnp.zeros(count, jnp.uint32))
    tracks = jnp.tile(blank(pool.envs.world.layout.arcs.shape[-2]), (count, 1, 1)) if memory else None
    return Envs(pool, slots, jnp.zeros(count, bool), jnp.zeros(count, jnp.float32), tracks)


def play(envs: Envs, online: Weights, target: Weights, key: Array, rules: Rules) -> tuple[Envs, Rollout, Array]:
    """Act ε-greedily. It also gives the return of each episode that ended, and NaN in the other steps."""
    pool, actions = envs.pool, envs.pool.envs.world.layout.arcs.shape[-1]
    network = jax.vmap(logits, (None, 0, None))

    def act(env: PureEnv, state: Any, action: Array) -> tuple[Any, ...]:
        state, reward = env.transition(state, action)
        return state, reward, env.terminated(state), env.info(state)

    def second(before: tuple[Any, ...], t: Array) -> tuple[tuple[Any, ...], Any]:
        slots, over, returns, tracks = before
        tracks, seen = jax.vmap(remember)(tracks, pool.each(lambda env, state: env.observe(state), slots))
        preference, q = network(online, seen, actions), jax.nn.sigmoid(network(target, seen, actions))
        best = preference.argmax(axis=-1)
        if rules.epsilon:
            explores, noise = jax.random.split(jax.random.fold_in(key, t))
            at_random = jnp.where(preference > MASKED, jax.random.uniform(noise, q.shape, q.dtype), MASKED)
            preference = jnp.where(
                jax.random.bernoulli(explores, rules.epsilon, (*best.shape, 1)), at_random, preference
            )
        action, made = jax.vmap(choose, (0, 0, None))(seen, preference, True)

        state, reward, ended, info = pool.each(act, slots, action, out_axes=(-1, 0, 0, 0))
        ended, returns = ended & ~over, jnp.where(over, 0, returns + reward)
        after = pool.restart(slots._replace(state=state), over), ended, returns, tracks
        step = Rollout(seen, over, best, q, reward, info, None if rules.hindsight else made & ~over[:, None, None])
        # The last turn only looks.
        return select(t < rules.steps, after, before), (step, jnp.where(ended, returns, jnp.nan))

    after, (rollout, returns) = jax.lax.scan(second, envs[1:], jnp.arange(rules.steps + 1))
    played = jax.tree.map(lambda rows: rows[:-1], rollout[4:])
    return Envs(pool, *after), Rollout(*rollout[:4], *played), returns[:-1]


@partial(jax.jit, static_argnums=4)
def collect(
    envs: Envs, online: Weights, target: Weights, key: Array, rules: Rules
) -> tuple[Any, dict[str, Array], Any]:
    """The environments' next state, a rollout's observations with their `target`, and the returns."""
    after, rollout, returns = play(envs, online, target, key, rules)
    if rules.env == "Asters-v0":
        targets = decision_targets(rollout, envs.pool.envs.world.horizon.size)
    else:
        targets = survival_targets(rollout, rules.trace, rules.haste)
    if rules.env == "Guidance-v1":  # a few stragglers fill most of an episode's seconds, and little hangs on those
        inside, gone = rollout.info["inside"], rollout.info["casualties"] + rollout.info["escaped"]
        chance = jnp.sqrt((inside + 1) / (inside + gone + 1))
        kept = jax.random.bernoulli(jax.random.fold_in(key, rules.steps + 1), chance)
        targets = jnp.where(kept[..., None, None], targets, jnp.nan)
    rows = {name: rollout.observation[name][:-1] for name in KEPT} | {"target": targets}
    return after[1:], jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), rows), returns
