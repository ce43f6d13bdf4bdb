"""A compact observation holds all that the graph does, and the episodes are the same under every kind."""

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pettingzoo
import pytest

import evacgym
from evacgym.envs import make_batch, make_pure
from evacgym.envs.make import prepare_each
from tests.worlds import random_scenario, slow

pytestmark = pytest.mark.filterwarnings("ignore:.*no effect")

ENVS, STEPS = 6, 40
FIRE = {"kind": "fire", "spread": 0.3}
SELDOM = {"sightings.every": 4}


def buildings(kind="patrol", **overrides):
    return [random_scenario(seed, kind, **overrides) for seed in (1, 2, 5)]


def standing_threats():
    return [random_scenario(seed, threat={"kind": "static", "nodes": [0, 2]}) for seed in (1, 2)]


def burning():
    return [random_scenario(seed, threat=FIRE, **SELDOM) for seed in (1, 2, 5)]


@jax.jit
def played(batch):
    """Timesteps under random actions, some of which are masked."""
    space = batch.action_space
    choices = int(np.max(getattr(space, "nvec", getattr(space, "n", 0))))

    def second(state, key):
        return batch.step(state, jax.random.randint(key, (batch.num_envs, *space.shape), 0, min(choices, 4)))

    return jax.lax.scan(second, batch.reset(0)[0], jax.random.split(jax.random.key(0), STEPS))[1]


def assert_same(ours, theirs):
    assert ours.keys() == theirs.keys()
    for name in theirs:
        assert np.asarray(ours[name]).dtype == np.asarray(theirs[name]).dtype, name
        np.testing.assert_array_equal(ours[name], theirs[name], name)


@pytest.mark.parametrize(
    ("env", "scenarios", "options"),
    [
        ("Evacuee-v0", buildings, {}),
        slow("Evacuee-v0", buildings, {"threat": FIRE, "sightings": {"every": 3}}),
        slow("Evacuee-v0", buildings, {"threat": "none"}),
        slow("Evacuee-v0", buildings, {"threat": "sweep"}),
        slow("Evacuee-v0", lambda: random_scenario(2), {"crowd": "nearest-exit"}),
        slow("Asters-v0", buildings, {}),
        slow("Guidance-v0", standing_threats, {}),
        slow("Guidance-v1", lambda: buildings("sweep", **SELDOM), {}),
        slow("Guidance-v1", burning, {}),
        slow("Wardens-v0", burning, {}),
        slow("Wardens-v1", buildings, {}),
        slow("Wardens-v1", burning, {"radius": 1}),
        slow("Evacuees-v0", burning, {}),
        slow("Evacuees-v0", lambda: buildings("random-walk"), {}),
    ],
)
def test_expand_gives_the_graph_and_every_kind_plays_the_same_episodes(env, scenarios, options):
    options = options if "crowd" in options else options | {"pad_to": ["toy"]}
    kinds = "graph", "compact", "local"
    batches = {kind: make_batch(env, ENVS, scenarios(), observation=kind, **options) for kind in kinds}
    graph, compact, local = (played(batches[kind]) for kind in kinds)

    assert_same(batches["compact"].expand(compact.observation), graph.observation)
    assert graph.reward.any() or options.get("threat") == "none"
    for other in (compact, local):
        assert_same(other.info, graph.info)
        np.testing.assert_array_equal(other.reward, graph.reward)
    np.testing.assert_array_equal(local.observation["action_mask"], graph.observation["action_mask"])
    assert all(jnp.issubdtype(values.dtype, jnp.integer) for values in compact.observation.values())
    for kind, timesteps in (("compact", compact), ("local", local)):
        space, rows = batches[kind].observation_space, jax.device_get(timesteps.observation)
        for index in np.ndindex(STEPS, ENVS):
            assert space.contains({name: values[index] for name, values in rows.items()})


def test_the_building_is_the_scenarios_place_in_the_list():
    batch = make_batch("Evacuee-v0", ENVS, buildings(), observation="compact", pad_to=["toy"])
    timesteps = played(batch)
    goes_on = ~timesteps.terminated
    np.testing.assert_array_equal(timesteps.observation["building"][goes_on], timesteps.info["scenario"][goes_on])
    assert batch.observation_space["building"] == gymnasium.spaces.Discrete(3)
    assert set(np.unique(timesteps.observation["building"])) == {0, 1, 2}


