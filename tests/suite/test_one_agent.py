"""However an agent is handed over, and to whatever, it plays the same episodes."""

import shutil
from types import SimpleNamespace

import equinox as eqx
import gymnasium
import jax
import jax.numpy as jnp
import minari
import numpy as np
import pytest

import evacgym
from evacgym import as_policy
from evacgym.agents.baselines import NearestExit
from evacgym.agents.lookout import Lookout
from evacgym.agents.trained.policy import GnnDqnV1
from evacgym.agents.trained.settings import CHECKPOINT, SHIPPED
from evacgym.envs import GLOBAL_FEATURES, as_agent
from evacgym.rollout.resolve import resolve
from tests.worlds import slow

EPISODES = 6


def door(second):
    """Everyone tries the first door and the second by turns, for three seconds each."""
    return 1 + second // 3 % 2


def by_turns(seen):
    """The same rule, for an observation of any environment."""
    chosen = door(seen["globals"][..., GLOBAL_FEATURES.index("second")].astype("int32"))
    if "action_limit" in seen:
        return seen["action_limit"] * (seen["edge_action"] == chosen)
    return chosen if "own" in seen else chosen + np.zeros(len(seen["nodes"]), int)


def act_by_turns(memory, seen, key):
    return memory, by_turns(seen)


class ByTurns:
    def start(self, scenario):
        return scenario.layout

    @staticmethod
    def act(layout, view, key):
        return layout, view.standing[layout.tail] * (layout.action == door(view.second))


class ByTurnsOnHost:
    host = True

    def start(self, scenario):
        return jax.device_get(scenario.layout)

    def act(self, layout, view, key):
        return layout, view.standing[:, layout.tail] * (layout.action == door(view.second)[:, None])


def ways_of_a_rule(env, folder):
    return by_turns, {
        "policy": ByTurns(),
        "class": ByTurns,
        "import path": f"{__name__}:ByTurns",
        "host policy": ByTurnsOnHost(),
        "as_agent": as_agent(ByTurns(), env),
        "as_policy": as_policy(act_by_turns, env=env.spec.id),
        "as_policy on the host": as_policy(act_by_turns, env=env.spec.id, host=True),
        "function": by_turns,
    }


def ways_of_weights(env, folder):
    shutil.copy(SHIPPED["gnn-dqn-v1"], folder / CHECKPOINT)
    return evacgym.load_agent("gnn-dqn-v1"), {
        "name": "gnn-dqn-v1",
        "file": SHIPPED["gnn-dqn-v1"],
        "folder": str(folder),
        "policy": GnnDqnV1(),
        "load_agent": evacgym.load_agent("gnn-dqn-v1"),
        "as_agent": as_agent("gnn-dqn-v1", env),
    }


def by_hand(env, function, seed, episodes):
    """Each episode's casualties and length, from a plain loop."""
    played = []
    for number in range(episodes):
        (seen, info), ended, steps = env.reset(seed=None if number else seed), False, 0
        while not ended:
            seen, _, ended, _, info = env.step(function(seen))
            steps += 1
        played.append((int(info["casualties"]), steps))
    return played


def require_as_by_hand_in_a_data_set(env, function, agent, folder):
    written = evacgym.dataset(env.spec.id, agent, "it-v0", scenario=env.unwrapped.scenario, episodes=2, out=folder)
    data = minari.MinariDataset(written / "data")
    for episode, noted in zip(data, data.storage.get_episode_metadata(range(2)), strict=True):
        assert [(episode.infos["casualties"][-1], len(episode))] == by_hand(env, function, int(noted["seed"]), 1)


@pytest.mark.filterwarnings("ignore:.*no effect")
@pytest.mark.parametrize("ways_of", [ways_of_a_rule, ways_of_weights])
@pytest.mark.slow
def test_a_crowds_agent_plays_the_same_episodes_however_it_is_handed_over(ways_of, small, tmp_path):
    [case] = small["crowd"].cases()
    scenario, env = case.options["scenario"], gymnasium.make("evacgym/Guidance-v1", **case.options)
    function, ways = ways_of(env, tmp_path)
    expected = by_hand(env, function, case.seed, EPISODES)
    assert len(set(expected)) > 2

    compared = evacgym.compare(scenario, ways, episodes=EPISODES, seed=case.seed, bound=False)
    scored = set()
    for name, agent in ways.items():
        outcomes = compared.outcomes[name]
        assert list(zip(outcomes.casualties, outcomes.seconds, strict=True)) == expected, name
        totals = evacgym.replay(scenario, {name: agent}, episode=3, seed=case.seed).totals(name)
        assert (totals[-1, 0], len(totals) - 1) == expected[3], name
        require_as_by_hand_in_a_data_set(env, function, agent, tmp_path / "data" / name)
        scored.add(evacgym.score(agent, "crowd")["tasks"]["crowd"]["casualties"])
    first = {"it": next(iter(ways.values()))}
    assert [*scored] == [pytest.approx(evacgym.compare(scenario, first, seed=case.seed).expected("it").mean)]


