"""One decision of the shipped networks for a whole school, and training against the first release, on every core."""

import statistics
import tempfile
from collections.abc import Iterator

import jax

import evacgym
from benchmarks.measure import Row, Run, at_least, fresh_process, timed, under
from benchmarks.timings.release import NO_RELEASE, unpack
from evacgym.envs.bridges.crowd import for_crowd
from evacgym.rollout.resolve import resolve

# Steps a second over ten rounds, after the one that compiles, with the settings of a bundled config.
_TRAINING = """
import importlib.resources, itertools, sys, time, torch, yaml
from evacgym.agents.dqn.learn import Learner, learn
from evacgym.agents.dqn.settings import Settings
config = importlib.resources.files("evacgym.configs") / f"training/{sys.argv[1]}.yaml"
settings = Settings(**yaml.safe_load(config.read_text()))
learner = Learner(settings, torch.device("cpu"))
marks = [(learner.step, time.perf_counter()) for _ in itertools.islice(learn(settings, learner), 13)]
print((marks[-1][0] - marks[2][0]) / (marks[-1][1] - marks[2][1]))
"""


def decision(name: str) -> float:
    scenario = evacgym.load_scenario("acyclic-school")
    view = jax.tree.map(lambda rows: rows[0, 10], evacgym.trace(scenario, "nearest-exit").view)
    policy, key = for_crowd(resolve(name, scenario)), jax.random.key(0)
    memory, act = policy.start(scenario), jax.jit(lambda *given: policy.act(*given)[1])
    return timed(lambda: act(memory, view, key).block_until_ready(), 200).median


def rows() -> Iterator[Row]:
    yield under("One decision of `gnn-dqn`, acyclic-school", 1000 * decision("gnn-dqn"), 5, "ms")
    with tempfile.TemporaryDirectory() as folder:
        if not unpack(folder):
            yield NO_RELEASE
            return

        def training(config: str, **environment: str) -> Run:
            return fresh_process("-P", "-c", _TRAINING, config, environment=environment)

        for config in ("evacuee", "guidance"):
            pairs = [(training(config), training(config, PYTHONPATH=folder)) for _ in range(3)]
            speed = statistics.median(float(ours.output) for ours, _ in pairs)
            yield Row(f"Training steps a second, config `{config}`", f"{speed:,.0f}")
            ratio = statistics.median(float(ours.output) / float(old.output) for ours, old in pairs)
            yield at_least("Against the first release", ratio, 2)
            yield under("Its peak memory", max(ours.gigabytes for ours, _ in pairs), 4, "GB")
