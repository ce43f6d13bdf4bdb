import pytest

from evacgym.suite import entrants, tasks

SHORT = {"horizon": 30}


@pytest.fixture
def small(monkeypatch):
    """The suite in the toy building, on scales so wide that one block of episodes is enough."""
    monkeypatch.setattr(tasks, "_SCHOOL", "toy")
    for module in (tasks, entrants):
        monkeypatch.setattr(module, "TEST_BUILDINGS", ["toy", "ccrp-example"])
    monkeypatch.setattr(tasks, "_LARGEST", ("toy", "ccrp-example"))
    scales = {}
    for name, task in tasks.TASKS.items():
        reach = {} if task.is_alone or "fire" in name else {"threat.reach": 0}
        monkeypatch.setitem(tasks.TASKS, name, task._replace(overrides=task.overrides | SHORT | reach))
        scales[name] = {"zero": 4 if task.is_alone else 100, "one": 0, "policies": {"natural": {"threshold": 1}}}
    monkeypatch.setattr(tasks, "_references", lambda: scales)
    return tasks.TASKS
