"""An oracle or a bound answers only under the rules that it lists."""

from dataclasses import replace
from typing import NamedTuple

import pytest

import evacgym
from evacgym.analysis import compare
from evacgym.core import registry
from evacgym.envs import make_pure
from evacgym.envs.description import DESCRIPTIONS
from evacgym.scenario.settings import BlockingSettings
from evacgym.scenario.world import make_blocking, make_world
from evacgym.sim.episode import World
from evacgym.sim.rules import rules_of
from evacgym.sim.threat.scripts import Patrol

Smoky = NamedTuple("Smoky", [*((name, object) for name in World._fields), ("smoke", object)])


class Prowl(Patrol):
    pass


def with_smoke(world):
    return Smoky(*world, smoke=0.5)


def with_a_new_threat(world):
    threat = world.tracker.threat._replace(script=Prowl(3))
    return world._replace(tracker=world.tracker._replace(threat=threat))


def with_jams(world):
    return world._replace(blocking=make_blocking(BlockingSettings(alpha=3)))


@pytest.mark.parametrize(
    ("settings", "rules"),
    [
        ({"threat.kind": "none", "sightings.every": 5}, {"none", "timed sightings"}),
        ({"threat.kind": "fire", "sightings": {"cameras": [1]}}, {"fire", "cameras"}),
        ({"threat.kind": "patrol", "sightings": {"cameras": []}}, {"patrol", "one sighting"}),
        ({"threat.kind": "sweep", "sightings": {"every": 1, "cameras": [1]}}, {"sweep", "timed sightings"}),
        (
            {"threat.kind": "patrol", "sightings.every": 2, "blocking.alpha": 3, "behaviour.kind": "impatient"},
            {"patrol", "timed sightings", "blocking", "behaviour"},
        ),
    ],
)
def test_a_worlds_rules_are_read_from_the_world(settings, rules):
    assert rules_of(make_world(evacgym.load_scenario("toy", settings))) == rules


@pytest.mark.parametrize("name", ["Evacuee-v0", "Asters-v0"])
@pytest.mark.parametrize(
    ("change", "rule"), [(with_smoke, "smoke"), (with_a_new_threat, "Prowl"), (with_jams, "blocking")]
)
def test_an_oracle_refuses_a_rule_that_it_has_not_listed(name, change, rule):
    env = make_pure(name, "toy")
    with pytest.raises(evacgym.InputError, match=f"not known to be right under the rule '{rule}'"):
        replace(env, world=change(env.world)).oracle()


def test_the_bounds_refuse_a_rule_that_they_have_not_listed(monkeypatch):
    monkeypatch.setattr(compare, "make_world", lambda scenario: with_smoke(make_world(scenario)))
    with pytest.raises(evacgym.InputError, match="the hindsight bound is not known to be right under the rule 'smoke'"):
        evacgym.compare("toy", "shelter")
    scenario = evacgym.load_scenario("toy", {"threat.kind": "patrol"})
    assert compare.regret.why_not(scenario, rules_of(make_world(scenario))) is None
    assert "'smoke'" in compare.regret.why_not(scenario, rules_of(with_smoke(make_world(scenario))))


def test_every_environment_has_a_description():
    assert DESCRIPTIONS.keys() == registry.ENVIRONMENTS.keys()
