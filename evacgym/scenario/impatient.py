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
    """The chances of equations 5 and 6 in Luh et al. (2012). The paper gives no values; these are ours."""

    trust: Chance = 0.9  # that someone follows guidance
    familiar_trust: Chance = 1.0  # the same, where it points along the quickest way out
    impatience: Chance = 0.5  # that someone who follows wants to move in this second
    danger_impatience: Chance = 0.9  # the same, with the threat at either end of the edge or next to one

    def build(self, scenario: Scenario, size: Size) -> Impatience:
        from evacgym.sim.impatience import Impatience, terms_for
        from evacgym.sim.layout import pad

        graph = scenario.building.graph
        walk = graph.walk(scenario.crowd.speed)
        way_out = graph.seconds_out(walk)
        trust = np.where(way_out[graph.tail] == walk + way_out[graph.head], self.familiar_trust, self.trust)
        calm, alarmed = (pad(trust * each, size.arcs) for each in (self.impatience, self.danger_impatience))
        return Impatience(calm, alarmed, pad(np.arange(terms_for(max(size.people, int(scenario.people.sum()))))))
