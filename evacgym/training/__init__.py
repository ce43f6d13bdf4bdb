"""Training runs: their folders, logs and scores."""

from pathlib import Path

from evacgym.core.files import StrPath
from evacgym.core.overrides import Overrides


def train(config: StrPath = "evacuee", overrides: Overrides = (), *, progress: bool = False) -> Path | list[Path]:
    """Train an agent from a bundled config or a file, and give the run's folder. A run that was stopped goes on.

    With `seeds` above 1, it gives the folder of each.
    """
    from evacgym.training.config import load_runs
    from evacgym.training.run import run

    folders = run(load_runs(config, overrides), progress)
    return folders if len(folders) > 1 else folders[0]
