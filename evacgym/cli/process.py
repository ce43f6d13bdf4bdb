"""Settings for the whole process, which only the command line may make. Whatever the user has set is kept."""

import os

from evacgym.cli.cache import keep_compiled_code
from evacgym.core.forks import cores


def tune_process() -> None:
    """Use every core, and keep compiled code between runs. JAX reads these when it is first imported."""
    if "xla_force_host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(cores()))
    keep_compiled_code()
