"""Which GPU a trainer's process takes, for torch and for JAX."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax

from evacgym.core.errors import InputError
from evacgym.core.notes import warn
from evacgym.sim.machine.capacity import require_cpu

_FOR_CUDA = "install the cuda extra"


def rank_device(wanted: str | None, has_cuda: bool) -> str:
    """torch's device. Under torchrun, each process on a machine has the GPU of its own number."""
    wanted = wanted or ("cuda" if has_cuda else "cpu")
    return f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if wanted == "cuda" else wanted


def jax_beside(gpu: int | None) -> AbstractContextManager[Any]:
    """Put JAX on torch's GPU, with no more of its memory than it needs. Whatever the user has set is kept.

    The first two settings count only if JAX has not started yet.
    """
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if jax.config.values["jax_default_device"] is not None:
        return nullcontext()
    gpu = int(os.environ["LOCAL_RANK"]) if gpu is None and "LOCAL_RANK" in os.environ else gpu
    if gpu is not None and jax.config.read("jax_cuda_visible_devices") == "all":
        jax.config.update("jax_cuda_visible_devices", str(gpu))
    return jax.default_device(_jaxs_gpu(gpu))


def _jaxs_gpu(number: int | None) -> jax.Device | None:
    same = (each for each in jax.local_devices() if each.platform != "cpu" and each.local_hardware_id == number)
    return next(same, None)


def shared_device(wanted: str | None, has_cuda: bool) -> str:
    """One that torch and JAX both have, since they share arrays. This starts JAX."""
    device = rank_device(wanted, has_cuda)
    kind, _, number = device.partition(":")
    if kind == "cuda" and has_cuda and number.isdigit():
        jax_beside(int(number))
        if _jaxs_gpu(int(number)) is None:
            if wanted:
                raise InputError(f"device: torch has {device}, and JAX does not; {_FOR_CUDA}, or set device=cpu")
            warn(f"torch has {device}, and JAX does not, so this run uses the CPU; for the GPU, {_FOR_CUDA}")
            device = "cpu"
    if device == "cpu":
        require_cpu("training on the CPU")
    return device
