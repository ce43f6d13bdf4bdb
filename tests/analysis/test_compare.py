import csv
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import evacgym
from evacgym.rollout import crowd
from evacgym.rollout.play import play_compiled
from evacgym.rollout.resolve import resolve
from evacgym.scenario.world import make_world
from evacgym.sim.episode import seed_key

TOY = evacgym.load_scenario("toy", ["horizon=40", "threat.reach=0"])


class LateLeavers:
    """Nearest exit after a wait, counted in the memory."""

    def start(self, scenario):
        return resolve("nearest-exit", scenario).start(scenario), 0

    def act(self, memory, view, key):
        (layout, actions), waited = memory
        return (memory[0], waited + 1), evacgym.follow(layout, view, actions * (waited >= 3))


class LateLeaversOnHost(LateLeavers):
    host = True

    def start(self, scenario):
        return {"signs": super().start(scenario)[0], "waited": 0}

    def act(self, memory, view, key):
        assert isinstance(view.standing, np.ndarray) and len(key) == len(view.standing)
        layout, actions = memory["signs"]
        memory["waited"] += 1
        return memory, evacgym.follow(layout, view, actions * (memory["waited"] > 3))


@pytest.fixture(scope="module")
def result():
    return evacgym.compare(TOY, ["shelter", "nearest-exit", "natural", "asters"], episodes=32)


def test_everyone_is_accounted_for_and_nobody_beats_the_bound(result):
    for outcomes in result.outcomes.values():
        assert (outcomes.casualties + outcomes.escaped + outcomes.inside == 20).all()
        assert (outcomes.casualties >= result.bound).all()
    assert result.outcomes["nearest-exit"].seconds.max() < 20 and not result.outcomes["shelter"].escaped.any()


def test_an_episode_depends_only_on_the_seed_and_its_number(result, monkeypatch):
    monkeypatch.setattr(crowd, "_chunk_size", lambda world: 2)
    again = evacgym.compare(TOY, ["nearest-exit"], episodes=301, bound=False).outcomes["nearest-exit"]
    np.testing.assert_array_equal(np.array(again)[:, :32], result.outcomes["nearest-exit"])
    other = evacgym.compare(TOY, ["nearest-exit"], episodes=301, seed=2**32, bound=False).outcomes["nearest-exit"]
    assert (other.casualties != again.casualties).any()


def test_every_policy_meets_the_same_threat_and_a_trace_replays_the_comparison(result):
    hiding, running = (evacgym.trace(TOY, name, episodes=range(5, 9)) for name in ("shelter", "asters"))
    seconds = min(hiding.threat.node.shape[1], running.threat.node.shape[1])
    np.testing.assert_array_equal(hiding.threat.node[:, :seconds], running.threat.node[:, :seconds])
    np.testing.assert_array_equal(running.casualties[:, -1], result.outcomes["asters"].casualties[5:9])
    np.testing.assert_array_equal(running.exposure[:, -1], result.outcomes["asters"].exposure[5:9])


def test_a_host_policy_scores_as_its_jax_twin_does_across_chunks(monkeypatch):
    monkeypatch.setattr(crowd, "_chunk_size", lambda world: 4)
    both = evacgym.compare(TOY, [LateLeavers(), LateLeaversOnHost()], episodes=10, bound=False).outcomes
    np.testing.assert_array_equal(both["LateLeavers"], both["LateLeaversOnHost"])
    assert both["LateLeavers"].escaped.any()


def test_a_policy_may_change_between_runs_write_into_its_memory_and_ask_for_everyone():
    class Changing(LateLeaversOnHost):
        host = False

        def act(self, memory, view, key):
            layout, actions = memory["signs"]
            memory["waited"] += 1
            return memory, evacgym.follow(layout, view, actions * (memory["waited"] > self.wait))

    class Greedy(LateLeaversOnHost):
        def act(self, memory, view, key):
            memory, requests = super().act(memory, view, key)
            return memory, np.asarray(requests).astype(np.int64) * 2**40

    policy = Changing()
    policy.wait = 100
    assert not evacgym.compare(TOY, [policy], episodes=4, bound=False).outcomes["Changing"].escaped.any()
    policy.wait = 3
    changed, greedy = evacgym.compare(TOY, [policy, Greedy()], episodes=4, bound=False).outcomes.values()
    assert changed.escaped.any() and np.array_equal(changed, greedy)


