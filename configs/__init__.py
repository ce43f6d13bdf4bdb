"""Bundled scenarios, training runs and studies, and the suite's reference values."""

from pathlib import Path

from evacgym.core.bundle import Bundle

SCENARIOS = Bundle("scenario", Path(__file__).parent / "scenarios")
STUDIES = Bundle("study", Path(__file__).parent / "studies")
TRAINING = Bundle("training config", Path(__file__).parent / "training")
REFERENCES = Path(__file__).parent / "references.yaml"  # the ends of the suite's scales
