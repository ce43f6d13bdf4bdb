"""The settings of the behaviour `impatient`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from evacgym.core.schema import Watched
from evacgym.scenario.settings import Chance

if TYPE_CHECKING:
    from evacgym.scenario.model import Scenario
    from evacgym.sim.impatience import Impatience
    from evacgym.sim.layout import Size


class Impatient(Watched):
    """The behaviour `impatient`, from equations 5 and 6 of Luh et al. (2012). The defaults are ours.

    Attributes:
        trust: The chance that someone follows guidance in a second.
        familiar_trust: The same, where the guidance points along a quickest way out.
        impatience: The chance that someone who follows wants to move in this second.
        danger_impatience: The same, with the threat at either end of the edge or next to one. People sense the real
            threat, and not its last sighting.
    """

    trust: Chance = 0.9
    familiar_trust: Chance = 1.0
    impatience: Chance = 0.5
    danger_impatience: Chance = 0.9

    def build(self, scenario: Scenario, size: Size) -> Impatience:
        from evacgym.sim.impatience import Impatience, terms_for
        from evacgym.sim.layout import pad

        graph = scenario.building.graph
        walk = graph.walk(scenario.crowd.speed)
        way_out = graph.seconds_out(walk)
        trust = np.where(way_out[graph.tail] == walk + way_out[graph.head], self.familiar_trust, self.trust)
        calm, alarmed = (pad(trust * each, size.arcs) for each in (self.impatience, self.danger_impatience))
        return Impatience(calm, alarmed, pad(np.arange(terms_for(max(size.people, int(scenario.people.sum()))))))
