import jax
import networkx as nx
import numpy as np
import pytest

import evacgym
from evacgym.rollout import crowd
from evacgym.rollout.bound import bound, dangers
from evacgym.rollout.resolve import resolve
from evacgym.scenario.world import make_world
from evacgym.sim.episode import seed_key
from evacgym.sim.threat.danger import unpack
from tests.reference import Reference
from tests.worlds import SMALL, building, random_scenario


def plain_bound(scenario, deadly, edge):
    rules, network, horizon = Reference(scenario), nx.DiGraph(), scenario.horizon
    network.add_node("saved")
    for node in scenario.building.nodes:
        network.add_edge("start", (node.id, 0), capacity=node.people)
        for t in range(horizon + 1):
            if node.kind == "exit" or t == horizon:
                network.add_edge((node.id, t), "saved")
            elif not deadly[t, node.id]:
                network.add_edge((node.id, t), (node.id, t + 1))
    for arc in range(2 * len(scenario.building.edges)):
        (here, there), time = rules.ends(arc), rules.walk(arc, scenario.crowd.speed)
        for t in range(horizon - time + 1):
            if not any(deadly[s, here] or edge[s] == arc // 2 for s in range(t, t + time)):
                network.add_edge((here, t), (there, t + time), capacity=rules.allowance(arc, t))
    return scenario.people.sum() - nx.maximum_flow_value(network, "start", "saved")


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_equals_a_plain_maximum_flow(seed):
    scenario = random_scenario(seed)
    world = make_world(scenario, SMALL)
    paths = jax.device_get(dangers(world, seed_key(0), np.arange(16, dtype=np.int32), scenario.horizon))
    expected = [plain_bound(scenario, unpack(paths.deadly[i], SMALL.nodes), paths.edge[i]) for i in range(3)]
    assert bound(scenario, world, 3, 0).tolist() == expected


class Restless:
    def start(self, scenario):
        return None

    @staticmethod
    def act(memory, view, key):
        return memory, jax.random.randint(key, (SMALL.arcs,), -4, 4)


def test_no_policy_beats_the_bound_in_any_episode_and_some_meet_it():
    met = 0
    for seed in range(25):
        scenario = random_scenario(seed)
        world = make_world(scenario, SMALL)
        casualties, fewest = (
            crowd.run(world, resolve(Restless), None, 32, seed).casualties,
            bound(scenario, world, 32, seed),
        )
        assert (casualties >= fewest).all()
        met += ((casualties == fewest) & (fewest > 0)).sum()
    assert met > 5


def test_the_bound_counts_those_whom_the_door_cannot_pass_in_time():
    # The threat enters room 1 at second 4. One a second can leave, and the walk takes a second.
    room = building("hre", [(0, 1, 4, 1), (1, 2, 1, 1)], people={1: 10})
    scenario = evacgym.load_scenario(room, {"threat": {"kind": "scripted", "route": [0, 1]}})
    result = evacgym.compare(scenario, ["nearest-exit"], episodes=1)
    assert result.bound.tolist() == [6] == result.outcomes["nearest-exit"].casualties.tolist()
