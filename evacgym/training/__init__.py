"""Training runs: their folders, logs and scores."""

from pathlib import Path

from evacgym.agents.dqn.settings import load_settings
from evacgym.core.errors import require_training_extra
from evacgym.core.files import StrPath
from evacgym.core.overrides import Overrides


def train(config: StrPath = "evacuee", overrides: Overrides = (), *, progress: bool = False) -> Path:
    """Train an agent from a bundled config or a file, and give the run's folder. A run that was stopped goes on."""
    settings = load_settings(config, overrides)
    require_training_extra("training")
    from evacgym.training.run import run

    return run(settings, progress)
