"""The memory of an actor in JAX. Episodes share what `act` hands back untouched, and each has its own of the rest."""

import inspect
import sys
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from evacgym.core.errors import InputError
from evacgym.rollout.actor import Act

Own = dict[int, Array]  # one episode's leaves, by their places in the memory

_ARRAYS = (jax.Array, np.ndarray, np.generic)
_NUMBERS = (int, float, complex)


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Constant:
    """A leaf that is compiled in, such as a network's activation function."""

    value: object
    kind: type  # since 1, 1.0 and True are equal
    token: object  # a method or a callable object may read attributes that have changed, so it counts as new

    @classmethod
    def of(cls, value: object) -> Self:
        has_attributes = callable(value) and not inspect.isfunction(inspect.unwrap(value))
        return cls(value, type(value), object() if has_attributes else None)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Memory:
    leaves: list[Array | _Constant]
    first: Own  # as each episode begins
    structure: jax.tree_util.PyTreeDef = field(metadata={"static": True})

    @classmethod
    def of(cls, act: Act, start: PyTree, seen: PyTree, key: Array) -> Self:
        """From the memory that an actor's `start` gave. Only the shapes of `seen` and `key` are read."""
        values, structure = jax.tree.flatten(start)
        memory = cls(jax.device_put(_leaves(start)), {}, structure)
        # A leaf that starts as a whole number may be given a fraction only after some seconds.
        for _ in range(len(values) + 4):
            shapes = _replaced.eval_shape(act, memory, seen, key)
            if all(_is_like(memory.first.get(place), shape) for place, shape in shapes.items()):
                for place, leaf in memory.first.items():
                    _require_held(values[place], leaf)
                return memory
            first = {place: _converted(values[place], shape) for place, shape in shapes.items()}
            memory = replace(memory, first=memory.first | first)
        raise InputError("the memory that act returns keeps changing its shape or its type; keep to one of each")

    def for_episodes(self, count: int) -> Own:
        return {place: jnp.broadcast_to(leaf, (count, *leaf.shape)) for place, leaf in self.first.items()}

    def call(self, act: Act, own: Own, seen: PyTree, key: Array) -> tuple[Own, Array]:
        """`act` for one episode, with its own leaves. It gives those as `act` left them, and the action."""
        whole, action = act(jax.tree.unflatten(self.structure, self.with_own(own)), seen, key)
        after = jax.tree.leaves(whole)
        return {place: jnp.asarray(after[place], leaf.dtype) for place, leaf in own.items()}, action

    def with_own(self, own: Own) -> list[object]:
        shared = [leaf.value if isinstance(leaf, _Constant) else leaf for leaf in self.leaves]
        return [own.get(place, leaf) for place, leaf in enumerate(shared)]


def require_traceable(memory: PyTree, whose: str) -> None:
    """Any other object could be changed by `act`, which would then happen only once, as it is traced."""
    for leaf in jax.tree.leaves(memory):
        if not (isinstance(leaf, (*_ARRAYS, *_NUMBERS, str)) or (callable(leaf) and leaf.__hash__ is not None)):
            raise InputError(f"{whose}: memory must hold arrays, not a {type(leaf).__name__}; or set host=True")


def _leaves(memory: PyTree) -> list[object]:
    """Plain numbers are traced, except in an Equinox module, whose code takes them for constants."""
    require_traceable(memory, "policy")
    equinox = sys.modules.get("equinox")

    def is_module(part: object) -> bool:
        return equinox is not None and isinstance(part, equinox.Module)

    leaves: list[object] = []
    for part in jax.tree.leaves(memory, is_leaf=is_module):
        traced = _ARRAYS if is_module(part) else (*_ARRAYS, *_NUMBERS)
        leaves += [leaf if isinstance(leaf, traced) else _Constant.of(leaf) for leaf in jax.tree.leaves(part)]
    return leaves


@partial(jax.jit, static_argnums=0)
def _replaced(act: Act, memory: Memory, seen: PyTree, key: Array) -> Own:
    before = memory.with_own(memory.first)
    whole, _ = act(jax.tree.unflatten(memory.structure, before), seen, key)
    after, structure = jax.tree.flatten(whole)
    if structure != memory.structure:
        raise InputError("a policy's act must return a memory of the same structure as the one it was given")
    replaced = {place: new for place, (old, new) in enumerate(zip(before, after, strict=True)) if new is not old}
    if not all(isinstance(leaf, (*_ARRAYS, *_NUMBERS)) for leaf in replaced.values()):
        raise InputError("act may change the arrays of its memory, but must hand back its functions and text untouched")
    return replaced


def _is_like(leaf: Array | None, shape: jax.ShapeDtypeStruct) -> bool:
    """A plain number that `act` returns takes the type of the array whose place it takes, if it is of that kind."""
    if leaf is None or leaf.shape != shape.shape:
        return False
    return leaf.dtype == shape.dtype or (shape.weak_type and jnp.result_type(leaf, shape) == leaf.dtype)


def _converted(value: Array, shape: jax.ShapeDtypeStruct) -> Array:
    """The first value of a leaf, in the type and the shape that `act` gives it."""
    given = jnp.asarray(value)
    converted = given if given.dtype == shape.dtype else given.astype(shape.dtype)
    return jnp.broadcast_to(jnp.asarray(converted, shape.dtype), shape.shape)


def _require_held(value: Array, first: Array) -> None:
    """A floating type may round a fraction. Any other change to a leaf's first value is refused."""
    if isinstance(first, jax.core.Tracer) or jnp.issubdtype(first.dtype, jax.dtypes.prng_key):
        return
    wanted, held = np.asarray(value).astype(complex), np.asarray(first).astype(complex)
    is_same = (wanted == held) | (np.isnan(wanted) & np.isnan(held))
    may_round = (wanted != np.round(wanted)) | (first.dtype.itemsize >= 4)
    is_rounded = jnp.issubdtype(first.dtype, jnp.inexact) & may_round & np.isfinite(held)
    if not (is_same | is_rounded).all():
        raise InputError(
            f"the memory starts with {value!r:.60} where act returns {first.dtype}, which cannot hold that; "
            "return the type that it starts with"
        )
