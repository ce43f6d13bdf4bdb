"""The DQN's rollouts and targets, against plain walks through them."""

import jax
import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

import evacgym
from evacgym.agents.dqn import learn, tracks
from evacgym.agents.dqn.play import Rules, collect, make_envs, play
from evacgym.agents.dqn.settings import Settings
from evacgym.agents.dqn.targets import survival_targets
from evacgym.sim.observation import EDGE_FEATURES, NODE_FEATURES

STEPS, TRACE, HASTE = 40, 0.7, 0.01
SMALL = {"scenario": "toy", "envs": 4, "width": 8, "layers": 1, "rollout": STEPS}
PEOPLE, TIME, ALLOWANCE = NODE_FEATURES.index("people"), *map(EDGE_FEATURES.index, ("time", "allowance"))


def played(**changes):
    settings = Settings(**SMALL | changes)
    learner = learn.Learner(settings, torch.device("cpu"))
    with torch.no_grad():  # so that the two networks disagree
        learner.target.go.weight.neg_()
    [envs], rules = (
        make_envs(settings, learner.scenarios, jax.random.key(0)),
        Rules(settings.env, STEPS, 0.3, settings.hindsight, 0, 0),
    )
    weights = [learn._in_jax(each, []) for each in (learner.online, learner.target)]
    return jax.device_get(jax.jit(play, static_argnums=4)(envs, *weights, jax.random.key(1), rules).rollout)


def plain_targets(rollout):
    """One person at a time, reading the building from each observation."""
    seen, (_, envs, nodes, actions) = rollout.observation, rollout.q.shape

    def arc_of(t, env, node, action):
        found = np.flatnonzero((seen["edge_index"][t, env, 0] == node) & (seen["edge_action"][t, env] == action))
        return found[0] if action and found.size else None

    def share(t, env, node):
        if "casualties_by_node" not in rollout.info:
            return -rollout.reward[t, env]
        walking = seen["walking"][t, env][:, seen["edge_index"][t, env, 0] == node].sum()
        return rollout.info["casualties_by_node"][t, env, node] / max(seen["nodes"][t, env, node, PEOPLE] + walking, 1)

    def target(t, env, node, action):
        arc = arc_of(t, env, node, action)
        if (action and arc is None) or not seen["nodes"][t, env, node, :3].any():
            return np.nan
        seconds, to = (
            (int(seen["edges"][t, env, arc, TIME]), seen["edge_index"][t, env, 1, arc]) if action else (1, node)
        )
        end = t + seconds
        if end > STEPS:
            return np.nan
        if rollout.made is None:
            if rollout.over[t:end, env].any():
                return np.nan
            on_edge = action and arc // 2 in rollout.info["threat_edge"][t:end, env]
            lives = not (on_edge or rollout.info["deadly"][t:end, env, node].any())
        elif rollout.made[t, env, node, action]:
            end = next((later for later in range(t, end) if rollout.over[later, env]), end)
            lives = np.prod([1 - share(second, env, node) for second in range(t, end)])
        else:
            return np.nan
        return lives * (1 - (HASTE if seen["sighting"][t, env, 0] >= 0 else 0.03)) ** seconds * values[end, env, to]

    def value(t, env, node):
        if seen["nodes"][t, env, node, 3] or seen["globals"][t, env, 1] == 0:
            return 1
        q, arcs = rollout.q[t, env, node], [arc_of(t, env, node, action) for action in range(actions)]
        due = sum(seen["walking"][t, env, 0, arc ^ 1] for arc in arcs if arc is not None) if "walking" in seen else 0
        queue = left = max(seen["nodes"][t, env, node, PEOPLE] + due, 1)
        total, others = 0, np.argsort(-q, kind="stable").tolist() if "action_limit" in seen else [0]
        for action in dict.fromkeys([rollout.best[t, env, node], *others]):
            room = (
                left if action == 0 else 0 if arcs[action] is None else seen["edges"][t, env, arcs[action], ALLOWANCE]
            )
            further = targets[t, env, node, action]
            total += min(room, left) * (q[action] if np.isnan(further) else (1 - TRACE) * q[action] + TRACE * further)
            left -= min(room, left)
        return total / queue

    targets, values = np.full(rollout.q.shape, np.nan), np.zeros(rollout.best.shape)
    for t in range(STEPS, -1, -1):
        for env, node in np.ndindex(envs, nodes):
            targets[t, env, node] = [target(t, env, node, action) for action in range(actions)]
            values[t, env, node] = value(t, env, node)
    return targets[:-1]


