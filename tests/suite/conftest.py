import pytest

from evacgym.suite.definition import Buildings, Suite
from evacgym.suite.tasks import SUITES

TOY, TWO = ("toy",), ("toy", "ccrp-example")


def shrunk(task):
    buildings = (
        task.buildings._replace(test=TWO, largest=TWO, largest_tested=()) if task.unseen else Buildings(TOY, TOY)
    )
    reach = {} if task.env.is_alone or "fire" in task.name else {"threat.reach": 0}
    scale = {"zero": 4 if task.env.is_alone else 100, "one": 0, "policies": {"natural": {"threshold": 1}}}
    return task._replace(buildings=buildings, overrides=task.overrides | {"horizon": 30} | reach, reference=scale)


@pytest.fixture
def small(monkeypatch):
    """The suite's tasks in the toy building, on scales so wide that one block of episodes is enough."""
    tasks = {name: shrunk(task) for name, task in SUITES[1].tasks.items()}
    monkeypatch.setitem(SUITES, 1, Suite(1, tasks))
    return tasks


@pytest.fixture
def small_second(monkeypatch):
    """The same for suite 2, with few episodes and a top that is out of any agent's reach."""
    top = {"one": 0.001, "policies": {"natural": {"threshold": 1}}}

    def smaller(task):
        options = task.options | ({"threat": {"reach": 0}} if task.env.is_alone else {})
        return shrunk(task)._replace(reference=top, episodes=256, options=options)

    tasks = {name: smaller(task) for name, task in SUITES[2].tasks.items()}
    monkeypatch.setitem(SUITES, 2, Suite(2, tasks))
    return tasks
