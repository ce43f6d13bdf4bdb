import gymnasium
import jax
import numpy as np
import pettingzoo
import pytest

import evacgym
from evacgym.envs import NODE_FEATURES, as_agent, make_batch, make_pure
from evacgym.sim.episode import seed_key
from tests.reference import distance
from tests.worlds import building, random_scenario

TOTALS = "casualties", "escaped", "inside", "exposure"
# Two rooms and a hall, with slow doors, loops and little room, so that policies must meter and split.
TIGHT = building(
    "rrhhhee",
    [
        (0, 2, 1, 1.5),
        (0, 3, 2, 0.7),
        (1, 2, 1, 2),
        (1, 4, 2, 1),
        (2, 3, 1, 1),
        (2, 4, 2, 0.5),
        (3, 5, 2, 1),
        (4, 6, 1, 2),
    ],
    sight=[[2, 3]],
    people={0: 9, 1: 8, 2: 3},
    capacity={2: 4, 3: 3},
)
PLAIN = evacgym.load_scenario(TIGHT, {"horizon": 25, "threat": {"kind": "patrol", "reach": 0}, "sightings.every": 3})
JAMMED = evacgym.load_scenario(
    PLAIN, {"blocking.alpha": 2, "blocking.blocked_flow": 0.3, "behaviour.kind": "impatient", "threat.kind": "fire"}
)
LATE = evacgym.load_scenario(PLAIN, {"behaviour": {"kind": "delayed", "per": "person"}})


def scored(scenario, policy):
    outcomes = evacgym.compare(scenario, {"it": policy}, episodes=4, seed=5, bound=False).outcomes["it"]
    return np.transpose(outcomes).tolist()


def played(env, agent):
    rows = []
    for seed in (5, None, None, None):
        (observation, info), over, seconds = env.reset(seed=seed), False, 0
        while not over:
            action = agent(observation)
            assert observation["action_mask"][np.arange(len(action)), action].all()
            observation, _, over, _, info = env.step(action)
            seconds += 1
        rows.append([*(info[name] for name in TOTALS), seconds])
    return rows


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        *((PLAIN, policy) for policy in evacgym.catalogue()["policies"]),
        *((JAMMED, policy) for policy in ("nearest-exit", "floor-field", "lagrangian")),
        *((LATE, policy) for policy in ("floor-field", "lp")),
    ],
    ids=lambda each: each if isinstance(each, str) else each.behaviour.kind,
)
@pytest.mark.slow
def test_every_policy_plays_as_it_does_in_compare_and_within_the_mask(scenario, policy):
    env = gymnasium.make("evacgym/Guidance-v1", scenario=scenario)
    assert played(env, as_agent(policy, env)) == scored(scenario, policy)


@pytest.mark.parametrize("policy", ["lookout", "floor-field"])
@pytest.mark.slow
def test_padding_changes_nothing_and_wardens_play_the_same(policy):
    expected, larger = scored(PLAIN, policy), evacgym.load_scenario("acyclic-school", ["crowd.speed=0.5"])
    env = gymnasium.make("evacgym/Guidance-v1", scenario=PLAIN, pad_to=larger)
    assert played(env, as_agent(policy, env)) == expected
    wardens = pettingzoo.make("parallel", "evacgym/Wardens-v1", scenario=PLAIN)
    agent = as_agent(policy, wardens)
    for seed, row in zip((5, None, None, None), expected, strict=True):
        observations, infos = wardens.reset(seed=seed)
        while wardens.agents:
            observations, *_, infos = wardens.step(agent(observations))
        assert [infos["warden_0"][name] for name in TOTALS] == row[:4]


