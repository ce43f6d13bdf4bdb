"""A local observation is what the docs say of the graph, and a warden's small observations stop at its radius."""

import gymnasium
import jax
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test

import evacgym
from evacgym.envs import EDGE_FEATURES, GLOBAL_FEATURES, NODE_FEATURES, make_batch, make_pure
from evacgym.sim.episode import seed_key
from tests.envs.observations.test_compact import FIRE, buildings, burning, played
from tests.worlds import random_scenario, slow

pytestmark = pytest.mark.filterwarnings("ignore:.*no effect")

TIMES = "exit_time", "clear_exit_time", "threat_time", "approach_time", "deadly_time", "margin"


def squash(x, scale):
    return x / (abs(x) + scale)


def by_hand(graph, node, own_arc, speed, moves):
    """From one agent's graph observation, by the table in the docs."""
    clock = dict(zip(GLOBAL_FEATURES, graph["globals"], strict=True))
    nodes = [dict(zip(NODE_FEATURES, row, strict=True)) for row in graph["nodes"]]
    arcs = [dict(zip(EDGE_FEATURES, row, strict=True)) for row in graph["edges"]]
    tail, head = graph["edge_index"]

    def of_node(there, less):
        return [
            *(there["room"], there["exit"], squash(there["hardness"], 10), squash(there["capacity"], 20)),
            *(there["in_sight"], there["in_reach"], there["came_from"]),
            *(squash(there[name] - less.get(name, 0), 5) for name in TIMES),
        ]

    vector = [squash(clock["time_left"], 100), squash(clock["age"], 10), squash(clock["elapsed"], 3), clock["moving"]]
    vector += [squash(speed, 1), *of_node(nodes[node], {}), 0, 0, 0, 0, squash(nodes[node]["people"], 10), 0, 0]
    for move in range(1, moves):
        found = np.flatnonzero((tail == node) & (graph["edge_action"] == move))
        if not len(found):
            vector += [0] * 20
            continue
        out, back, there = arcs[found[0]], arcs[found[0] ^ 1], nodes[head[found[0]]]
        vector += [*of_node(there, nodes[node]), squash(out["time"], 5), squash(out["allowance"], 5)]
        vector += [back["threat"] - out["threat"], squash(own_arc[found[0]], 3)]
        vector += [squash(count, 10) for count in (there["people"], out["walking"], back["walking"])]
    return vector