def test_a_place_is_a_node_or_a_row_and_a_column_of_walking():
    env = gymnasium.make("evacgym/Evacuee-v0", scenario="toy", observation="compact", threat="none")
    layout = jax.device_get(env.unwrapped.pure.world.layout)
    start = env.reset(seed=0)[0]["place"]
    arc, nodes, arcs = layout.arcs[start, 1], len(layout.kind), len(layout.tail)
    places = [env.step(1)[0]["place"] for _ in range(layout.walk[arc])]
    assert len(places) > 1
    assert places == [nodes + row * arcs + arc for row in reversed(range(layout.walk[arc] - 1))] + [layout.head[arc]]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), [("Wardens-v1", {"radius": 1}), ("Evacuees-v0", {})])
def test_one_agents_observation_expands_to_its_own_graph(name, options):
    scenario = random_scenario(2)
    graph, compact = (
        pettingzoo.make("parallel", f"evacgym/{name}", scenario=scenario, observation=kind, **options)
        for kind in ("graph", "compact")
    )
    (wanted, _), (seen, _) = graph.reset(seed=1), compact.reset(seed=1)
    for _ in range(4):
        for agent in seen:
            assert_same(compact.pure.expand(seen[agent]), wanted[agent])
        actions = {agent: np.ones(graph.action_space(agent).shape, int) for agent in graph.agents}
        wanted, seen = graph.step(actions)[0], compact.step(actions)[0]


@pytest.mark.slow
def test_a_vector_environment_expands_its_observations_and_compiles_without_complaint(capfd):
    graph, compact = (
        gymnasium.make_vec("evacgym/Evacuee-v0", 3, scenario=buildings(), observation=kind)
        for kind in ("graph", "compact")
    )
    assert_same(compact.pure.expand(compact.reset(seed=1)[0]), graph.reset(seed=1)[0])
    batch = make_batch("Evacuee-v0", 4, "toy")
    batch.reseed(batch.reset(0)[0], 1)
    assert capfd.readouterr().err == ""


def test_counts_too_large_for_16_bits_are_kept_whole():
    rooms = [{"id": "r", "kind": "room", "people": 40_000}, {"id": "e", "kind": "exit"}]
    hall = evacgym.Building(nodes=rooms, edges=[{"source": "r", "target": "e", "time": 2, "flow": 3}])
    scenario = evacgym.load_scenario(hall, {"threat.kind": "none"})
    assert prepare_each("Guidance-v1", scenario, {})[0].size.people == 40_000
    _, timestep = make_batch("Guidance-v1", 1, scenario, observation="compact").reset(0)
    assert timestep.observation["standing"].tolist() == [[40_000, 0]]


def test_what_cannot_be_expanded_is_refused():
    with pytest.raises(evacgym.InputError, match="did you mean 'compact'"):
        make_pure("Evacuee-v0", "toy", observation="compakt")
    with pytest.raises(evacgym.InputError, match="observation='compact'"):
        make_pure("Evacuee-v0", "toy").expand({})
    env = make_pure("Guidance-v0", "toy", observation="compact")
    seen = env.observation_space.sample()
    with pytest.raises(evacgym.InputError, match="has no 'threat'"):
        env.expand({name: values for name, values in seen.items() if name != "threat"})
    with pytest.raises(evacgym.InputError, match="standing must be of shape"):
        env.expand(seen | {"standing": seen["standing"][1:]})
    with pytest.raises(evacgym.InputError, match="building is 1, and must be from 0 to 0"):
        env.expand(seen | {"building": 1})
    with pytest.raises(evacgym.InputError, match="not a tuple"):
        env.expand((seen, {}))
    halved = make_pure("Guidance-v0", "toy", observation="compact", features=lambda seen: {"age": seen["age"] // 2})
    with pytest.raises(evacgym.InputError, match="'age', which they replace"):
        halved.expand(seen)
    with pytest.raises(evacgym.InputError, match="reads graph observations"):
        evacgym.load_agent()(seen)
