"""Bundled scenarios, training runs and studies, and the suites' reference values."""

from pathlib import Path

from evacgym.core.bundle import Bundle

SCENARIOS = Bundle("scenario", Path(__file__).parent / "scenarios")
STUDIES = Bundle("study", Path(__file__).parent / "studies")
TRAINING = Bundle("training config", Path(__file__).parent / "training")
REFERENCES = Path(__file__).parent / "references.yaml"  # the ends of suite 1's scales
REFERENCES_2 = Path(__file__).parent / "references-2.yaml"  # the tops of suite 2's
