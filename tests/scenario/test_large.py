"""A large building does without whole tables. With the threshold lowered, small ones show that nothing else changes."""

from types import SimpleNamespace

import jax
import numpy as np
import pettingzoo
import pytest

import evacgym
from evacgym.building import graph as graph_module
from evacgym.envs import make_batch, make_pure
from evacgym.rollout.crowd import crowd_rollout, is_certain
from evacgym.rollout.resolve import resolve
from evacgym.scenario.world import make_world

STATIC = {"threat.kind": "static", "threat.nodes": [3, 14, 30]}
THREATS = {
    "patrol": {"threat.kind": "patrol", "sightings.every": 3, "crowd.speed": 0.7},
    "static": STATIC,
    "fire": {"threat.kind": "fire", "threat.spread": 0.2, "sightings.every": 2},
    "none": {"threat.kind": "none"},
}


@pytest.fixture
def as_large(monkeypatch):
    return lambda: monkeypatch.setattr(graph_module, "_LARGE", 0)


def school(settings):
    return evacgym.load_scenario("cyclic-school", {"horizon": 30, **settings})


def table_bytes(tree):
    return max(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(tree))


@pytest.mark.parametrize("threat", THREATS)
@pytest.mark.slow
def test_every_episode_and_bound_is_the_same_without_whole_tables(threat, as_large):
    scenario, policies = school(THREATS[threat]), ["natural"] + ["asters"] * (threat == "static")
    whole = evacgym.compare(scenario, policies, episodes=4)
    as_large()
    spare = evacgym.compare(scenario, policies, episodes=4)
    np.testing.assert_array_equal(spare.bound, whole.bound)
    for name in policies:
        np.testing.assert_array_equal(spare.outcomes[name], whole.outcomes[name])
        assert table_bytes(resolve(name, scenario).start(scenario).table) < scenario.building.graph.nodes**2


@pytest.mark.slow
def test_observations_are_the_same_in_a_batch_of_several_buildings(as_large):
    scenarios = [evacgym.load_scenario(name, THREATS["patrol"]) for name in ("toy", "cyclic-school")]

    def seen():
        batch = make_batch("Guidance-v1", 6, scenarios)

        def second(state, _):
            state, step = batch.step(state, np.zeros((6, batch_arcs), np.int32))
            return state, step.observation["nodes"]

        state, first = batch.reset(jax.random.key(0))
        batch_arcs = first.observation["edges"].shape[1]
        return np.asarray(jax.lax.scan(second, state, length=12)[1])

    whole = seen()
    as_large()
    np.testing.assert_array_equal(seen(), whole)
    assert len(np.unique(whole[0, :, :, :4].sum(axis=(1, 2)))) == 2


@pytest.mark.parametrize("threat", ["static", "none"])
def test_a_threat_that_never_moves_is_observed_from_one_row(threat, as_large):
    def seen():
        env = make_pure("Guidance-v1", school(THREATS[threat]))
        return jax.jit(lambda key: env.observe(env.start(key))["nodes"])(jax.random.key(0)), env.geometry

    whole, _ = seen()
    as_large()
    spare, geometry = seen()
    np.testing.assert_array_equal(spare, whole)
    assert geometry.from_sighting.shape[0] == geometry.from_next_node.shape[0] == 1


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_source_is_that_of_a_whole_table(seed):
    graph = evacgym.generate_building(seed, nodes=40).graph
    sources = np.sort(np.random.default_rng(seed).choice(graph.nodes, 6, replace=False))
    table = graph.distances(sources, graph.walk())
    nearest, distance = graph.nearest(sources, graph.walk())
    np.testing.assert_array_equal(distance, table.min(axis=0))
    np.testing.assert_array_equal(nearest, np.where(np.isfinite(distance), sources[table.argmin(axis=0)], -1))


def plays_alike(scenario, policy):
    world, actor = make_world(scenario), resolve(policy, scenario)
    return is_certain(world, crowd_rollout(world, actor, actor.start(scenario)))


@pytest.mark.parametrize(
    ("policy", "settings", "certain"),
    [
        ("natural", STATIC, True),
        ("floor-field", STATIC, False),
        ("natural", {}, False),
        ("natural", STATIC | {"behaviour.kind": "impatient"}, False),
        ("natural", STATIC | {"blocking.alpha": 3}, False),
    ],
)
def test_one_episode_stands_for_all_only_where_nothing_is_drawn(policy, settings, certain):
    scenario = school(settings)
    assert plays_alike(scenario, policy) == certain


def test_a_policy_that_calls_python_may_draw_there():
    def act(memory, view, key):
        asked = view.walking[0]
        return memory, jax.jit(lambda: jax.pure_callback(np.random.default_rng(0).permutation, asked, asked))()

    assert not plays_alike(school(STATIC), SimpleNamespace(start=lambda scenario: None, act=act))


def test_the_wardens_of_a_large_building_are_refused_a_copy_each_of_its_observation():
    with pytest.raises(evacgym.InputError, match="too large"):
        pettingzoo.make("parallel", "evacgym/Wardens-v1", scenario="museum")


def test_a_bound_that_would_not_fit_is_refused_before_any_policy_runs():
    fire = evacgym.load_scenario("museum", {"threat.kind": "fire", "horizon": 600})
    with pytest.raises(evacgym.InputError, match="no-bound"):
        evacgym.compare(fire, ["c-casters"])


@pytest.mark.parametrize("policy", ["c-casters", "lp", "bb-ip", "bb-evac", "lookout", "lagrangian"])
def test_a_planner_that_cannot_run_in_the_museum_is_refused(policy):
    with pytest.raises(evacgym.InputError, match=r"too (slow|large)"):
        evacgym.compare("museum", [policy])


def test_slow_work_in_a_smaller_building_goes_on_with_a_warning(monkeypatch):
    monkeypatch.setenv("EVACGYM_MINUTES", "0")
    scenario = evacgym.load_scenario("toy")
    with pytest.warns(UserWarning, match="going on, though ASTERS's table of advice is too slow"):
        resolve("asters", scenario).start(scenario)


def test_a_run_that_would_not_fit_is_refused(tmp_path):
    with pytest.raises(evacgym.InputError, match=r"this run is too large.*lower envs"):
        evacgym.train("ppo-crowd", {"scenario": "museum", "variants": [{}], "out": str(tmp_path / "run")})
