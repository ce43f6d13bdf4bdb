import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evacgym
from evacgym.envs import as_agent
from evacgym.rollout.resolve import resolve
from evacgym.suite.alone import LoneScorer
from evacgym.suite.crowd import CrowdScorer, each_warden
from evacgym.suite.entrants import for_task
from evacgym.suite.tasks import SUITES


def restless(steps, observation, key):
    """It counts its steps, and so would play otherwise with another episode's memory."""
    return steps + 1, (steps * 7 // 3) % observation["action_mask"].sum()


def everyone(memory, observation, key):
    return memory, observation["action_limit"] * (jax.random.uniform(key, observation["action_limit"].shape) < 0.4)


def run_of(scores, name):
    return scores["tasks"][name]["runs"][0]


@pytest.mark.parametrize("host", [False, True])
def test_a_lone_agents_regrets_are_those_of_a_plain_loop_over_the_test_episodes(small, host):
    task = small["alone-unseen"]
    case, policy = task.cases()[0], evacgym.as_policy(restless, np.int32(0), task.env.id, host)
    env, plain = gymnasium.make(task.env.id, **case.options), []
    oracle = env.unwrapped.oracle()
    for number in range(48):
        (seen, _), steps, ended, lost = env.reset(seed=None if number else case.seed), 0, False, -oracle.value
        while not ended:
            (steps, action), q = restless(steps, seen, None), oracle.q_values(seen)
            lost += q.max() - q[action]
            seen, _, ended, *_ = env.step(action)
        plain.append(lost)
    found = LoneScorer(for_task(policy, SUITES[1], task), task).sampler(case)(np.arange(4, 48))
    assert found == pytest.approx(plain[4:], abs=1e-5) and np.ptp(plain) > 0.1


def test_between_sightings_the_regrets_still_come_to_the_exact_chance(small):
    task = small["alone-glimpses"]
    [case], player = task.cases(), LoneScorer(for_task("natural", SUITES[1], task), task)
    env = gymnasium.make(task.env.id, **case.options | {"scenario": task.tuned(case)})
    exact = -env.unwrapped.oracle().evaluate(as_agent("natural", env, every_node=True), every_node=True)
    sampled = player.sampler(case)(np.arange(8192))
    assert player.exact(case) == pytest.approx(exact) and abs(sampled.mean() - exact) < 3 * sampled.std() / 90 < 0.02


def test_a_crowds_casualties_are_those_that_compare_gives_in_the_test_episodes(small):
    agent = evacgym.as_policy(everyone, pad_to=["toy", "ccrp-example"])
    scores = evacgym.score(agent, "crowd,crowd-unseen")
    for name, measure in (("crowd", "expected"), ("crowd-unseen", "casualties")):
        cases, run = small[name].cases(), run_of(scores, name)
        sample = {"episodes": run["episodes"] // len(cases), "bound": name == "crowd"}
        results = [evacgym.compare(case.options["scenario"], agent, seed=case.seed, **sample) for case in cases]
        mean = np.mean([getattr(result, measure)("everyone").mean for result in results])
        assert (run["casualties"], scores["tasks"][name]["score"]) == pytest.approx((mean, 1 - mean / 100))


def test_a_warden_asks_a_policy_about_nobody_beyond_its_radius():
    class HeadCount:
        def start(self, scenario):
            return {"seen": jnp.zeros((), jnp.int32)}

        def act(self, memory, view, key):
            memory["seen"] = memory["seen"] + view.standing.sum() + view.walking.sum()
            return memory, jnp.full(view.walking.shape[1], memory["seen"])

    scenario, rng = evacgym.load_scenario("acyclic-school"), np.random.default_rng(0)
    graph, policy = scenario.building.graph, each_warden(resolve(HeadCount()), 2)
    standing, walking = rng.integers(3, size=graph.nodes), rng.integers(3, size=(2, len(graph.tail)))
    view = evacgym.View(jnp.int32(0), jnp.asarray(standing), jnp.asarray(walking), None, 0)
    memory, requests = policy.act(policy.start(scenario), view, None)
    near = graph.hops <= 2
    assert (
        requests.tolist()
        == ((near @ standing + near[:, graph.tail] @ walking.sum(0)) * (standing > 0))[graph.tail].tolist()
    )
    assert memory.own["seen"] == 0


def test_only_those_who_would_see_the_whole_crowd_are_asked_warden_by_warden(small):
    task = small["wardens"]
    agents = "natural", "gnn-dqn", evacgym.as_policy(everyone, env="Wardens-v1")
    actors = [CrowdScorer(for_task(each, SUITES[1], task), task).actor for each in agents]
    wrapped = [hasattr(actor.start(task.case(0).options["scenario"]), "near") for actor in actors]
    assert wrapped == [True, True, False]
    with pytest.raises(evacgym.InputError, match="task wardens: lookout plans for the whole crowd"):
        evacgym.score("lookout", "wardens")
    with pytest.raises(evacgym.InputError, match="the task has radius=2, and not 9"):
        evacgym.score(evacgym.as_policy(everyone, env="Wardens-v1", radius=9))


@pytest.mark.slow
def test_an_agent_plays_the_tasks_of_its_environment_and_is_told_of_the_rest(small):
    agent = evacgym.as_policy(
        lambda memory, seen, key: (memory, seen["action_mask"].sum(axis=1) - 1), env="Evacuees-v0"
    )
    scores = evacgym.score(agent)
    assert list(scores["tasks"]) == ["evacuees"] and len(scores["left_out"]) == 8
    assert "crowd is left out: <lambda> is an agent of evacgym/Evacuees-v0, not of evacgym/Guidance-v1" in str(scores)


@pytest.mark.parametrize(
    ("agent", "tasks", "message"),
    [
        (lambda seen: 0, None, r"task crowd: an action must be whole numbers of shape \(10,\), not int64 of \(\)"),
        (lambda seen: seen["nodes"] @ np.ones(3), "alone", r"task alone: it failed on .* nodes \(6, 19\).* ValueError"),
        (evacgym.as_policy(lambda m, seen, key: (m, jnp.zeros(3, int))), None, r"shape \(10,\), not int32 of \(3,\)"),
        (evacgym.as_policy(everyone), "alone", "is an agent of evacgym/Guidance-v1, not of evacgym/Evacuee-v0"),
        (restless, None, r"'restless' is not a policy or an agent: .* as_policy\(act, memory, env\)"),
        ({"crwd": "natural"}, None, "unknown task 'crwd'; did you mean 'crowd'"),
        ("naturl", None, "did you mean 'natural'"),
        ("natural", "alone,crwd", "did you mean 'crowd'"),
        (["natural", "natural"], None, "listed twice"),
        (["evacgym.agents.baselines:Natural"] * 2, None, "listed twice"),
        ([], None, "no agent"),
    ],
)
def test_what_cannot_be_scored_is_refused_before_any_episode(small, monkeypatch, agent, tasks, message):
    monkeypatch.setattr("evacgym.suite.scoring.play_until_settled", None)
    with pytest.raises(evacgym.InputError, match=message):
        evacgym.score(agent, tasks)


def test_a_planners_refusal_loses_no_other_task(small):
    scores = evacgym.score("asters", "crowd-sweep,crowd-fire")
    assert list(scores["tasks"]) == ["crowd-sweep"] and "this one is a fire" in scores["left_out"]["crowd-fire"]


class Polite:
    """It takes the nearest exit unless someone stands in the next node, which never happens to one who is alone."""

    def start(self, scenario):
        graph = scenario.building.graph
        return scenario.layout, jnp.asarray(graph.way_out(graph.walk()).action)

    def act(self, memory, view, key):
        layout, way = memory
        return memory, evacgym.follow(layout, view, way) * (view.standing[layout.head] == 0)


def test_a_lone_policy_that_heeds_other_people_is_shown_none(small):
    env = gymnasium.make("evacgym/Evacuee-v0", **small["alone"].cases()[0].options)
    polite, plain = (
        env.unwrapped.oracle().evaluate(as_agent(each, env, every_node=True), every_node=True)
        for each in (Polite(), "nearest-exit")
    )
    assert polite.exact and polite == pytest.approx(plain)
    run = run_of(evacgym.score(Polite(), "alone"), "alone")
    assert abs(run["casualties"] + plain) < run["margin"]
