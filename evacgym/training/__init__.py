"""Training runs: their folders, logs and scores."""

from pathlib import Path

from evacgym.core.files import StrPath
from evacgym.core.overrides import Overrides


def train(config: StrPath = "evacuee", overrides: Overrides = (), *, progress: bool = False) -> Path | list[Path]:
    """Train an agent, or go on with a run that was stopped.

    Args:
        config: A YAML file of settings, or a bundled one. `mlp-ppo` is the plain PPO, and `ppo` and `ppo-crowd` are
            GNN-PPO. `evacuee`, `asters`, `guidance` and `guidance-v1` are the DQN.
        overrides: Settings to change, as strings such as `"steps=200000"` or as a mapping. They are the `RunSettings`,
            and the learner's own. Besides those, `task` names a task of either suite, which sets the environment and
            the scenarios, and `suite` may say which suite it is from.
        progress: Whether to show a progress bar.

    Returns:
        The run's folder. With `seeds` above 1, it is a list of the folders.
    """
    from evacgym.training.config import load_runs
    from evacgym.training.run import run

    folders = run(load_runs(config, overrides), progress)
    return folders if len(folders) > 1 else folders[0]
