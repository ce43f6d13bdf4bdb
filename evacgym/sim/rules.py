"""The rules that are in force in a world, held against those for which an oracle or a bound is right."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from evacgym.core.errors import InputError
from evacgym.sim.episode import World
from evacgym.sim.threat.fire import Fire
from evacgym.sim.threat.kinds import MovingThreat, Still, Threat
from evacgym.sim.threat.scripts import Patrol, RandomWalk, Scripted, Sweep
from evacgym.sim.threat.tracker import Tracker

TIMED, CAMERAS, ONE_SIGHTING = "timed sightings", "cameras", "one sighting"
DELAY = "delay"
SIGHTINGS = frozenset({TIMED, CAMERAS, ONE_SIGHTING, DELAY})

_ALWAYS = {"layout", "tracker", "crowd", "horizon", "threat", "every", "covered"}  # the fields of every world
_THREATS = {RandomWalk: "random-walk", Patrol: "patrol", Sweep: "sweep", Scripted: "scripted", Fire: "fire"}


class Supported(NamedTuple):
    """Any rule that is not listed is refused, so a new one gets no wrong answer that is called exact."""

    answer: str
    rules: frozenset[str]
    reasons: Mapping[str, str] = {}  # why some of the others are not listed, with the weightiest first

    def why_not(self, rules: Iterable[str]) -> str | None:
        others = sorted(set(rules) - self.rules)
        reasons = [reason for rule, reason in self.reasons.items() if rule in others]
        reasons += [f"{self.answer} is not known to be right under the rule {rule!r}" for rule in others]
        return reasons[0] if reasons else None

    def require(self, rules: Iterable[str]) -> None:
        if reason := self.why_not(rules):
            raise InputError(reason)


def rules_of(world: World) -> set[str]:
    """The kind of threat, the kinds of sighting, and the name of any other field of the world that is in use."""
    fields = world._asdict() | world.tracker._asdict()
    in_use = {name for name, value in fields.items() if value is not None} - _ALWAYS
    return {_threat(world.tracker.threat), *_sightings(world.tracker), *in_use}


def _threat(threat: Threat) -> str:
    if type(threat) is Still:
        return "none" if threat.nodes is None else "static"
    kind = type(threat.script) if type(threat) is MovingThreat else type(threat)
    return _THREATS.get(kind, kind.__name__)


def _sightings(tracker: Tracker) -> set[str]:
    every, has_cameras = np.asarray(tracker.every), np.asarray(tracker.covered).any()
    if (every == 1).all():  # cameras then tell nothing more
        return {TIMED}
    if every.all():
        return {TIMED, CAMERAS} if has_cameras else {TIMED}
    return {CAMERAS} if has_cameras else {ONE_SIGHTING}
