"""Backward induction over (time, threat, person), for the best moves or for a policy's.

With `s` the threat's state in second `t`, and `x` the place in which the person spends that second:

    Q(t, s, x) = −exposure·seen(s, x) + (−1 if deadly(s, x), else Σ P(s'|s)·V(t+1, s', x'))

where `x'` follows from `x`. On an arc V is Q. At a node it is the best Q of staying and of each door that is open in
that second, or else their mean under a policy. At an exit it is `escape`, and at the horizon it is otherwise 0.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import accumulate, pairwise
from math import prod
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.sim.batching import take, written_out
from evacgym.sim.layout import Layout
from evacgym.sim.machine.compiling import quickly_compiled
from evacgym.solvers.markov.joint import Hazards, Places, last_places
from evacgym.solvers.markov.model import Model
from evacgym.solvers.markov.pairs import Pairs, make_pairs

_AT_A_TIME = 20  # seconds
_ALIGNMENT = 64  # bytes


class Optimum(NamedTuple):
    """Of one who sees the threat every second. A regret is a node's V less the Q of a move from it."""

    value: Float[Array, " scenarios"]  # from a reset
    table: Float[Array, "seconds rows columns"] | None
    first_row: Int[Array, " scenarios"]  # a scenario has a row for each state of its threat


class Columns(NamedTuple):
    """Of the table, in this order."""

    regrets: slice  # of each move
    # Where others can hold a walker up, the lone person may choose to wait too, so that being held up is never a gain.
    waits: slice  # how much more it is worth to wait at the end of each arc than to enter its far node
    values: slice  # V at each node

    @classmethod
    def of(cls, layout: Layout, is_alone: bool) -> Self:
        nodes, arcs = len(layout.kind), len(layout.tail)
        ends = accumulate([nodes + arcs, 0 if is_alone else arcs, nodes], initial=0)
        return cls._make(slice(*each) for each in pairwise(ends))

    @property
    def width(self) -> int:
        return self.values.stop


def solve(models: Sequence[Model], keep: bool, progress: Callable[[int], None] = lambda _: None) -> Optimum:
    """`keep` asks for the table."""
    sizes = _shared_sizes(np.array([each.size for each in models]))
    ends = np.cumsum([0, *(each.size.states for each in models)], dtype=np.int32)
    seconds = max(int(each.horizon) for each in models)
    columns = Columns.of(models[0].layout, models[0].held_up is None)
    table = _zeros((seconds, int(ends[-1]), columns.width)) if keep else None
    values = []
    for model, size, (first, end) in zip(models, sizes, pairwise(ends), strict=True):
        values.append(_solve(model.filled_out(*size), None if table is None else table[:, first:end]))
        progress(1)
    return Optimum(*jax.device_put((np.array(values), table, ends[:-1]), may_alias=True))


def _zeros(shape: tuple[int, ...]) -> np.ndarray:
    """NumPy asks for large pages, which are far quicker to get. JAX on a CPU takes them as they are if aligned."""
    room = np.zeros(prod(shape) + _ALIGNMENT, np.float32)
    start = -room.ctypes.data % _ALIGNMENT // room.itemsize
    return room[start : start + prod(shape)].reshape(shape)


def _solve(model: Model, table: Float[np.ndarray, "seconds states columns"] | None) -> np.ndarray:
    """The value from a reset. It fills in the table, if given one."""
    for first, solved in _backward(model, keep=table is not None):
        if table is not None:
            part = table[first : first + _AT_A_TIME]
            part[:] = np.asarray(solved.rows)[: len(part), : part.shape[1]]
    return np.asarray(solved.value)


def regrets_of(model: Model, second: np.ndarray, state: np.ndarray, move: np.ndarray) -> tuple[float, np.ndarray]:
    """The value from a reset, and the regret of each of these moves. It never holds the whole table."""
    regrets = np.zeros(len(move))
    for first, solved in _backward(model, keep=True):
        [now] = np.nonzero((first <= second) & (second < first + _AT_A_TIME))
        regrets[now] = np.asarray(solved.rows)[second[now] - first, state[now], move[now]]
    return float(solved.value), regrets


def _backward(model: Model, keep: bool) -> Iterator[tuple[int, "Solved"]]:
    """A few seconds at a time, with the first of them."""
    horizon, model = int(model.horizon), jax.device_put(model)
    waits = 0 if model.held_up is None else len(model.held_up)
    ahead = jnp.asarray(np.zeros((model.size.states, model.size.places + waits), np.float32))
    for first in reversed(range(0, horizon, _AT_A_TIME)):
        solved = solve_seconds(model, ahead, first, keep=keep)
        ahead = solved.ahead
        yield first, solved


def _shared_sizes(sizes: Int[np.ndarray, "models 2"]) -> Int[np.ndarray, "models 2"]:
    """Models of like size are filled out to one, which is compiled once. More models repay more sizes."""
    cells, ratio = sizes.prod(axis=1, dtype=float), 1 + 8 / np.sqrt(len(sizes))
    group = np.log(cells.max() / cells) // np.log(ratio)
    return np.array([sizes[group == each].max(axis=0) for each in group])


class Solved(NamedTuple):
    ahead: Float[Array, "states places"]  # for the second before
    value: Float[Array, ""]  # from a reset, had that been in the first of these seconds
    rows: Float[Array, "seconds states columns"] | None


