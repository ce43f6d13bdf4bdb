"""Whatever the environment shows, each agent gets the kind of observation that it takes."""

import gymnasium
import minari
import numpy as np
import pettingzoo
import pytest

import evacgym
from evacgym import as_policy
from evacgym.envs import as_agent
from tests.suite.test_one_agent import act_by_turns, by_hand, door

LONE = "evacgym/Evacuee-v0"


def from_compact(memory, seen, key):
    """The rule of `act_by_turns`."""
    return memory, door(seen["second"][0])


def from_local(memory, seen, key):
    share = seen["features"][0]
    return memory, door(evacgym.load_scenario("toy").horizon - (100 * share / (1 - share)).round().astype("int32"))


@pytest.mark.parametrize("kind", ["compact", pytest.param("local", marks=pytest.mark.slow)])
def test_an_oracle_scores_each_agent_on_its_own_kind(kind):
    oracles = [gymnasium.make(LONE, scenario="toy", observation=each).unwrapped.oracle() for each in ("graph", kind)]
    act = {"compact": from_compact, "local": from_local}[kind]
    returns = [
        oracles[0].evaluate(as_policy(act, env=LONE, observation=kind)),
        oracles[1].evaluate(as_policy(act, env=LONE)),
        oracles[1].evaluate(as_policy(act_by_turns, env=LONE, observation="graph")),
    ]
    assert returns == [oracles[0].evaluate(as_policy(act_by_turns, env=LONE))] * 3
    assert all(each.exact for each in returns)


@pytest.mark.slow
def test_the_oracle_and_the_planners_act_on_compact_observations_and_refuse_local_ones():
    graph, compact, local = (
        gymnasium.make(LONE, scenario="toy", observation=kind) for kind in ("graph", "compact", "local")
    )
    for agent_in in (lambda env: env.unwrapped.oracle().act, lambda env: as_agent("natural", env)):
        assert by_hand(compact, agent_in(compact), 0, 8) == by_hand(graph, agent_in(graph), 0, 8)
        with pytest.raises(evacgym.InputError, match="a local observation"):
            agent_in(local)(local.reset(seed=0)[0])
    weights = evacgym.load_agent()
    assert local.unwrapped.oracle().evaluate(weights) == graph.unwrapped.oracle().evaluate(weights)


@pytest.mark.slow
def test_a_function_may_answer_for_every_node_unless_it_sees_only_one():
    def doors(seen):
        return np.tile(np.arange(6) % 2, (len(seen["action_mask"]), 1))

    graph, compact, local = (
        gymnasium.make(LONE, scenario="toy", observation=kind).unwrapped.oracle()
        for kind in ("graph", "compact", "local")
    )
    assert compact.evaluate(doors, every_node=True) == graph.evaluate(doors, every_node=True)
    with pytest.raises(evacgym.InputError, match="one node only"):
        local.evaluate(doors, every_node=True)


@pytest.mark.slow
def test_a_planner_guides_the_wardens_from_compact_observations():
    env = pettingzoo.make("parallel", "evacgym/Wardens-v1", scenario="toy", observation="compact")
    agent, (seen, infos) = as_agent("natural", env), env.reset(seed=0)
    while env.agents:
        seen, *_, infos = env.step(agent(seen))
    wanted = evacgym.compare("toy", ["natural"], episodes=1, bound=False).outcomes["natural"]
    info = next(iter(infos.values()))
    assert [[info[name]] for name in ("casualties", "exposure")] == [wanted.casualties, wanted.exposure]


def test_a_crowds_agent_plays_in_a_comparison_from_compact_observations():
    graph = evacgym.load_scenario("toy").building.graph

    def act(memory, seen, key):
        return memory, seen["action_limit"] * (graph.action == door(seen["second"][0]))

    agents = {"compact": as_policy(act, observation="compact"), "graph": as_policy(act_by_turns)}
    played = evacgym.compare("toy", agents, episodes=6, bound=False).outcomes
    np.testing.assert_array_equal(played["compact"], played["graph"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "agent", ["oracle", "natural", "gnn-dqn", as_policy(from_compact, env=LONE, observation="compact")]
)
def test_a_data_set_holds_the_kind_that_was_asked_for_whatever_its_agent_takes(agent, tmp_path):
    def episodes(kind):
        folder = evacgym.dataset(LONE, agent, f"{kind}-v0", scenario="toy", episodes=3, out=tmp_path, observation=kind)
        return list(minari.MinariDataset(folder / "data"))

    for graph, compact, local in zip(*map(episodes, ("graph", "compact", "local")), strict=True):
        assert "nodes" in graph.observations and "place" in compact.observations and "features" in local.observations
        for other in (compact, local):
            np.testing.assert_array_equal(other.actions, graph.actions)
            np.testing.assert_array_equal(other.infos["q_values"], graph.infos["q_values"])
