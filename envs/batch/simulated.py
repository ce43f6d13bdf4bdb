"""A batch's exact answers in the simulator's environments, for one person or for many."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from evacgym.core.errors import InputError
from evacgym.envs.evacuee import Evacuee
from evacgym.envs.evacuees import Evacuees
from evacgym.envs.guidance import Guidance, requests_of
from evacgym.envs.persons import own_mask
from evacgym.envs.pure import PureEnv
from evacgym.sim import episode
from evacgym.sim import people as engine
from evacgym.sim.batching import batch_first, take
from evacgym.sim.layout import Layout
from evacgym.sim.observation import action_mask
from evacgym.sim.threat.tracker import Track
from evacgym.solvers.markov import backward
from evacgym.solvers.markov.model import Model, one_of, stacked

from .evaluator import SimulatedEvaluator
from .models import is_alone, models_of
from .pool import Pool


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SimulatedAnswers:
    value: Float[Array, " scenarios"]
    table: Float[Array, "seconds rows columns"] | None  # as `backward.Optimum` has it
    first_row: Int[Array, " scenarios"]
    models: Model  # stacked
    _evaluator: SimulatedEvaluator | None
    _why_no_evaluator: str | None = field(metadata={"static": True})
    exact: bool = field(metadata={"static": True})

    gamma = 1.0

    @classmethod
    def of(cls, pool: Pool, keep: bool, progress: Callable[[int], None]) -> Self:
        each = models_of(pool, keep)
        models = jax.device_put(stacked(each))
        try:
            evaluator, why_not = SimulatedEvaluator.of(pool.envs, each, models), None
        except InputError as error:
            evaluator, why_not = None, str(error)
        tracker = pool.envs.world.tracker
        exact = is_alone(pool.envs) and not tracker.delay and bool((np.asarray(tracker.every) == 1).all())
        return cls(*backward.solve(each, keep, progress), models, evaluator, why_not, exact)

    def q_values(self, env: PureEnv, state: PyTree, scenario: Array) -> Float[Array, "*nodes actions"]:
        layout, track = env.world.layout, _track(env, state)
        if isinstance(env, Evacuee):
            q = self._q_at(track, scenario, state.people.node[0])
            q, mask = jnp.where(state.people.standing[0], q, 0), own_mask(layout, state.people)[0]
        else:
            q, mask = self._q_at(track, scenario, jnp.arange(len(layout.kind), dtype=jnp.int32)), action_mask(layout)
        return jnp.where(mask > 0, q, -jnp.inf)

    def regret(self, env: PureEnv, state: PyTree, scenario: Array, action: Array) -> Float[Array, ""]:
        model, track = one_of(self.models, scenario), _track(env, state)
        if is_alone(env):
            node = state.people.node[0]
            move = model.moves(track.second, node, model.layout.arcs[node, action])
            return jnp.where(state.people.standing[0], self._look_up(track, scenario, batch_first(move)), 0)
        made, head_count = _moves_made(env, state, action)
        row = self._look_up(track, scenario, slice(_columns(model).waits.stop))
        return _summed_regrets(model.layout, row, made) / jnp.maximum(head_count, 1)

    def evaluator(self) -> SimulatedEvaluator:
        if self._evaluator is None:
            raise InputError(self._why_no_evaluator)
        return self._evaluator

    def _q_at(self, track: Track, scenario: Array, node: Int[Array, "*nodes"]) -> Float[Array, "*nodes actions"]:
        model = one_of(self.models, scenario)
        moves = model.moves(track.second, node[..., None], model.layout.arcs[node])
        best = self._look_up(track, scenario, _columns(model).values.start + node)
        return best[..., None] - self._look_up(track, scenario, moves)

    def _look_up(self, track: Track, scenario: Array, columns: Array | slice) -> Array:
        model = one_of(self.models, scenario)
        row = take(self.first_row, scenario) + model.numbering.state(model.layout, track.threat.at)
        # Written out, the look-ups are a short loop of their own, and wait for the memory many at a time.
        return batch_first(take(self.table, (track.second, batch_first(row), columns)))


def _columns(model: Model) -> backward.Columns:
    return backward.Columns.of(model.layout, model.held_up is None)


def _track(env: PureEnv, state: PyTree) -> Track:
    return state.episode.track if isinstance(env, Guidance) else state.track


def _moves_made(env: PureEnv, state: PyTree, action: Array) -> tuple[Int[Array, " moves"], Array | int]:
    """By those whose rewards count, and how many those are. They follow from behaviours, doors and queues too."""
    if isinstance(env, Guidance):
        requests = requests_of(env, episode.observe(state.episode), action)
        return episode.moves(env.world, state.episode, requests), episode.head_count(env.world)
    after, _ = env.advance(state, action)
    if isinstance(env, Evacuees):
        return engine.moves(env.world.layout, state.people, after.people), episode.head_count(env.world)
    agent = jax.tree.map(lambda values: values[:1], (state.people, after.people))
    return engine.moves(env.world.layout, *agent), 1


def _summed_regrets(layout: Layout, row: Float[Array, " columns"], made: Int[Array, " moves"]) -> Float[Array, ""]:
    of_moves, of_waits = jnp.split(row, [len(layout.kind) + len(layout.tail)])
    moving, entering, waiting = jnp.split(batch_first(made), [len(of_moves), len(row)])
    at_ends = jnp.where(of_waits > 0, entering, -waiting) * of_waits
    return (moving * of_moves).sum() + at_ends.sum()