@pytest.mark.slow
def test_the_shipped_agent_gives_the_actions_of_either_version():
    agent, env = evacgym.load_agent(), gymnasium.make("evacgym/Guidance-v0")
    old = env.reset(seed=0)[0]
    new = gymnasium.make("evacgym/Guidance-v1").reset(seed=0)[0]
    expected = new["action_limit"] * (agent(old)[old["edge_index"][0]] == old["edge_action"])
    assert agent(new).tolist() == expected.tolist() and expected.any()
    wardens = pettingzoo.make("parallel", "evacgym/Wardens-v1").reset(seed=0)[0]
    arcs = env.unwrapped.scenario.building.graph.arcs[:, 1:]
    for seen in wardens.values():
        own = arcs[seen["own"].argmax()]
        assert agent(seen).tolist() == np.where(own >= 0, expected[own], 0).tolist()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_mask_rules_out_more_than_the_door_allows_or_the_node_holds(seed):
    scenario = random_scenario(seed)
    env, graph = gymnasium.make("evacgym/Guidance-v1", scenario=scenario), scenario.building.graph
    assert set(env.action_space.nvec) == {np.ceil(graph.flow.max() / 1000) + 1}
    observation, over, second = env.reset(seed=seed)[0], False, 0
    while not over:
        there = observation["nodes"][graph.tail, NODE_FEATURES.index("people")]
        most = np.minimum(there, (second + 1) * graph.flow // 1000 - second * graph.flow // 1000)
        assert (observation["action_mask"] == (np.arange(env.action_space.nvec[0]) <= most[:, None])).all()
        action = env.action_space.sample(observation["action_mask"])
        assert (observation["action_limit"] == most).all() and (action <= most).all()
        (observation, _, over, *_), second = env.step(action), second + 1


@pytest.mark.slow
def test_a_warden_sees_people_within_its_radius_and_nothing_of_those_beyond():
    env, whole = make_pure("Wardens-v1", PLAIN, radius=1), make_pure("Wardens-v1", PLAIN)
    state, _ = env.reset(seed_key(0))
    state, timestep = jax.jit(env.step)(state, np.ones(env.action_space.shape, int))
    crowd, tail, people = state.episode.crowd, TIGHT.graph.tail, NODE_FEATURES.index("people")
    for warden in range(5):
        near = np.array([distance(TIGHT, warden, node, None) <= 1 for node in range(7)])
        seen = {key: timestep.observation[key][warden] for key in ("nodes", "edges", "globals", "walking")}
        assert (seen["nodes"][:, people] == crowd.standing[:, 0] * near).all()
        alone = crowd._replace(standing=crowd.standing * near[:, None], walking=crowd.walking * near[tail, None])
        expected = jax.jit(whole.observe)(state._replace(episode=state.episode._replace(crowd=alone)))
        for key, values in seen.items():
            np.testing.assert_allclose(values, expected[key], rtol=1e-6)
    assert crowd.walking.any() and len(np.unique(timestep.observation["globals"][:5, -1])) > 2
    with pytest.raises(evacgym.InputError, match="radius"):
        as_agent("natural", pettingzoo.make("parallel", "evacgym/Wardens-v1", scenario=PLAIN, radius=1))


@pytest.mark.slow
def test_sb3_trains_with_the_mask_and_torchrl_rolls_the_wardens_out():
    from sb3_contrib import MaskablePPO
    from torchrl.envs import PettingZooWrapper

    env = gymnasium.make("evacgym/Guidance-v1", scenario=PLAIN, features=evacgym.envs.scale_observation)
    model = MaskablePPO("MultiInputPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)
    observation, _ = env.reset(seed=0)
    action, _ = model.predict(observation, action_masks=env.unwrapped.action_masks())
    assert (action <= observation["action_limit"]).all()

    wardens = pettingzoo.make("parallel", "evacgym/Wardens-v1", scenario=PLAIN, radius=2)
    steps = PettingZooWrapper(wardens, seed=0).rollout(max_steps=30)
    assert steps["next", "done"][-1].all() and steps["warden", "action_mask"].shape[1:] == (5, 4, 3)


def test_a_feature_made_of_what_a_warden_sees_goes_to_that_warden_alone():
    people = evacgym.envs.NODE_FEATURES.index("people")

    def features(seen):
        return {"people": seen["nodes"][:, people], "first": seen["edge_index"][0, :6]}

    env = pettingzoo.make("parallel", "evacgym/Wardens-v1", scenario="toy", radius=0, features=features)
    observations, _ = env.reset(seed=0)
    for agent, seen in observations.items():
        assert seen in env.observation_space(agent) and seen["first"].shape == (6,)
        np.testing.assert_array_equal(seen["people"], seen["nodes"][:, people])
    assert {seen["people"].sum() for seen in observations.values()} == {0, 10}


@pytest.mark.parametrize("scenario", [PLAIN, JAMMED], ids=["plain", "jammed"])
@pytest.mark.slow
def test_the_casualties_by_node_add_up_and_are_of_people_who_were_there(scenario):
    batch = make_batch("Guidance-v1", 32, scenario, casualties_by_node=True, hindsight=True)
    (state, before), rng, total = batch.reset(0), np.random.default_rng(0), 0
    for _ in range(25):
        seen = jax.device_get(before.observation)
        state, before = batch.step(state, rng.integers(seen["action_limit"] + 1, dtype=np.int32))
        fallen, deadly = (np.asarray(before.info[name]) for name in ("casualties_by_node", "deadly"))
        there = seen["nodes"][..., NODE_FEATURES.index("people")].copy()
        np.add.at(there, (slice(None), seen["edge_index"][0, 0]), seen["walking"].sum(axis=1))
        np.testing.assert_allclose(fallen.sum(axis=1), -20 * before.reward, atol=1e-4)
        assert (fallen[deadly] == there[deadly]).all() and (fallen <= there).all()
        total += fallen.sum()
    assert total > 32
