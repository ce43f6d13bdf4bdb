"""How much memory the devices have, and whether JAX may use the CPU."""

import os
from contextlib import suppress
from pathlib import Path

import jax

from evacgym.core.errors import InputError

_CONTAINERS_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def device_memory() -> float:
    """Bytes, over all of this machine's accelerators, or else of the machine itself. It is infinite if unknown."""
    limits = [(each.memory_stats() or {}).get("bytes_limit") for each in jax.local_devices() if each.platform != "cpu"]
    if limits:
        return sum(limit or float("inf") for limit in limits)
    return _host_memory()


def _host_memory() -> float:
    found = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINERS_LIMITS:
        with suppress(ValueError, OSError):
            found.append(int(Path(path).read_text()))
    return min(found)


def require_to_fit(what: str, size: float, mend: str, *, on_host: bool = False) -> None:
    """Refuse work that needs more bytes than there are. No setting can raise this limit."""
    holder, most = ("machine", _host_memory()) if on_host else ("device", device_memory())
    if size > most:
        raise InputError(
            f"{what} cannot fit: it needs about {size / 1e9:,.0f} GB of memory, and the {holder} has "
            f"{most / 1e9:.3g} GB; {mend}"
        )


def require_cpu(what: str) -> None:
    """Asking does not start JAX."""
    if (platforms := jax.config.values["jax_platforms"]) and "cpu" not in platforms.split(","):
        raise InputError(f"{what} needs JAX on the CPU too; set JAX_PLATFORMS={platforms},cpu")
