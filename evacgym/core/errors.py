"""The error that bad input raises, and the checks that several parts share."""

import difflib
import os
from collections.abc import Iterable
from importlib.util import find_spec

_EXTRAS = {
    "train": ("torch", "torch_geometric"),
    "data": ("minari", "h5py"),
    "gymnax": ("gymnax",),
    "jaxmarl": ("jaxmarl",),
}


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the place, and says how to mend it.

    It is a `ValueError`. The command line prints the message, and exits with 2.
    """


class UnknownArgument(InputError, TypeError):
    """Other libraries learn which arguments an environment takes by trying them, and look for Python's own error."""


def unknown(what: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is no known `what`, and suggest the nearest one that is."""
    names = [str(each) for each in known]
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if nearest and not str(name).isdigit():
        return f"unknown {what} {name!r}; did you mean {nearest[0]!r}?"
    if not names:
        return f"unknown {what} {name!r}; none is expected here"
    return f"unknown {what} {name!r}; use one of {', '.join(names[:16])}{', ...' if len(names) > 16 else ''}"


def require_memory(what: str, size: float, mend: str) -> None:
    """Refuse work that needs `size` bytes, if that is over the limit, before any of it is allocated."""
    if size > (limit := _limit("EVACGYM_MEMORY_GB", 4, "gigabytes")) * 1e9:
        raise InputError(
            f"{what} is too large: it needs about {size / 1e9:.3g} GB of memory, and the limit is {limit:g} GB; "
            f"{mend}, or raise EVACGYM_MEMORY_GB"
        )


def require_time(what: str, seconds: float, mend: str) -> None:
    """The same for work that shows no progress. `seconds` is estimated from sizes, so all machines refuse alike."""
    if seconds > (limit := _limit("EVACGYM_MINUTES", 2, "minutes")) * 60:
        raise InputError(
            f"{what} is too slow: it would take roughly {seconds / 60:,.0f} minutes, and the limit is {limit:g}; "
            f"{mend}, or raise EVACGYM_MINUTES"
        )


def _limit(variable: str, default: float, unit: str) -> float:
    try:
        return float(os.environ.get(variable, default))
    except ValueError:
        raise InputError(f"{variable} must be a number of {unit}, not {os.environ[variable]!r}") from None


def require_extra(name: str, what: str) -> None:
    if not all(map(find_spec, _EXTRAS[name])):
        raise InputError(f"{what} needs the {name} extra; install it with: pip install '.[{name}]' in evacgym's folder")