CROWD = {"env": "Guidance-v1", "scenario": ["toy", "toy"]}
CROWD["variants"] = [{"horizon": 14, "threat.reach": 0}, {"horizon": 17, "threat.reach": 1, "crowd.speed": 0.7}]


@pytest.mark.parametrize("hindsight", [True, False])
@pytest.mark.parametrize("case", [{"variants": [{"horizon": 30}]}, CROWD], ids=["alone", "crowd"])
@pytest.mark.slow
def test_targets_equal_a_plain_walk_through_the_rollout_and_none_crosses_a_reset(case, hindsight):
    rollout = played(hindsight=hindsight, **case)
    expected = plain_targets(rollout)
    np.testing.assert_allclose(survival_targets(rollout, TRACE, HASTE), expected, atol=1e-5)
    assert rollout.over[:-1].sum() > 4 and (expected == 0).any() and (expected > 0).any()
    assert hindsight == ("deadly" in rollout.info)
    if case is CROWD:  # an environment meets both scenarios
        horizons = rollout.observation["globals"][..., :2].sum(axis=-1)
        assert any(set(each) == {14, 17} for each in horizons.T)


@pytest.mark.slow
def test_in_a_drill_the_targets_favour_the_quickest_way_out_whatever_the_haste():
    rollout = played(env="Guidance-v1", variants=[{"threat": {"kind": "none"}}])
    targets, graph = survival_targets(rollout, TRACE, 0), evacgym.load_building("toy").graph
    np.testing.assert_allclose(targets, plain_targets(rollout), atol=1e-5)
    for arc in np.flatnonzero(graph.is_exit[graph.head]):
        stay, leave = targets[0, 0, graph.tail[arc], [0, graph.action[arc]]]
        assert leave > stay + 0.01


def plain_tallies(graph, sightings):
    """After these sightings, each of which is the threat's node, the one before, its arc, and the seconds elapsed."""
    tallies = dict.fromkeys(tracks.TRACKS[3:], 0) | {"sightings": len(sightings)}
    for number, (node, previous, arc, elapsed) in enumerate(sightings):
        ways = sum(not graph.is_exit[graph.head[each]] for each in graph.arcs[node] if each >= 0)
        tallies["loitered"] += arc < 0 and not graph.is_room[node]
        tallies["dwelt"] += min(elapsed, 4) / 2 if arc < 0 and graph.is_room[node] else 0
        tallies["turned"] += arc >= 0 and graph.head[arc] == previous and ways > 1
        tallies["travelled"] += graph.all_distances(graph.walk())[sightings[number - 1][0], node] / 4 if number else 0
    return tallies, np.bincount([each[0] for each in sightings], minlength=graph.nodes)


@pytest.mark.slow
def test_the_memory_tallies_the_sightings_of_its_own_episode():
    variant = {"threat.kind": "random-walk", "sightings.every": 2, "horizon": 24}
    seen = played(env="Guidance-v1", memory=True, variants=[variant]).observation
    graph, most = evacgym.load_building("toy").graph, np.zeros(5)
    for env in range(4):
        sightings = []
        for t, (second, _, age, *_) in enumerate(seen["globals"][:, env]):
            sightings = (sightings if second else []) + [seen["sighting"][t, env]] * (age == 0).item()
            (tallies, here), ours = plain_tallies(graph, sightings), seen["nodes"][t, env, :, len(NODE_FEATURES) :]
            np.testing.assert_array_equal(ours[:, 0], here)
            np.testing.assert_allclose(ours[:, 3:], [list(tallies.values())] * graph.nodes, atol=1e-5)
            most = np.maximum(most, ours[0, 3:])
    assert most.all() and (seen["globals"][1:, :, 0] == 0).any()


