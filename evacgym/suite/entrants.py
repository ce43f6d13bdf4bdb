"""The agent that plays a task, and what a score says of it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from evacgym.agents.trained.settings import CHECKPOINT, weights_file
from evacgym.core.errors import InputError
from evacgym.core.files import as_path
from evacgym.core.notes import warn
from evacgym.envs.bridges.game import EnvGame
from evacgym.envs.description import Description
from evacgym.envs.make import joined_options, make_pure
from evacgym.envs.pure import PureEnv
from evacgym.rollout.actor import Actor, Training
from evacgym.rollout.play import Rollout, steps
from evacgym.rollout.resolve import create, function_actor, is_bundled, label_of, resolve
from evacgym.scenario.model import Scenario
from evacgym.sim.episode import seed_key
from evacgym.suite.definition import Definition, Suite
from evacgym.suite.unfinished import key_of


class Unfit(InputError):
    """An agent that is sound, but not for this task."""


class Entrant(NamedTuple):
    given: object  # a planner is resolved again in each building
    actor: Actor
    identity: object  # the same for the same agent, however it was named
    options: dict[str, object]  # the task's environment's, with what else the agent asks of it, such as features
    key: str  # the same from one process to the next, unless the agent has changed

    @property
    def steps(self) -> int | None:
        """That its run trained for."""
        return self.actor.training and self.actor.training.steps

    @property
    def all_steps(self) -> int | None:
        """Unknown where it began from earlier weights."""
        return None if self.actor.training and self.actor.training.began_trained else self.steps

    @property
    def uses(self) -> str | None:
        """What its run was told beyond observations and rewards."""
        if (training := self.actor.training) is None:
            return None
        return joined_uses(training.told, "earlier weights" if training.began_trained else None)


def for_task(given: object, suite: Suite, task: Definition) -> Entrant:
    named, (given, label, identity) = given, _own_for(given, suite, task)
    case = task.case(0)
    actor = replace(agent_of(given, task.env, task.tuned(case)), label=label)
    if actor.training:
        _check_run(label, actor.training, task, suite.split)
    entrant = Entrant(given, actor, identity, _options(actor, task), key_of(named, given))
    if actor.home and not (actor.training and actor.home.portable):
        env = make_pure(task.env.id, case.options["scenario"], **entrant.options)
        try:
            try_out(actor, env, task.env)
        except InputError as error:
            if actor.training:
                raise Unfit(str(error)) from None
            mend = "if the agent is for other tasks, name those, and for another kind of observation, tell as_policy"
            raise InputError(f"{error}; {mend}") from error.__cause__
    return entrant


class _Found(NamedTuple):
    agent: object
    label: str
    identity: object


def _own_for(given: object, suite: Suite, task: Definition) -> _Found:
    """A mapping, or a folder of runs, holds an agent under the name of each task."""
    found = _Found(_imported(given), label_of(given), identity_of(given))
    agents = found.agent
    folder = as_path(agents) if isinstance(agents, str) else None
    if folder and os.path.isdir(folder) and not (folder / CHECKPOINT).exists():  # noqa: PTH112
        agents = {name: str(folder / name) for name in suite.tasks if (folder / name).is_dir()}
        if not agents:
            raise InputError(f"{found.agent}: this is no run, and holds none under a task's name, such as {task.name}")
    if not isinstance(agents, Mapping):
        return found
    named = [suite.task(name).name for name in agents]
    if task.name not in named and task.trained_as not in named:
        raise Unfit(f"{found.label} has no agent for it")
    own = agents[task.name if task.name in named else task.trained_as]
    return _Found(own, label_of(own), identity_of(own))


def _imported(given: object) -> object:
    """The object behind a `module:attribute`, which may be a mapping. A name that is nothing at all is refused here."""
    name = os.fspath(given) if isinstance(given, os.PathLike) else given
    is_own = isinstance(name, str) and not is_bundled(name)
    return create(name) if is_own else name


def identity_of(given: object) -> object:
    return os.path.realpath(weights_file(given)) if isinstance(given, str | os.PathLike) else id(given)


def agent_of(given: object, env: Description, scenario: Scenario | None) -> Actor:
    """A plain function takes an observation of this environment, and gives its action."""
    actor = resolve(given, scenario, partial(function_actor, env_id=env.id))
    if actor.home and not actor.home.portable and actor.home.env_id != env.id:
        raise Unfit(f"{label_of(given)} is an agent of {actor.home.env_id}, not of {env.id}")
    return actor


def options_of(actor: Actor) -> Mapping[str, object]:
    """What it asks of any environment in which it plays."""
    return {} if actor.home is None or actor.home.portable else actor.home.options


def _options(actor: Actor, task: Definition) -> dict[str, object]:
    own = options_of(actor)
    for key in own.keys() & {"radius", "speeds"}:
        if own[key] != task.options.get(key):
            raise InputError(f"{key}: the task has {key}={task.options.get(key)}, and not {own[key]!r:.60}")
    if own.get("remember") and not task.options.get("remember", True):
        raise InputError("remember: the task has remember=False, so the agent must remember for itself")
    options = joined_options(task.env_options(), own)
    if actor.home is None:  # a policy's view holds the latest sighting, and any agent may remember as much
        options.pop("remember", None)
    return options


def _check_run(label: str, training: Training, task: Definition, split: str) -> None:
    if task.unseen and (met := training.buildings & {*map(str, task.buildings.test)}):
        raise Unfit(f"{label} trained in {min(met)}, which is one of the {split} buildings")
    if training.steps < training.budget:
        warn(f"{label} has trained for only {training.steps:,} of its {training.budget:,} steps")


def joined_uses(*uses: str | None) -> str | None:
    said = dict.fromkeys(part for each in uses if each for part in each.split("; "))
    return "; ".join([each for each in said if each != "nothing"] or said) or None


def try_out(actor: Actor, env: PureEnv, description: Description) -> None:
    """Show it one observation, so that an agent of the wrong shape is refused before any episode is played."""
    try:
        rollout = Rollout.of(EnvGame(env), actor, actor.start(env))  # this traces one in JAX
        if actor.host:
            next(steps(rollout, seed_key(0), np.zeros(1, np.int32)))
    except InputError:
        raise
    except Exception as error:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in env.observation_space.items())
        raise InputError(
            f"it failed on an observation of {description.id}, which holds {shapes}: {type(error).__name__}: {error}"
        ) from error