@pytest.mark.parametrize(
    ("env", "scenarios", "options"),
    [
        slow("Evacuee-v0", buildings, {}),
        slow("Evacuee-v0", buildings, {"threat": FIRE, "sightings": {"every": 3}}),
        slow("Asters-v0", buildings, {}),
        slow("Guidance-v1", lambda: buildings("sweep", **{"sightings.every": 4}), {}),
        slow("Wardens-v1", burning, {"radius": 0}),
        slow("Evacuees-v0", burning, {}),
        slow("Evacuees-v0", lambda: "toy", {"speeds": np.linspace(0.3, 1.5, 20)}),
    ],
)
def test_each_agents_vector_is_its_part_of_the_graph(env, scenarios, options):
    batches = (
        make_batch(env, 6, scenarios(), observation=kind, pad_to=["toy"], **options) for kind in ("graph", "local")
    )
    graphs, local = (jax.device_get(played(batch).observation) for batch in batches)
    vectors = local["features"]
    for step, slot, *agent in list(np.ndindex(vectors.shape[:-1]))[::7]:
        graph = {name: values[step, slot] for name, values in graphs.items()}
        own_keys = ["own", "own_arc", "speed"] + ["nodes", "edges", "globals"] * ("radius" in options)
        graph |= {name: graph[name][*agent] for name in own_keys if name in graph}
        node = graph["own"].argmax() if "own" in graph else agent[0]
        own_arc, [speed] = graph.get("own_arc", 0 * graph["edge_action"]), graph.get("speed", [1])
        vector = vectors[step, slot, *agent]
        np.testing.assert_allclose(vector, by_hand(graph, node, own_arc, speed, (len(vector) - 5) // 20), atol=1e-6)


@pytest.mark.parametrize("kind", ["compact", "local"])
@pytest.mark.parametrize("radius", [0, 1])
def test_a_warden_is_told_nothing_of_the_people_beyond_its_radius(kind, radius):
    scenario = random_scenario(2)
    env = make_pure("Wardens-v1", scenario, observation=kind, radius=radius)
    state, graph, rng = jax.jit(type(env).start)(env, seed_key(0)), scenario.building.graph, np.random.default_rng(0)
    observe, crowd = jax.jit(type(env).observe), state.episode.crowd
    own_keys = {"compact": {"place", "action_limit", "standing", "walking"}, "local": {"features", "action_mask"}}[kind]

    def seen_by(warden, standing, walking):
        changed = state.episode._replace(crowd=crowd._replace(standing=standing, walking=walking))
        seen = observe(env, state._replace(episode=changed))
        return {name: (values[warden] if name in own_keys else values).tolist() for name, values in seen.items()}

    for warden in np.flatnonzero(~graph.is_exit):
        standing, walking = (rng.integers(3, size=each.shape, dtype=np.int32) for each in crowd[:2])
        far = graph.hops[warden] > radius
        before = seen_by(warden, standing, walking)
        assert seen_by(warden, standing + far[:, None], walking + far[graph.tail][:, None]) == before
        assert seen_by(warden, standing + ~far[:, None], walking) != before


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["compact", "local"])
@pytest.mark.parametrize("name", ["Evacuee-v0", "Asters-v0", "Guidance-v0", "Guidance-v1"])
def test_gymnasium_takes_it_and_the_vector_form_equals_the_synchronous_one(name, kind, recwarn):
    env = gymnasium.make(f"evacgym/{name}", scenario="toy", observation=kind)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    check_env(env.unwrapped, skip_render_check=True)
    assert [str(each.message) for each in recwarn if "obs" in str(each.message)] == []

    graph = gymnasium.make(f"evacgym/{name}", scenario="toy").unwrapped
    graph.reset(seed=3), env.reset(seed=3)
    np.testing.assert_array_equal(env.unwrapped.action_masks(), graph.action_masks())

    native, sync = (
        gymnasium.make_vec(env.spec.id, 2, mode, scenario="toy", observation=kind) for mode in (None, "sync")
    )
    assert native.observation_space == sync.observation_space
    pairs = [(native.reset(seed=0)[0], sync.reset(seed=0)[0])]
    for actions in [native.action_space.sample() for _ in range(20)]:
        pairs.append((native.step(actions)[0], sync.step(actions)[0]))
    for ours, theirs in pairs:
        for key in theirs:
            assert ours[key].dtype == theirs[key].dtype
            np.testing.assert_allclose(ours[key], theirs[key], atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # PettingZoo would rather have one array than a dictionary
@pytest.mark.parametrize("kind", ["compact", "local"])
@pytest.mark.parametrize(("name", "options"), [("Wardens-v0", {}), ("Wardens-v1", {"radius": 1}), ("Evacuees-v0", {})])
def test_pettingzoo_takes_it(name, options, kind):
    options = options | {"scenario": "toy", "observation": kind}
    parallel_api_test(pettingzoo.make("parallel", f"evacgym/{name}", **options), 20)
    api_test(pettingzoo.make("aec", f"evacgym/{name}", **options), 20)


@pytest.mark.slow
def test_the_ppo_of_stable_baselines_learns_from_it():
    from stable_baselines3 import PPO

    scenario = evacgym.load_scenario("toy", {"horizon": 30})
    env = gymnasium.make("evacgym/Evacuee-v0", scenario=scenario, observation="local")
    model = PPO(
        "MultiInputPolicy", env, n_steps=1024, batch_size=256, learning_rate=3e-3, gamma=1, ent_coef=0.01, seed=0
    )
    oracle = env.unwrapped.oracle()

    def exact_return():
        return oracle.evaluate(lambda seen: model.predict(seen, deterministic=True)[0])

    before, nearest_exit = (
        exact_return(),
        evacgym.envs.as_agent("nearest-exit", gymnasium.make(env.spec.id, scenario=scenario)),
    )
    model.learn(30_000)
    baseline = max(before, oracle.evaluate(nearest_exit))
    assert (exact_return() - baseline) / (oracle.value - baseline) > 0.5