@pytest.mark.slow
def test_the_replay_gives_back_each_graph_that_was_played_with_its_target():
    variants = [{"horizon": 30}, {"horizon": 30, "threat.kind": "fire"}]
    settings = Settings(**SMALL | CROWD | {"scenario": ["toy", "ccrp-example"], "variants": variants, "memory": True})
    learner, rules = learn.Learner(settings, torch.device("cpu")), Rules(settings.env, STEPS, 0.3, True, 0.5, 0)
    batches, weights, key = (
        make_envs(settings, learner.scenarios, jax.random.key(0)),
        learn._in_jax(learner.online, []),
        jax.random.key(1),
    )
    rows = [jax.tree.map(torch.from_dlpack, collect(envs, weights, weights, key, rules).rows) for envs in batches]
    replay, wanted = learn.Replay(1000, [envs.pool for envs in batches], rows), set()

    def fingerprint(graph, target):
        """Padding adds nothing to it."""
        parts = *(graph[name] for name in ("nodes", "edges", "edge_index", "globals")), np.nan_to_num(target)
        return tuple(np.asarray(part)[np.asarray(part) != 0].tobytes() for part in parts)

    for pool, envs in enumerate(batches):
        replay.add(pool, rows[pool])
        seen = jax.device_get(jax.jit(play, static_argnums=4)(envs, weights, weights, key, rules).rollout.observation)
        for row, index in enumerate(np.ndindex(STEPS, 2)):
            wanted.add(fingerprint({name: values[index] for name, values in seen.items()}, rows[pool]["target"][row]))
    drawn = replay.sample(300, torch.Generator().manual_seed(0))
    found = {
        fingerprint({name: values[row] for name, values in drawn.items()}, drawn["target"][row]) for row in range(300)
    }
    assert len(batches) == 2 and found <= wanted and len({len(each[2]) for each in found}) == 2
    assert "nodes" not in replay.arrays


class Copies(TorchFunctionMode):
    """Notes the size of whatever passes between torch and NumPy or Python."""

    def __init__(self):
        super().__init__()
        self.sizes = []

    def __torch_function__(self, function, types, arguments=(), options=None):
        if function.__name__ in ("numpy", "cpu", "tolist", "item", "__array__", "__float__"):
            self.sizes.append(arguments[0].numel())
        self.sizes += [each.size for each in arguments if isinstance(each, np.ndarray)]
        return function(*arguments, **options or {})


@pytest.mark.slow
def test_no_observation_or_target_is_copied_to_the_host_within_a_round(monkeypatch):
    settings, made, stored = Settings(**SMALL | CROWD | {"rollout": 16}), [], []

    def noting_collect(*arguments):
        assert "callback" not in str(jax.make_jaxpr(collect, static_argnums=4)(*arguments))
        made.append((answer := collect(*arguments))[1])
        return answer

    def noting_add(replay, pool, rows, add=learn.Replay.add):
        stored.append({name: values.data_ptr() for name, values in rows.items()})
        add(replay, pool, rows)

    monkeypatch.setattr(learn, "collect", noting_collect)
    monkeypatch.setattr(learn.Replay, "add", noting_add)
    rounds = learn.learn(settings, learn.Learner(settings, torch.device("cpu")))
    with Copies() as copies:
        next(rounds)
    assert stored == [{name: values.unsafe_buffer_pointer() for name, values in made[0].items()}]
    assert set(copies.sizes) == {1}  # the metrics
