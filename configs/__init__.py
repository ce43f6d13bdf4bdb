"""Bundled scenarios, training runs and studies."""

from pathlib import Path

from evacgym.core.bundle import Bundle

SCENARIOS = Bundle("scenario", Path(__file__).parent / "scenarios")
STUDIES = Bundle("study", Path(__file__).parent / "studies")
TRAINING = Bundle("training config", Path(__file__).parent / "training")
