"""Processes and their cores. JAX's threads do not survive a fork, and a child that uses them waits for good."""

import os
import sys
from pathlib import Path

from evacgym.core.errors import InputError

_inherited = False  # whether JAX had started in the process from which this one was forked


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def watch() -> None:
    """Take note of every fork from now on, and of one just past, which leaves a started JAX with no threads."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)
    if len(list(Path("/proc/self/task").glob("*"))) == 1:
        _note_fork()


def jax_is_running() -> bool:
    """In this very process. Asking neither imports nor starts it."""
    return _has_started() and not _inherited


def require_usable_jax() -> None:
    if _inherited:
        raise InputError(
            "this process was forked after JAX had started, and JAX would hang in it; start the workers with 'spawn', "
            "as in make_vec(..., vector_kwargs={'context': 'spawn'}) or multiprocessing.set_start_method('spawn'), or "
            "start them before anything is reset or computed"
        )


def _has_started() -> bool:
    # JAX has no public way to ask. Its own function for this takes a lock, which a fork may have left held.
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def _note_fork() -> None:
    global _inherited
    _inherited = _has_started()
