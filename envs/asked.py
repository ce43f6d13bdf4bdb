"""What the user asked of an environment, held against what it read when it was built."""

from typing import NamedTuple

from evacgym.core.reads import Reads
from evacgym.scenario.idle import given_settings, idle_settings, report
from evacgym.scenario.model import Key, Scenario

# By environment and section: what takes the place of the scenario's settings.
_INSTEAD = {
    "Evacuee-v0 threat": "its threat is set by the argument threat=, as in threat={'kind': 'random-walk'}",
    "Evacuee-v0 sightings": "its sightings are set by the argument sightings=, as in sightings={'every': 7}",
    "Evacuee-v0 crowd": "its agent walks at speed 1, and is alone unless the argument crowd= names a policy",
    "Evacuees-v0 crowd": "the argument speeds= takes its place",
}


class Asked(NamedTuple):
    env_id: str
    scenario: Scenario
    arguments: frozenset[Key]  # those that set a scenario's keys, as `threat={"dwell": 3}` does

    def report(self, as_run: Scenario, reads: Reads) -> None:
        """`policies` is for whoever plays in the environment, and only `Asters-v0` could be taken to read it."""
        name, idle = self.env_id.removeprefix("evacgym/"), {}
        given, running = given_settings(self.scenario), given_settings(as_run)
        for key, reason in idle_settings(self.scenario, reads).items():
            if key[0] != "policies":
                instead = _INSTEAD.get(f"{name} {key[0]}", "the environment has its own")
                idle[key] = reason if running.get(key) == given[key] else instead
            elif name == "Asters-v0" and key[1] == "asters":
                idle[key] = "that section is for the policy, and the environment's model is set by its arguments"
        idle |= {key: reason for key, reason in idle_settings(as_run, reads).items() if key in self.arguments}
        report(self.env_id, idle)