def test_intervals_allow_for_one_more_episode_at_a_limit_and_differences_are_paired(result):
    def students(values, more):
        return stats.ttest_1samp([*values, more], 0).confidence_interval()

    natural, shelter = (result.outcomes[name].casualties for name in ("natural", "shelter"))
    summary, people = result.summary()["policies"]["natural"], result.people
    assert summary["casualties_ci"] == pytest.approx([students(natural, 0).low, students(natural, people).high])
    paired = [students(natural - shelter, -people).low, students(natural - shelter, people).high]
    assert summary["against"]["shelter"]["difference_ci"] == pytest.approx(paired)
    assert summary["avoidable"] == pytest.approx(natural.mean() - result.bound.mean())


def test_a_policy_is_not_told_the_threats_route():
    class Spy(LateLeavers):
        def start(self, scenario):
            raise LookupError(scenario.threat.route)

    with pytest.raises(LookupError, match=r"^\(\)$"):
        evacgym.compare(evacgym.load_scenario("toy", {"threat": {"kind": "scripted", "route": [2, 3]}}), [Spy()])


def test_requests_of_the_wrong_shape_are_refused():
    class ByNode(LateLeavers):
        def act(self, memory, view, key):
            return memory, jnp.zeros_like(view.standing)

    with pytest.raises(evacgym.InputError, match=r"shape \(10,\).*not int32 of shape \(6,\)"):
        evacgym.compare(TOY, [ByNode()])


def test_a_saved_comparison_reads_back_whole_and_its_scenario_runs_again(result, tmp_path):
    result.save(tmp_path)
    assert evacgym.load_comparison(tmp_path).summary() == result.summary()
    again = evacgym.compare(tmp_path / "scenario.yaml", ["asters"], episodes=32, bound=False)
    np.testing.assert_array_equal(again.outcomes["asters"], result.outcomes["asters"])
    rows = [row for row in csv.DictReader((tmp_path / "episodes.csv").open()) if row["policy"] == "natural"]
    assert [int(row["casualties"]) for row in rows] == result.outcomes["natural"].casualties.tolist()

    stored = json.loads((tmp_path / "result.json").read_text())
    stored["bound"].pop()
    (tmp_path / "result.json").write_text(json.dumps(stored))
    with pytest.raises(evacgym.InputError, match="damaged"):
        evacgym.load_comparison(tmp_path)


def test_saving_never_replaces_a_users_own_scenario(result, tmp_path):
    (tmp_path / "scenario.yaml").write_text("mine")
    with pytest.raises(evacgym.InputError, match="would replace"):
        result.save(tmp_path)
    assert (tmp_path / "scenario.yaml").read_text() == "mine"


@pytest.mark.parametrize("stepped_up_to", [0, 2048])
def test_a_new_seed_or_setting_compiles_nothing(stepped_up_to, monkeypatch, caplog):
    class Staying(LateLeavers):
        @staticmethod
        def act(memory, view, key):
            return memory, jnp.zeros_like(view.walking[0])

    def compiles(scenario, seed):
        caplog.clear()
        with jax.log_compiles():
            evacgym.compare(scenario, [Staying()], episodes=4, seed=seed, bound=False)
        return "XLA compilation" in caplog.text

    monkeypatch.setattr(crowd, "_STEPPED_UP_TO", stepped_up_to)
    changed = evacgym.load_scenario(TOY, ["horizon=50", "threat.reach=1", "sightings.every=3", "crowd.per_node=2"])
    assert compiles(TOY, 0) and not compiles(changed, 9)


def test_the_rollout_exports_for_cuda_with_no_host_callback_and_no_matrix_product():
    policy = resolve("asters", TOY)
    rollout = crowd.crowd_rollout(make_world(TOY), policy, policy.start(TOY))
    arguments = policy.act, rollout.game, rollout.memory, seed_key(0), np.arange(8, dtype=np.int32)
    exported = jax.export.export(jax.jit(play_compiled, static_argnums=0), platforms=["cuda"])(*arguments)
    module = exported.mlir_module()
    assert "stablehlo.while" in module and "custom_call" not in module and "dot_general" not in module


@pytest.mark.slow
def test_x64_changes_no_result(result):
    with jax.enable_x64():
        wide = evacgym.compare(TOY, ["asters"], episodes=32)
    np.testing.assert_array_equal(wide.outcomes["asters"], result.outcomes["asters"])
    np.testing.assert_array_equal(wide.bound, result.bound)
