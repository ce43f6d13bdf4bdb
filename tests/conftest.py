import gc
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings


def quick_flags():
    """Most of a test's time is compilation, and these buildings are too small to repay an optimiser.

    XLA aborts on a flag that it has dropped, so another process tries them first.
    """
    flags = ["--xla_backend_optimization_level=0", "--xla_cpu_use_fusion_emitters=false"]
    probe = sys.executable, "-c", "import jax; jax.jit(abs)(1)"
    while (
        flags and subprocess.run(probe, env=os.environ | {"XLA_FLAGS": " ".join(flags)}, capture_output=True).returncode
    ):
        flags.pop()
    return " ".join(flags)


if "XLA_FLAGS" not in os.environ:  # workers inherit it
    os.environ["XLA_FLAGS"] = quick_flags()
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")
COMPILED = tempfile.TemporaryDirectory()  # many tests compile the same program; each worker has its own cache
os.environ.update(JAX_COMPILATION_CACHE_DIR=COMPILED.name, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
gc.set_threshold(50_000, 20, 20)  # tracing makes many objects, and few of them are garbage

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="module", autouse=True)
def _few_compiled_programs():
    """Each takes some of the 65,530 memory maps that Linux allows a process, and XLA crashes when they run out."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        sys.modules["jax"].clear_caches()
        gc.collect()


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process, and give its exit code, standard output and standard error."""
    from evacgym import cli

    monkeypatch.setattr(cli, "tune_process", lambda: None)

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            cli.main([str(each) for each in arguments])
        return ending.value.code, *capsys.readouterr()

    return run
