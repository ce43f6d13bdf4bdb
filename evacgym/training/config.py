"""From a config and overrides to a run's settings."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax

from evacgym.agents.trained.checkpoint import parse_settings
from evacgym.agents.trained.settings import GraphSettings
from evacgym.building.graph import is_large
from evacgym.configs import TRAINING
from evacgym.core.errors import InputError, require_memory, unknown
from evacgym.core.files import StrPath, as_path, read_document
from evacgym.core.notes import counted, only_a_warning, warn
from evacgym.core.overrides import Overrides, override
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import size_of
from evacgym.sim.layout import Size
from evacgym.sim.machine.capacity import require_to_fit
from evacgym.suite.definition import Definition, Suite
from evacgym.suite.tasks import SUITES, suite_of


def load_runs(config: StrPath, overrides: Overrides = ()) -> list[Any]:
    """The settings of each run that is asked for, with its folder."""
    path = TRAINING.find(config)
    overrides = overrides if isinstance(overrides, str | Mapping) else list(overrides)  # they are read twice
    data = override(written := read_document(path), overrides)
    if (name := data.pop("task", None)) is not None:
        task = _suite_of(name, data.get("suite")).task(name)
        data = _for_task(task, written, overrides, is_bundled=config in TRAINING.names())
    elif "suite" in data:
        raise InputError(f"{config}: suite says where a task is from; name one, as in task=crowd")
    settings = parse_settings(data, config)
    for message in _idle(settings):
        warn(message)
    runs = settings.each_run()

    def folder(seed: int) -> Path:
        run = f"{path.stem}-{seed}"
        if settings.out:
            return as_path(settings.out) if len(runs) == 1 else as_path(run, settings.out)
        return Path("runs", run) if name is None else Path("runs", "suite", run, name)

    return [run.model_copy(update={"out": str(folder(run.seed))}) for run in runs]


def _suite_of(task: object, version: object) -> Suite:
    """A task that both suites have is trained for in the same way, so the version need not be given."""
    if version is not None:
        return suite_of(version)
    names = [name for suite in SUITES.values() for name in suite.tasks]
    if task not in names:
        raise InputError(unknown("task", task, dict.fromkeys(names)))
    return next(suite for suite in SUITES.values() if task in suite.tasks)


def _for_task(
    definition: Definition, written: dict[str, Any], overrides: Overrides, is_bundled: bool
) -> dict[str, Any]:
    """A task takes the place of a file's own settings, unless it is that file which names the task."""
    name, task = definition.name, definition.run_settings()
    kept = task | written if written.get("task") == name else written | task
    data = override(kept, overrides)
    for key in task:
        if key in written and written[key] not in (kept[key], data[key]) and not is_bundled:
            warn(f"the file's {key} has no effect on this run: task={name} sets its own")
        if data[key] != task[key] and not (key == "generated" and task[key]):
            warn(f"{key} is not that of the task {name}, so this run trains on something else")
    return {key: value for key, value in data.items() if key not in ("task", "suite")}


def require_rollout(settings: Any, scenarios: list[Scenario], walks: int) -> None:
    """A rollout must hold so many of the longest walk."""
    if walks * (longest := max(size_of(each).walk for each in scenarios)) > settings.rollout:
        raise InputError(f"rollout: a walk takes up to {longest} s and must fit in one; set rollout={4 * longest}")


def graph_bytes(scenarios: list[Scenario], observations: int) -> int:
    """What so many graph observations take when they are held at once."""
    size = Size.fitting(*map(size_of, scenarios))
    return 56 * observations * (size.nodes + size.arcs)


def require_room(scenarios: list[Scenario], needed: int, mend: str) -> None:
    """For a run that holds `needed` bytes."""
    require_to_fit("this run", needed, mend)
    if jax.default_backend() == "cpu":
        nodes = max(each.building.graph.nodes for each in scenarios)
        with only_a_warning(unless=is_large(nodes)):
            require_memory("this run", needed, mend)


def _idle(settings: Any) -> Iterator[str]:
    if (count := len(settings.names) + settings.generated) < len(settings.variants) and any(settings.variants[count:]):
        yield f"variants after the first {count} have no effect on this run: it has only {counted(count, 'scenario')}"
    for key in ("nodes", "remodelled"):
        if getattr(settings, key) and not settings.generated:
            yield f"{key} has no effect on this run: it is for generated buildings, and generated is 0"
    for key in (
        ("trace", "haste") if isinstance(settings, GraphSettings) and not settings.description.in_seconds else ()
    ):
        if getattr(settings, key) != type(settings).model_fields[key].default:
            yield f"{key} has no effect on this run: in Asters-v0 a target spans one decision, at the paper's reward"
    if not getattr(settings, "hindsight", True) and not settings.epsilon:
        yield "with hindsight=false and epsilon=0 the agent never explores, and may learn nothing; try epsilon=0.1"
