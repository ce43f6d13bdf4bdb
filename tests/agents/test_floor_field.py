import jax
import numpy as np
import pytest

import evacgym
from evacgym.agents.floor_field import FloorField
from evacgym.scenario.world import make_world
from evacgym.sim import episode
from tests.worlds import building

# Room 0 is one edge from exit 3 by hall 1, and three by halls 2 and 4.
FORK = building(
    "rhhehe",
    [(0, 1, 1, 50), (0, 2, 1, 50), (1, 3, 1, 50), (2, 4, 1, 50), (4, 5, 1, 50)],
    people={0: 7},
    capacity={1: 7},
)


def first_requests(scenario, policy, trail=None, standing=None):
    """Requests on each arc at second 0, for 4,000 keys, and the trail after them."""
    view = episode.observe(episode.reset(make_world(scenario), jax.random.key(0)))
    fields = policy.start(scenario)
    fields = fields if trail is None else fields._replace(trail=np.float32(trail))
    view = view if standing is None else view._replace(standing=np.int32(standing))
    after, requests = ACT(fields, view, jax.random.split(jax.random.key(1), 4000))
    return np.asarray(requests), np.asarray(after.trail)


ACT = jax.jit(jax.vmap(FloorField.act, (None, None, 0)))
DRILL = evacgym.load_scenario(FORK, ["threat.kind=none"])


def test_people_divide_among_moves_as_the_formula_says():
    trail = np.array([0.1, 0, 0.4, 0, 0, 0])
    requests, after = first_requests(DRILL, FloorField(strength=0.8, beta=2, decay=0.25), trail)
    weights = np.exp(0.8 * (-np.array([2, 1, 2]) + 2 * trail[:3]))
    assert requests[:, [0, 2]].mean(axis=0) == pytest.approx(7 * weights[1:] / weights.sum(), abs=0.03)
    assert requests.min() == 0 and requests.sum(axis=1).max() <= 7
    assert after[0] == pytest.approx(0.25 * (trail + np.eye(6)[0]))


def test_nobody_asks_for_a_full_node():
    requests, _ = first_requests(DRILL, FloorField(), standing=[7, 7, 0, 0, 0, 0])
    assert requests[:, 0].max() == 0 and requests[:, 2].max() > 0


@pytest.mark.parametrize("threat", [{"kind": "static", "nodes": [1]}, {"kind": "scripted", "route": [1]}])
def test_the_crowd_goes_round_a_threat_that_nearest_exit_walks_into(threat):
    scenario = evacgym.load_scenario(FORK, {"threat": threat | {"reach": 0}, "policies.floor-field.fear": 30})
    outcomes = evacgym.compare(scenario, ["floor-field"], episodes=8, bound=False).outcomes["floor-field"]
    assert outcomes.escaped.tolist() == [7] * 8
    assert FORK.graph.towards(FORK.graph.exit_time, FORK.graph.walk())[0] == 1


def test_where_the_threat_holds_several_nodes_people_heed_the_nearest():
    scenario = evacgym.load_scenario(FORK, {"threat": {"kind": "patrol", "reach": 0}})
    view = episode.observe(episode.reset(make_world(DRILL), jax.random.key(0)))
    view = view._replace(sighting=view.sighting._replace(node=np.int32(4), nodes=np.isin(np.arange(6), [1, 4])))
    _, requests = jax.jit(FloorField.act)(FloorField(strength=20).start(scenario), view, jax.random.key(0))
    assert requests[2] == 7
