"""Every name that comes with the library."""

from typing import get_args

from evacgym.configs import SCENARIOS, STUDIES, TRAINING
from evacgym.core import registry
from evacgym.scenario.settings import ThreatKind


def catalogue() -> dict[str, list[str]]:
    """List the bundled and registered names, as `evacgym list` does.

    Returns:
        A list of names under each of `scenarios`, `studies`, `training`, `environments`, `policies`, `threats` and
        `behaviours`.
    """
    return {
        "scenarios": SCENARIOS.names(),
        "studies": STUDIES.names(),
        "training": TRAINING.names(),
        "environments": list(registry.ENVIRONMENTS),
        "policies": list(registry.POLICIES),
        "threats": list(get_args(ThreatKind)),
        "behaviours": ["comply", *registry.BEHAVIOURS],
    }
