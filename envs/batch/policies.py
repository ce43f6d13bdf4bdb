"""The exact values of a user's own policy, in each scenario of a batch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from math import prod
from typing import NamedTuple, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from evacgym.building.graph import EXIT
from evacgym.core.errors import InputError, require_memory
from evacgym.envs.pure import PureEnv, with_features
from evacgym.envs.timestep import LoneEnv
from evacgym.sim.batching import Table, depends_on
from evacgym.sim.episode import view_of_nobody
from evacgym.sim.meshes import on_any_mesh
from evacgym.sim.observation import Observation
from evacgym.sim.view import Sighting

from .pool import BatchState, Pool, as_state

Chances = Callable[[Observation], Float[Array, " actions"]]
Policy = Float[Array, "period actions sightings nodes"]  # its chances, which repeat after so many seconds

_AT_ONCE = 2048  # observations
_SLACK = 0.02  # by which chances may miss a sum of 1, as they do in 16 bits


class Evaluation(NamedTuple):
    value: Float[Array, ""]
    visits: Float[Array, "seconds nodes"]
    q: Float[Array, "seconds ..."] | None


class Evaluator(Protocol):
    """A pytree with what it takes to evaluate a policy in each scenario."""

    @property
    def seconds(self) -> int:
        """The longest horizon."""

    @property
    def every(self) -> int:
        """The age of the sighting is the second, modulo this."""

    @property
    def cells(self) -> int:
        """In the table of one scenario's Q-values."""

    def sightings(self, scenario: Array) -> Sighting:
        """All that can be shown."""

    def evaluate(self, env: PureEnv, scenario: Array, policy: Policy, keep: bool) -> Evaluation: ...

    def look_up(self, q: Table, env: PureEnv, state: PyTree, scenario: Array) -> Float[Array, " actions"]: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PolicyValues:
    """The exact values of one policy, from `BatchOracle.for_policy`. It is a pytree.

    Attributes:
        value: The policy's expected return from a reset, for each scenario.
        visits: The chance that a step begins at each second and node, as scenarios × seconds × nodes. A walker counts
            at the node last left.
    """

    value: Float[Array, " scenarios"]
    visits: Float[Array, "scenarios seconds nodes"]
    _pool: Pool
    _evaluator: Evaluator
    _q: Array | None
    _why_no_q: str | None = field(metadata={"static": True})

    def q_values(self, state: BatchState) -> Float[Array, "envs actions"]:
        """Give the expected return after each action, if the policy then goes on. This holds mid-walk too.

        A masked action is a stay, and has its value. So the mean under the policy is the state's own value. Between
        sightings, the values are given the threat's true state, which the policy does not see.

        Args:
            state: A batch's state.

        Returns:
            An array of environments × actions.
        """
        if self._why_no_q:
            raise InputError(self._why_no_q)
        return _q_values(self, as_state(state))


@jax.jit
@on_any_mesh
def _q_values(values: PolicyValues, state: BatchState) -> Array:
    def one(env: PureEnv, state: PyTree, scenario: Array) -> Array:
        return values._evaluator.look_up(Table(cast(Array, values._q), scenario), env, state, scenario)

    return values._pool.each(one, state.slots, state.slots.scenario)


def evaluate_policy(pool: Pool, evaluator: Evaluator, chances: Chances, keep: bool) -> PolicyValues:
    if not callable(chances):
        raise InputError(f"for_policy takes a function from an observation to chances, not {chances!r:.60}")
    why_no_q = _why_no_q(pool.count * evaluator.cells, keep)

    def one(scenario: Array) -> Evaluation:
        env = pool.env(scenario)
        policy = _policy(env, chances, evaluator.sightings(scenario), evaluator)
        return _evaluate(evaluator, env, scenario, _if_a_gradient_fits(policy, evaluator.cells), keep=not why_no_q)

    if pool.count == 1:
        found = jax.tree.map(lambda leaf: leaf[None], one(jnp.zeros((), jnp.int32)))
    else:  # a gradient then holds the working of one scenario at a time
        found = jax.lax.map(jax.checkpoint(one), jnp.arange(pool.count, dtype=jnp.int32))
    if not isinstance(found.value, jax.core.Tracer) and np.isnan(found.value).any():
        raise InputError("for_policy: chances must be at least 0, and add up to 1; pass logits through a softmax")
    return PolicyValues(found.value, found.visits, pool, evaluator, found.q, why_no_q)


