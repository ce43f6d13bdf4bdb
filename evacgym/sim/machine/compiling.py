"""Options for XLA's compiler on a CPU."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def quick_compiling(once: bool = False) -> dict[str, bool | int]:
    """`compiler_options` for a long program of our own. One that runs only `once` would not repay any optimising."""
    if jax.default_backend() != "cpu":
        return {}
    return _older_emitters() | ({"xla_backend_optimization_level": 0} if once else {})


def quickly_compiled(
    static_argnames: str | None = None,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """`jax.jit` with those options. They are looked up at the first call, since that starts JAX."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @cache
        def compiled() -> Callable[Arguments, Result]:
            options = quick_compiling()
            return jax.jit(function, static_argnames=static_argnames, compiler_options=options)

        return wraps(function)(lambda *arguments, **keywords: compiled()(*arguments, **keywords))

    return decorate


@cache
def _older_emitters() -> dict[str, bool | int]:
    """They take half as long, and their code is as quick. A later XLA may not have them."""
    options: dict[str, bool | int] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(abs, compiler_options=options).lower(1).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options
