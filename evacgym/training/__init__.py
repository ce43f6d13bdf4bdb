"""Training runs: their folders, logs and scores."""

from pathlib import Path

from evacgym.core.files import StrPath
from evacgym.core.overrides import Overrides


def train(config: StrPath = "evacuee", overrides: Overrides = (), *, progress: bool = False) -> Path:
    """Train an agent from a bundled config or a file, and give the run's folder. A run that was stopped goes on."""
    from evacgym.training.config import load_settings
    from evacgym.training.run import run

    return run(load_settings(config, overrides), progress)
