"""A batch's exact answers in `Asters-v0`, from the solver of the paper's own model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Self, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from evacgym.core.errors import require_memory
from evacgym.envs.asters import Asters, State
from evacgym.envs.oracles.asters import SUPPORTED
from evacgym.envs.oracles.subclasses import fields_in_use
from evacgym.envs.pure import PureEnv
from evacgym.sim.batching import Table
from evacgym.sim.people import starting_places
from evacgym.sim.rules import rules_of
from evacgym.sim.threat.kinds import standing_at
from evacgym.sim.view import Sighting
from evacgym.solvers.nhsmdp import q_table

from .policies import Evaluation, Policy
from .pool import Pool


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class AstersEvaluator:
    seconds: int = field(metadata={"static": True})
    nodes: int = field(metadata={"static": True})
    actions: int = field(metadata={"static": True})

    @property
    def every(self) -> int:
        """There is one sighting."""
        return self.seconds

    @property
    def cells(self) -> int:
        return self.seconds * self.nodes**2 * self.actions

    def sightings(self, scenario: Array) -> Sighting:
        return jax.vmap(standing_at)(jnp.arange(self.nodes, dtype=jnp.int32))

    def evaluate(self, env: PureEnv, scenario: Array, policy: Policy, keep: bool) -> Evaluation:
        asters, chances = cast(Asters, env), policy.transpose(0, 3, 1, 2)

        def undiscounted(bonus: Array) -> Array:
            process = asters.process._replace(gamma=jnp.ones_like(asters.process.gamma))
            return _from_a_reset(asters, (chances[0] * q_table(process, _harm(asters), chances, bonus)[0]).sum(axis=1))

        q = q_table(asters.process, _harm(asters), chances)
        visits = jax.grad(undiscounted)(jnp.zeros_like(policy, shape=(self.seconds, self.nodes)))
        return Evaluation(_from_a_reset(asters, (chances[0] * q[0]).sum(axis=1)), visits, q if keep else None)

    def look_up(self, q: Table, env: PureEnv, state: State, scenario: Array) -> Float[Array, " actions"]:
        return q[state.second, state.node, jnp.arange(self.actions), state.seen_at]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class AstersAnswers:
    value: Float[Array, " scenarios"]
    table: Float[Array, "scenarios seconds nodes actions sightings"] | None
    _evaluator: AstersEvaluator
    gamma: float = field(metadata={"static": True})

    exact = True

    @classmethod
    def of(cls, pool: Pool, keep: bool, progress: Callable[[int], None]) -> Self:
        envs = cast(Asters, pool.envs)
        SUPPORTED.require(rules_of(envs.world) | fields_in_use(envs))
        evaluator = AstersEvaluator(envs.process.clock.shape[-1], *envs.process.to.shape[-2:])
        size = 4 * evaluator.cells * (1 + keep * pool.count)
        require_memory("the optimum of Asters-v0", size, "pass q_values=False, or shorten the horizon")
        value, table = jax.block_until_ready(_solve(pool, keep))
        progress(pool.count)
        return cls(value, table, evaluator, float(envs.process.gamma.max()))

    def q_values(self, env: PureEnv, state: State, scenario: Array) -> Float[Array, " actions"]:
        return jnp.where(cast(Asters, env).process.valid[state.node], self._q(env, state, scenario), -jnp.inf)

    def regret(self, env: PureEnv, state: State, scenario: Array, action: Array) -> Float[Array, ""]:
        q = self._q(env, state, scenario)
        return q.max() - q[action]

    def evaluator(self) -> AstersEvaluator:
        return self._evaluator

    def _q(self, env: PureEnv, state: State, scenario: Array) -> Float[Array, " actions"]:
        return self._evaluator.look_up(Table(cast(Array, self.table), scenario), env, state, scenario)


@partial(jax.jit, static_argnames="keep")
def _solve(pool: Pool, keep: bool) -> tuple[Array, Array | None]:
    def one(scenario: Array) -> tuple[Array, Array | None]:
        env = cast(Asters, pool.env(scenario))
        q = q_table(env.process, _harm(env))
        return _from_a_reset(env, q[0].max(axis=1)), q if keep else None

    return jax.lax.map(one, jnp.arange(pool.count, dtype=jnp.int32))


def _harm(env: Asters) -> Float[Array, "seconds nodes sightings"]:
    return env.harm[...].transpose(1, 2, 0)


def _from_a_reset(env: Asters, values: Float[Array, "nodes sightings"]) -> Float[Array, ""]:
    weights = starting_places(env.world.layout)[:, None] * env.threat.spawn.astype(jnp.float32)
    return (weights * values).sum() / weights.sum()