@quickly_compiled(static_argnames="keep")
def solve_seconds(model: Model, ahead: Array, first: int, keep: bool) -> Solved:
    """A few, back to `first`. So one program serves every horizon, and its results stay in the cache."""
    chain, nodes = model.chain, len(model.people)
    places = model.places if model.held_up is None else _with_waits(model)
    hazards = model.stakes.hazards(chain.at, places)

    def second(ahead: Array, t: Array) -> tuple[Array, Array | None]:
        q = written_out(_q(hazards, chain.successors, chain.chances, ahead) * (t < model.horizon))
        q, waits = _entering_or_waiting(model, q)
        by_move = _by_move(model, q)
        best = written_out(reduce(jnp.maximum, [take(by_move, move) for move in model.on_offer(t).T]))
        ahead = _columns(jnp.hstack([best.T, q[:, nodes:]]), places.then)
        if not keep:
            return ahead, None
        regrets = written_out(take(best, places.node[model.spent_in]) - by_move)
        return ahead, jnp.hstack([regrets.T, waits, best.T])

    ahead, rows = jax.lax.scan(second, ahead, first + jnp.arange(_AT_A_TIME, dtype=jnp.int32), reverse=True)
    return Solved(ahead, model.from_a_reset(ahead[:, :nodes]), rows)


def _with_waits(model: Model) -> Places:
    """A wait at the end of an arc is one more place. It is like the arc's last, but leads back to that."""
    last = last_places(model.layout)
    waits = jax.tree.map(lambda field: field[last], model.places)._replace(then=last, out=jnp.zeros(len(last), bool))
    return jax.tree.map(jnp.append, model.places, waits)


def _entering_or_waiting(model: Model, q: Array) -> tuple[Float[Array, "states places"], Float[Array, "states waits"]]:
    """The better of the two at the end of each arc, and what waiting gains there."""
    q, wait = jnp.split(q, [model.size.places], axis=1)
    if model.held_up is None:
        return q, wait
    last = last_places(model.layout)
    enter = _columns(q, last)
    wait = jnp.where(model.held_up, wait, enter)
    return q.at[:, last].max(wait), wait - enter


class Evaluation(NamedTuple):
    value: Float[Array, ""]  # from a reset
    q: Float[Array, "seconds pairs places"]


def evaluate(
    model: Model,
    pairs: Pairs,
    policy: Float[Array, "period actions states nodes"],
    bonus: Float[Array, "seconds nodes"],
) -> Evaluation:
    """`policy` has the chance of each action by the state last sighted, and repeats after its period.

    `bonus` is added to the reward of a second begun at a node or on an arc that leaves it. So at 0, the value's
    gradient by it is the chance of being there.
    """
    chain, places, nodes = model.chain, model.places, len(model.people)
    hazards = model.stakes.hazards(chain.at, places)
    odds = chain.chances.astype(policy.dtype)
    odds /= odds.sum(axis=1, keepdims=True)

    @jax.checkpoint
    def second(ahead: Array, given: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        t, chances, extra = given
        sighted, now, successors = (field[t % len(field)] for field in pairs)
        here = Hazards(take(hazards.reward, now), take(hazards.ends, now))
        q = written_out((_q(here, successors, take(odds, now), ahead) + extra[places.node]) * (t < model.horizon))
        by_move, by_action = _by_move(model, q), zip(chances, model.on_offer(t).T, strict=True)
        terms = [take(chance, sighted).T * take(by_move, move) for chance, move in by_action]
        mean = written_out(reduce(jnp.add, terms)).T
        return _columns(jnp.hstack([mean, q[:, nodes:]]), places.then), q

    def period(ahead: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        clock, extra = given
        return jax.lax.scan(second, ahead, (clock, policy, extra), reverse=True)

    clock = jnp.arange(len(bonus), dtype=jnp.int32).reshape(-1, len(policy))
    nothing = jnp.zeros_like(policy, shape=(pairs.now.shape[1], len(places.node)))
    values, q = jax.lax.scan(period, nothing, (clock, bonus.reshape(*clock.shape, nodes)), reverse=True)
    return Evaluation(model.from_a_reset(values[: len(chain.initial), :nodes]), q.reshape(len(bonus), *nothing.shape))


def no_bonus(model: Model, seconds: int, policy: Array) -> Float[Array, "seconds nodes"]:
    """Made like the policy, so that under `shard_map` each device has its own wherever it has its own policy."""
    return jnp.zeros_like(policy, shape=(seconds + -seconds % len(policy), len(model.people)))


def exact_return(model: Model, policy: Float[np.ndarray, "every actions states nodes"]) -> float:
    """Of a policy that goes by the sighting and its age. It is in double precision, as `forward.evaluate` is."""
    pairs = make_pairs(model.chain, len(policy), model.size.places)
    with jax.enable_x64(True):
        return float(_value(model, pairs, jnp.asarray(policy, jnp.float64), int(model.horizon)))


@quickly_compiled(static_argnames="seconds")
def _value(model: Model, pairs: Pairs, policy: Array, seconds: int) -> Array:
    return evaluate(model, pairs, policy, no_bonus(model, seconds, policy)).value


def _q(hazards: Hazards, successors: Array, chances: Array, ahead: Array) -> Float[Array, "rows places"]:
    """`ahead` has the next second's V of the place to which each place leads."""
    by_option = zip(successors.T, chances.T, strict=True)
    expected = sum(chance[:, None] * take(ahead, row) for row, chance in by_option)
    return hazards.reward + jnp.where(hazards.ends, 0, expected)


def _by_move(model: Model, q: Float[Array, "rows places"]) -> Float[Array, "moves rows"]:
    """Turned over, since a CPU copies a row far sooner than it picks out a column."""
    return written_out(_columns(q, model.spent_in).T)


def _columns(values: Array, index: Array) -> Array:
    return values.at[:, index].get(mode="promise_in_bounds", wrap_negative_indices=False)