@partial(jax.jit, static_argnames="keep")
def _evaluate(evaluator: Evaluator, env: PureEnv, scenario: Array, policy: Policy, keep: bool) -> Evaluation:
    return evaluator.evaluate(env, scenario, policy, keep)


def _why_no_q(cells: int, keep: bool) -> str | None:
    if not keep:
        return "this oracle was made with q_values=False, so a policy has only its value and its visits"
    try:
        require_memory("the table of a policy's Q-values", 4 * cells, "use fewer scenarios or a shorter horizon")
    except InputError as error:
        return str(error)
    return None


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _if_a_gradient_fits(policy: Policy, cells: int) -> Policy:
    """The same chances. Only a gradient of them comes to the check."""
    return policy


@_if_a_gradient_fits.defjvp
def _checked_gradient(cells: int, primals: tuple[Policy], tangents: tuple[Policy]) -> tuple[Policy, Policy]:
    [policy], [change] = primals, tangents
    size = 4 * cells + 12 * policy.size
    require_memory("an exact gradient", size, "shorten the horizon, or sight the threat more often")
    return policy, change


def _policy(env: PureEnv, chances: Chances, sightings: Sighting, evaluator: Evaluator) -> Policy:
    """One that ignores the clock is asked only for each age of a sighting, and not for each second."""
    layout, count = env.world.layout, len(sightings.node)
    nodes, actions = layout.arcs.shape
    inside = (layout.kind >= 0) & (layout.kind != EXIT)
    asked_at = jnp.where(inside, jnp.arange(nodes), inside.argmax()).astype(jnp.int32)  # never where nobody can stand

    def ask(second: Array, age: Array, sighted: Array) -> Float[Array, "nodes actions"]:
        view = view_of_nobody(env.world, second, jax.tree.map(lambda field: field[sighted], sightings), age)

        def at(node: Array) -> Array:
            observation = cast(LoneEnv, env).observe_alone(view, node)
            return _as_chances(chances(with_features(env, observation)), actions)

        return jax.vmap(at)(asked_at)

    zero = jnp.zeros((), jnp.int32)
    reads_clock = depends_on(lambda second: ask(second, zero, zero), np.zeros(2, np.int32))
    period = evaluator.seconds if reads_clock else evaluator.every
    shape = period, count, nodes, actions
    require_memory("the table of a policy's chances", 8 * prod(shape), "shorten the horizon, or ignore the clock")

    @jax.checkpoint
    def some(numbers: Array) -> Array:
        second, sighted = jnp.divmod(numbers, count)
        return jax.vmap(ask)(second, second % evaluator.every, sighted)

    width = min(max(_AT_ONCE // nodes, 1), period * count)
    numbers = jnp.arange(-(-period * count // width) * width, dtype=jnp.int32) % (period * count)
    rows = jax.lax.map(some, numbers.reshape(-1, width)).reshape(-1, nodes, actions)
    return jnp.moveaxis(rows[: period * count].reshape(shape), -1, 1)


def _as_chances(answer: Array, actions: int) -> Float[Array, " actions"]:
    """They are NaN if they are no chances, since under `jit` nothing can be refused for its values."""
    if isinstance(answer, tuple | Mapping):
        raise InputError(f"for_policy: the function must give the chances alone, and not a {type(answer).__name__}")
    answer = jnp.asarray(answer, jnp.float32)
    if answer.shape != (actions,):
        raise InputError(
            f"for_policy: the function must give a chance for each of {actions} actions, not an array of "
            f"{answer.shape}; for one action, give jax.nn.one_hot(action, {actions})"
        )
    each = jnp.unstack(answer)
    total, least = reduce(jnp.add, each), reduce(jnp.minimum, each)
    are_chances = (abs(total - 1) <= _SLACK) & (least >= 0)
    return jnp.stack(each) / jnp.where(are_chances, total, jnp.nan)