@pytest.mark.filterwarnings("ignore:.*no effect")
@pytest.mark.parametrize("ways_of", [ways_of_a_rule, ways_of_weights])
@pytest.mark.slow
def test_a_lone_agent_plays_the_same_episodes_however_it_is_handed_over(ways_of, small, tmp_path):
    [case] = small["alone"].cases()
    env = gymnasium.make("evacgym/Evacuee-v0", **case.options)
    oracle, (function, ways) = env.unwrapped.oracle(), ways_of(env, tmp_path)
    mean, expected = oracle.evaluate(function), by_hand(env, function, 0, 4 * EPISODES)
    assert len(set(expected)) > 2

    scored = set()
    for name, agent in ways.items():
        is_planner = resolve(agent).home is None
        found = oracle.evaluate(as_agent(agent, env) if is_planner else agent, episodes=4 * EPISODES)
        assert found == pytest.approx(mean if found.exact else -np.mean([lost for lost, _ in expected])), name
        require_as_by_hand_in_a_data_set(env, function, agent, tmp_path / "data" / name)
        [run] = evacgym.score(agent, "alone")["tasks"]["alone"]["runs"]
        assert run["casualties"] == pytest.approx(-mean, abs=2 * (run["margin"] + mean.margin) + 1e-6), name
        scored.add(round(run["casualties"], 6))
    assert len(scored) == 1


def test_weights_lose_as_many_in_the_school_by_name_as_through_load_agent():
    policies = {"name": "gnn-dqn-v1", "loaded": evacgym.load_agent("gnn-dqn-v1")}
    result = evacgym.compare("acyclic-school", policies, episodes=4, bound=False)
    assert [each.casualties.tolist() for each in result.outcomes.values()] == [[10, 50, 32, 20]] * 2


class Polite(NearestExit):
    """Waits while the next node holds someone, which alone it never does."""

    @staticmethod
    def act(memory, view, key):
        layout, _ = memory
        _, requests = NearestExit.act(memory, view, key)
        return memory, requests * (view.standing[layout.head] == 0)


def test_a_subclass_inherits_no_promise(small):
    plain, polite = (evacgym.score(each, "alone")["tasks"]["alone"]["runs"][0] for each in (NearestExit(), Polite()))
    assert plain["episodes"] is None and polite["episodes"]
    assert polite["casualties"] == pytest.approx(plain["casualties"], abs=2 * polite["margin"])

    class Staying(GnnDqnV1):
        def start(self, scenario):
            return None

        def act(self, memory, view, key):
            return memory, 0 * view.walking[0]

    class Forgetful(Lookout):
        pass

    assert not evacgym.compare("toy", [Staying()], episodes=2, bound=False).outcomes["Staying"].escaped.any()
    nobody = evacgym.load_scenario("toy", {"crowd": {"start": "rooms", "per_node": 0}})
    assert [resolve(each(), nobody).reflex for each in (Lookout, Forgetful)] == [True, False]


@pytest.mark.parametrize(
    ("first", "dtype"),
    [
        *[(0.5, jnp.int32), (300, jnp.int8), (2, bool), (-1, jnp.uint32), (np.full(2, 0.5), jnp.int32)],
        *[(1e5, jnp.float16), (257, jnp.bfloat16)],
    ],
)
def test_a_first_memory_is_never_rounded_to_the_type_that_act_returns(first, dtype):
    policy = as_policy(lambda memory, seen, key: (jnp.zeros(np.shape(first), dtype), seen["action_limit"]), first)
    with pytest.raises(evacgym.InputError, match="cannot hold that"):
        evacgym.compare("toy", [policy], episodes=1, bound=False)


def test_a_memory_is_judged_by_the_types_at_which_it_settles():
    policy = as_policy(lambda memory, seen, key: ((memory[1], memory[1] + 0.5), seen["action_limit"] * 0), (0.5, 0))
    assert evacgym.compare("toy", {"it": policy}, episodes=1, bound=False).outcomes["it"].escaped == [0]


class Waits:
    """It leaves after so many seconds, which it reads in the way that is named."""

    def __init__(self, seconds, way):
        self.seconds = seconds
        if way == "closure":
            self.act = lambda memory, view, key: (memory, self.requests(memory, view))

    def start(self, scenario):
        graph = scenario.building.graph
        return scenario.layout, graph.towards(graph.exit_time, graph.walk()), self.requests

    def requests(self, memory, view):
        return evacgym.follow(memory[0], view, memory[1] * (view.second >= self.seconds))

    def act(self, memory, view, key):
        return memory, self.requests(memory, view)


class WaitsByMemory(Waits):
    @staticmethod
    def act(memory, view, key):
        return memory, memory[2](memory, view)


