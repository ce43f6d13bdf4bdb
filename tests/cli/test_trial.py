"""A short use of every dependency. `make test-oldest` runs it under the lowest versions that pyproject.toml allows."""

import gymnasium
import openpyxl
import pettingzoo
import pytest

import evacgym

pytestmark = pytest.mark.slow


def test_the_commands_work(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book = openpyxl.Workbook()
    for row in ("source", "target", "time"), ("room", "hall", 2), ("hall", "exit", 1):
        book.active.append(row)
    book.save("edges.xlsx")
    (tmp_path / "one.graphml").write_text(
        '<graphml><graph><node id="room"/><node id="exit"/><edge source="room" target="exit"/></graph></graphml>'
    )
    patrol = "horizon=20", "threat.kind=patrol"
    for command in [
        ("check", "edges.xlsx", "--draw", "plan.png"),
        ("convert", "one.graphml", "one.yaml"),
        ("plan", "toy"),
        ("bottlenecks", "toy"),
        ("train", "mlp-ppo", "scenario=toy", "envs=16", "steps=512", "evaluations=1", "memory=true", "out=run"),
        ("compare", "toy", *patrol, "--policies", "run,lookout", "--episodes", 2, "--out", "result"),
        ("replay", "toy", *patrol, "--policies", "shelter", "--out", "replay.gif"),
    ]:
        code, _, errors = cli(*command)
        assert code == 0, (command, errors)
    assert evacgym.load_comparison("result").episodes == 2


def test_both_kinds_of_environment_step():
    env = gymnasium.make("evacgym/Evacuee-v0", scenario="toy")
    assert env.reset(seed=0)[0] in env.observation_space and env.step(0)[0] in env.observation_space
    many = pettingzoo.make("parallel", "evacgym/Wardens-v0", scenario="toy")
    many.reset(seed=0)
    assert many.step(dict.fromkeys(many.agents, 0))[1].keys() == set(many.possible_agents)
