"""The exact answers for a batch, as a pytree that a training loop can use."""

from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from evacgym.core.errors import InputError
from evacgym.core.forks import require_usable_jax
from evacgym.core.progress import progress_bar
from evacgym.envs.asters import Asters
from evacgym.envs.changes import changes_of
from evacgym.envs.pure import PureEnv
from evacgym.sim.meshes import concretely, on_any_mesh

from .asters import AstersAnswers
from .policies import Chances, Evaluator, PolicyValues, evaluate_policy
from .pool import BatchState, Pool, as_state
from .simulated import SimulatedAnswers


class Answers(Protocol):
    """A pytree of every scenario's optimum. Its methods are for one episode."""

    @property
    def value(self) -> Float[Array, " scenarios"]: ...

    @property
    def table(self) -> Array | None: ...

    @property
    def exact(self) -> bool: ...

    @property
    def gamma(self) -> float: ...

    def q_values(self, env: PureEnv, state: PyTree, scenario: Array) -> Array: ...

    def regret(self, env: PureEnv, state: PyTree, scenario: Array, action: Array) -> Array: ...

    def evaluator(self) -> Evaluator: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class BatchOracle:
    """The exact values of one person alone who sees the threat every second, from `Batch.oracle`.

    For any policy that cannot see the future, the expected return is `value` less the expected sum of its regrets,
    discounted by `gamma`.

    It is a pytree, and its methods work under `jit`, `vmap` and `scan`. Pass it into `jit` as an argument, or its table
    is compiled in. It takes the states of any batch with the same scenarios in the same order, and cannot tell if a
    batch has others.
    """

    _pool: Pool
    _answers: Answers

    @property
    def value(self) -> Float[Array, " scenarios"]:
        """The best expected return from a reset, for each scenario. For many people it is the mean of theirs."""
        return self._answers.value

    @property
    def exact(self) -> bool:
        """Whether an agent can reach `value`.

        It cannot with rare or late sightings, or among other people. `value` is then a bound, which no agent can pass.
        """
        return self._answers.exact

    @property
    def gamma(self) -> float:
        """The discount a step, of the return and of the regrets. It is 1 except in `Asters-v0`."""
        return self._answers.gamma

    def q_values(self, state: BatchState) -> Float[Array, "envs *nodes actions"]:
        """Give the best expected return after each action, and −∞ for one that is masked. Mid-walk, staying shows 0.

        Args:
            state: A batch's state.

        Returns:
            An array of environments × actions. For a crowd it is environments × nodes × moves, and is for one person at
            each node.
        """
        self._require_table()
        return _q_values(self, as_state(state))

    def regret(self, state: BatchState, actions: Int[Array, " envs *parts"]) -> Float[Array, " envs"]:
        """Give the expected return that is lost in one step. It is never negative, and is in the units of `value`.

        A crowd's regret is that of the moves which people really make, after their behaviour and the queues.

        Args:
            state: A batch's state before the step.
            actions: The actions, as `Batch.step` takes them.

        Returns:
            A number for each environment.
        """
        self._require_table()
        return _regret(self, state, self._pool.checked(actions, len(as_state(state).slots.scenario)))

    def for_policy(self, chances: Chances) -> PolicyValues:
        """Work out the exact values of your own policy, in `Evacuee-v0` or `Asters-v0`.

        The result can be differentiated by whatever the policy closes over. Call it under `jit`, which leaves out what
        you do not use. It takes sightings every so many seconds, but no cameras, delay or crowd. The figures are
        32-bit, and good to about six places.

        Args:
            chances: A JAX function from one observation to the chance of each action. It is asked about every state of
                the threat at every node, and again for each second if it reads the clock. Chances that are negative, or
                whose sum is not 1, give NaN under `jit` or `grad`, and are otherwise refused.

        Returns:
            The `PolicyValues`.
        """
        return evaluate_policy(self._pool, self._answers.evaluator(), chances, keep=self._answers.table is not None)

    def _require_table(self) -> None:
        if self._answers.table is None:
            raise InputError("this oracle was made with q_values=False, so it has no Q-values and no regrets")


@jax.jit
@on_any_mesh
def _q_values(oracle: BatchOracle, state: BatchState) -> Array:
    return oracle._pool.each(oracle._answers.q_values, state.slots, state.slots.scenario)


@jax.jit
@on_any_mesh
def _regret(oracle: BatchOracle, state: BatchState, actions: Array) -> Array:
    return oracle._pool.each(oracle._answers.regret, state.slots, state.slots.scenario, actions.astype(jnp.int32))


@concretely
def make_oracle(pool: Pool, q_values: bool, progress: bool) -> BatchOracle:
    require_usable_jax()
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(pool.envs)):
        raise InputError("the shape of an oracle depends on the buildings; call oracle() outside jit, and pass it in")
    if changes_of(pool.envs).reward is not None:
        raise InputError(
            "the optimum is for the environment's own reward; take the oracle of the same batch without reward=, "
            "which also reads this one's states"
        )
    kind = AstersAnswers if isinstance(pool.envs, Asters) else SimulatedAnswers
    with progress_bar("optima", pool.count, progress) as advance:
        return BatchOracle(Pool(pool.envs, None), kind.of(pool, q_values, advance))
