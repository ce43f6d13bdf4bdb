import pytest

from evacgym.suite.tasks import SUITES, Buildings, Suite

TOY, TWO = ("toy",), ("toy", "ccrp-example")


def shrunk(task):
    buildings = task.buildings._replace(test=TWO, largest=TWO) if task.unseen else Buildings(TOY, TOY)
    reach = {} if task.env.is_alone or "fire" in task.name else {"threat.reach": 0}
    scale = {"zero": 4 if task.env.is_alone else 100, "one": 0, "policies": {"natural": {"threshold": 1}}}
    return task._replace(buildings=buildings, overrides=task.overrides | {"horizon": 30} | reach, reference=scale)


@pytest.fixture
def small(monkeypatch):
    """The suite's tasks in the toy building, on scales so wide that one block of episodes is enough."""
    tasks = {name: shrunk(task) for name, task in SUITES[1].tasks.items()}
    monkeypatch.setitem(SUITES, 1, Suite(1, tasks))
    return tasks
