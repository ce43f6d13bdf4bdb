import warnings

import numpy as np
import pettingzoo
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, render_test, seed_test
from pettingzoo.test.state_test import state_test

import evacgym
from tests.envs.test_gymnasium import LINE, TOY
from tests.worlds import building

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* no effect on evacgym")

IDS = WARDENS, EVACUEES = "evacgym/Wardens-v0", "evacgym/Evacuees-v0"
ARCS = "evacgym/Wardens-v1"


@pytest.mark.parametrize(("name", "own"), [*((name, {}) for name in IDS), (ARCS, {}), (ARCS, {"radius": 1})])
@pytest.mark.slow
def test_pettingzoos_own_tests_pass(name, own):
    if name == ARCS:  # the checker advises against any action of several parts, and so against its mask
        warnings.filterwarnings("ignore", "Action space for each agent probably|Action mask has more than 1 dim")

    def make(kind, **options):
        return pettingzoo.make(kind, name, scenario=TOY, **own, **options)

    api_test(make("aec"), num_cycles=100)
    parallel_api_test(make("parallel"), num_cycles=100)
    seed_test(lambda: make("aec"))
    parallel_seed_test(lambda: make("parallel"))
    state_test(make("aec"), make("parallel"))
    render_test(lambda **options: make("aec", **options))


def play(env, seed, choose):
    (observations, _), steps = env.reset(seed=seed), []
    while env.agents:
        observations, *results = env.step({agent: choose(observations[agent]) for agent in env.agents})
        steps.append(results)
    return steps


def last_edge(observation):
    if "action_limit" in observation:
        doors = np.bincount(observation["edge_index"][0])[observation["own"].argmax()]
        return observation["action_limit"] * (np.arange(len(observation["action_limit"])) == doors - 1)
    return int(observation["action_mask"].sum()) - 1


@pytest.mark.parametrize("name", [*IDS, ARCS])
def test_whole_episodes_follow_the_seed(name):
    env = pettingzoo.make("parallel", name, scenario=TOY)
    first, again, other = ([play(env, each, last_edge) for each in (seed, None, None)] for seed in (0, 0, 1))
    assert first == again != other and first[0] != first[1]


@pytest.mark.parametrize("name", [*IDS, ARCS])
@pytest.mark.parametrize(
    ("route", "choose", "reward", "seconds"),
    [([2], last_edge, 0, 2), ([2, 1], last_edge, -1, 2), ([2], lambda seen: 0 * last_edge(seen), 0, 4)],
)
def test_each_way_to_end_terminates(name, route, choose, reward, seconds):
    scenario = evacgym.load_scenario(LINE, {"horizon": 4, "threat": {"kind": "scripted", "route": route}})
    steps = play(pettingzoo.make("parallel", name, scenario=scenario), 0, choose)
    rewards, terminated, truncated, _ = steps[-1]
    assert len(steps) == seconds and set(rewards.values()) == {reward}
    assert all(terminated.values()) and not any(truncated.values())


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"behaviour": {"kind": "delayed", "delays": [1, 3], "weights": [0.5, 0.5], "per": "person"}},
        {"behaviour": {"kind": "nearest-exit", "follow": 0.5}, "blocking": {"alpha": 1.0, "blocked_flow": 1}},
    ],
)
@pytest.mark.slow
def test_people_who_do_as_their_wardens_would_say_meet_the_same_fate(settings):
    scenario = evacgym.load_scenario(TOY, {"crowd.per_node": 7} | settings)
    wardens, people = (pettingzoo.make("parallel", name, scenario=scenario) for name in IDS)
    for seed in range(4):
        totals = [[next(iter(step[3].values())) for step in play(env, seed, last_edge)] for env in (wardens, people)]
        assert totals[0] == totals[1]


def test_a_door_is_won_by_lot_and_each_walks_at_their_own_speed():
    room = evacgym.load_scenario(building("re", [(0, 1, 2, 1)], people={0: 2}), ["threat.kind=none"])
    env = pettingzoo.make("parallel", EVACUEES, scenario=room, speeds=[1, 0.4])
    out = set()
    for seed in range(12):
        steps = play(env, seed, last_edge)
        out.add(tuple(sum(agent in step[0] for step in steps) for agent in env.possible_agents))
    assert out == {(2, 6), (3, 5)} and env.unwrapped.scenario.crowd.speed == 1


def test_bad_calls_raise_clear_errors():
    env = pettingzoo.make("parallel", EVACUEES, scenario=TOY)
    with pytest.raises(ResetNeeded):
        env.step({})
    env.reset()
    for actions, message in [
        ({"person_0": 9}, "out of range"),
        ({"person_0": np.ones(2, int)}, "shape"),
        ({"bob": 0}, "agent"),
    ]:
        with pytest.raises(evacgym.InputError, match=message):
            env.step(actions)
    with pytest.raises(evacgym.InputError, match="each of the 4 people"):
        pettingzoo.make("parallel", EVACUEES, scenario=TOY, speeds=[1])
