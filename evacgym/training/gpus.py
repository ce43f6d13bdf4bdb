"""Which GPU a trainer's process takes, for torch and for JAX."""

import os
from contextlib import AbstractContextManager
from typing import Any

import jax


def rank_device(wanted: str | None, has_cuda: bool) -> str:
    """torch's device. Under torchrun, each process on a machine has the GPU of its own number."""
    wanted = wanted or ("cuda" if has_cuda else "cpu")
    return f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if wanted == "cuda" else wanted


def jax_beside(gpu: int | None) -> AbstractContextManager[Any]:
    """Put JAX on torch's GPU, with no more of its memory than it needs. Whatever the user has set is kept.

    The first two settings count only if JAX has not started yet.
    """
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    gpu = int(os.environ["LOCAL_RANK"]) if gpu is None and "LOCAL_RANK" in os.environ else gpu
    if gpu is not None and jax.config.read("jax_cuda_visible_devices") == "all":
        jax.config.update("jax_cuda_visible_devices", str(gpu))
    same = [each for each in jax.local_devices() if each.platform != "cpu" and each.local_hardware_id == gpu]
    return jax.default_device(same[0] if same else None)
