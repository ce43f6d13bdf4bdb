"""Working inside whatever mesh of devices, and whatever trace, the user's script has set up."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

import jax
from jax.sharding import PartitionSpec, auto_axes, get_abstract_mesh, use_abstract_mesh

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def concretely(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Arrays that it makes have values, even inside `jit`, and belong to no mesh, so any code may close over them."""

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        call = functools.partial(function, *arguments, **keywords)
        with jax.core.eval_context():
            try:
                no_mesh = jax.set_mesh(None)
            except ValueError:  # a named axis, as of `shard_map`, cannot be left, but it holds only in this thread
                with ThreadPoolExecutor(1) as thread:
                    return thread.submit(call).result()
            with no_mesh:
                return call()

    return wrapped


def on_any_mesh(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """On a mesh's explicit axes, every look-up would have to name its sharding. This leaves those to the compiler.

    An axis that `vmap` adds to the results keeps its sharding, and the others are not split.
    """

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        leaves, structure = jax.tree.flatten((arguments, keywords))
        arrays = {place: leaf for place, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}
        mesh = get_abstract_mesh()
        if mesh.empty:
            meshes = (jax.typeof(array).sharding.mesh for array in arrays.values())
            mesh = next((each for each in meshes if each.explicit_axes), mesh)
        if not mesh.explicit_axes:
            return function(*arguments, **keywords)

        def call(arrays: dict[int, Any]) -> Result:
            arguments, keywords = jax.tree.unflatten(structure, (dict(enumerate(leaves)) | arrays).values())
            return function(*arguments, **keywords)

        with use_abstract_mesh(mesh):
            return auto_axes(call, axes=mesh.explicit_axes, out_sharding=PartitionSpec())(arrays)

    return wrapped