@pytest.mark.parametrize(("kind", "way"), [(Waits, "method"), slow(Waits, "closure"), slow(WaitsByMemory, "static")])
def test_a_setting_that_has_changed_is_read_again(kind, way):
    env = gymnasium.make("evacgym/Evacuee-v0", scenario="toy")
    oracle, policy = env.unwrapped.oracle(), kind(0, way)
    agent = as_agent(policy, env)

    def figures(policy, agent):
        played = evacgym.compare("toy", {"it": policy}, episodes=4, bound=False)
        return oracle.evaluate(agent), played.outcomes["it"].casualties.tolist()

    at_once, policy.seconds, fresh = figures(policy, agent), 20, kind(20, way)
    later = figures(fresh, as_agent(fresh, env))
    assert figures(policy, agent) == later
    assert at_once[0] != later[0] and at_once[1] != later[1]


def test_a_wrapped_host_agent_is_not_asked_in_an_episode_that_has_ended():
    def act(memory, seen, key):
        assert seen["globals"][GLOBAL_FEATURES.index("inside")] > 0
        return memory, by_turns(seen)

    inner = as_policy(act, host=True)
    wrapper = SimpleNamespace(host=True, start=inner.start, act=inner.act)
    played = evacgym.compare("toy", {"it": wrapper}, episodes=8, bound=False).outcomes["it"]
    assert len(set(played.seconds)) > 1


def test_a_callable_with_other_methods_named_start_and_act_is_a_function():
    class Agent:
        def start(self): ...

        def act(self, seen):
            return by_turns(seen)

        __call__ = act

    assert resolve(Agent()).home == resolve(by_turns).home is not None


@pytest.mark.slow
def test_a_data_set_takes_an_agents_settings_from_the_scenario(tmp_path):
    def actions(name, **policies):
        scenario = evacgym.load_scenario("toy", {"threat": {"kind": "random-walk"}, "policies": policies})
        folder = evacgym.dataset("Guidance-v1", name, scenario=scenario, episodes=1, out=tmp_path / str(len(policies)))
        return minari.MinariDataset(folder / "data")[0].actions.tolist()

    assert actions("gnn-dqn", **{"gnn-dqn": {"weights": "gnn-dqn-v1"}}) == actions("gnn-dqn-v1") != actions("gnn-dqn")


def test_an_agent_that_moves_whole_nodes_is_refused_where_counts_are_wanted():
    agent = as_agent("natural", gymnasium.make("evacgym/Guidance-v0"))
    with pytest.raises(evacgym.InputError, match="gives no counts by arc"):
        evacgym.score(agent, "crowd-sweep")


def test_a_network_with_functions_and_flags_in_it_may_be_the_memory(small):
    layers = eqx.nn.MLP(3, 3, 8, 1, key=jax.random.key(0)), eqx.nn.Dropout(0.5, inference=True)

    def choose(layers, seen):
        network, dropout = layers
        return dropout(network(seen["globals"][:3] / 9)).argmax()

    held = as_policy(lambda layers, seen, key: (layers, choose(layers, seen)), layers, "Evacuee-v0")
    enclosed = as_policy(lambda memory, seen, key: (memory, choose(layers, seen)), env="Evacuee-v0")
    [first, second] = evacgym.score([held, enclosed], "alone")["tasks"]["alone"]["runs"]
    assert first["casualties"] == second["casualties"]


def test_a_lone_agent_is_shown_its_own_features_by_the_suite_and_by_an_oracle(small):
    def features(seen):
        return {"chosen": by_turns(seen)}

    featured = as_policy(lambda memory, seen, key: (memory, seen["chosen"]), env="Evacuee-v0", features=features)
    plain = as_policy(act_by_turns, env="Evacuee-v0")
    [first, second] = evacgym.score([featured, plain], "alone")["tasks"]["alone"]["runs"]
    assert first["casualties"] == second["casualties"]
    oracle = gymnasium.make("evacgym/Evacuee-v0", **small["alone"].case(0).options).unwrapped.oracle()
    assert oracle.evaluate(featured) == oracle.evaluate(plain)
    with pytest.raises(evacgym.InputError, match="make it with the same pad_to"):
        oracle.evaluate(as_policy(act_by_turns, env="Evacuee-v0", pad_to="acyclic-school"))
    with pytest.raises(evacgym.InputError, match="give threat to that"):
        as_policy(act_by_turns, env="Evacuee-v0", threat="random-walk")


def test_an_agents_padding_holds_beside_the_tasks(small):
    sizes = set()

    def noting(memory, seen, key):
        sizes.add(len(seen["nodes"]))
        return memory, by_turns(seen)

    scores = evacgym.score([as_policy(noting, pad_to=["toy"]), as_policy(act_by_turns)], "crowd-unseen")
    [first, second] = scores["tasks"]["crowd-unseen"]["runs"]
    assert first["casualties"] == second["casualties"]
    assert sizes == {len(evacgym.load_building("ccrp-example").nodes)}
