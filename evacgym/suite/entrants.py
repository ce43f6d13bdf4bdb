"""From the ways in which users give an agent to something that can play in an environment."""

import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from evacgym.agents.trained.checkpoint import Checkpoint, load_checkpoint
from evacgym.agents.trained.networks import network_of
from evacgym.agents.trained.policy import TrainedAgent
from evacgym.agents.trained.settings import CHECKPOINT, SHIPPED, weights_file
from evacgym.core import registry
from evacgym.core.errors import InputError
from evacgym.core.notes import warn
from evacgym.envs.bridges.user import Agent
from evacgym.envs.pure import PureEnv
from evacgym.rollout.policies import is_weights, label_of
from evacgym.sim.episode import seed_key
from evacgym.sim.observation import Observation
from evacgym.suite.tasks import TASKS, TEST_BUILDINGS, Definition, definition


class Unfit(InputError):
    """An agent that is sound, but not for this task."""


class Entrant(NamedTuple):
    """One of `trained`, `own` and `policy` is given."""

    label: str
    trained: TrainedAgent | None = None  # weights, which play in any environment
    own: Agent | None = None  # the user's agent of this environment
    options: Mapping[str, Any] = {}  # that it asked of the environment
    policy: Any = None  # of `compare`, or the name of one
    identity: object = None  # the same for the same agent, however it was named
    steps: int | None = None  # that a run trained for
    is_whole: bool = True  # whether those were all, or it began from earlier weights
    uses: str | None = None  # what a run was told beyond observations and rewards

    def agent(self, env: PureEnv, env_id: str) -> Agent | None:
        return self.trained.for_oracle(env, env_id, False) if self.trained else self.own


def for_task(given: Any, task: Definition) -> Entrant:
    """A mapping, or a folder of runs, holds an agent under the name of each task."""
    label, identity, given = label_of(given), identity_of(given), _imported(given)
    if isinstance(given, str) and os.path.isdir(given) and not Path(given, CHECKPOINT).exists():  # noqa: PTH112
        if not (runs := {name: str(Path(given, name)) for name in TASKS if Path(given, name).is_dir()}):
            raise InputError(f"{given}: this is no run, and holds none under a task's name, such as {task.name}")
        given = runs
    if isinstance(given, Mapping):
        if task not in [definition(name) for name in given]:
            raise Unfit(f"{label} has no agent for it")
        label, identity, given = label_of(own := given[task.name]), identity_of(own), own
    return entrant(given, task.env_id, task.unseen)._replace(label=label, identity=identity)


def identity_of(given: Any) -> object:
    return os.path.realpath(weights_file(given)) if isinstance(given, str | os.PathLike) else id(given)


def entrant(given: Any, env_id: str, unseen: bool = False) -> Entrant:
    """A plain function takes an observation of the environment, and gives its action."""
    label, given = label_of(given), _imported(given)
    if isinstance(given, str) and (given in SHIPPED or is_weights(given)):
        return _of_run(label, load_checkpoint(given), unseen)
    if isinstance(given, TrainedAgent):
        return Entrant(label, trained=given)
    if isinstance(own := getattr(given, "agent", None), Agent):
        if own.env_id != env_id:
            raise Unfit(f"{label} is an agent of {own.env_id}, not of {env_id}")
        return Entrant(label, own=own, options=given.options)
    if isinstance(given, str) or (hasattr(given, "start") and hasattr(given, "act")):
        return Entrant(label, policy=given)
    if not _takes_an_observation(given):
        raise InputError(
            f"{label} is not an agent: give a policy, a run, a function from an observation to an action, or "
            "as_policy(act, memory, env) for a function of (memory, observation, key)"
        )
    return Entrant(label, own=Agent(_without_memory(given), None, env_id, host=True))


def _imported(given: Any) -> Any:
    """The object behind a `module:attribute`. A name that is nothing at all is refused here."""
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, str) and given not in registry.POLICIES and not is_weights(given):
        return registry.create("policy", given, registry.POLICIES, {}, given)
    return given


def _takes_an_observation(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True


def _without_memory(function: Callable[[Observation], Any]) -> Callable[..., Any]:
    return lambda memory, observation, key: (memory, function(observation))


def _of_run(label: str, checkpoint: Checkpoint, unseen: bool) -> Entrant:
    settings, scenarios = checkpoint.settings, checkpoint.inputs.scenarios if checkpoint.inputs else []
    if unseen and (met := {each["building"]["name"] for each in scenarios} & {*TEST_BUILDINGS}):
        raise Unfit(f"{label} trained in {met.pop()}, which is one of the test buildings")
    if checkpoint.step < settings.steps:
        warn(f"{label} has trained for only {checkpoint.step:,} of its {settings.steps:,} steps")
    by_node = "casualties by node" if settings.env in ("Guidance-v1", "Wardens-v1") else "nothing"
    told = "hindsight" if getattr(settings, "hindsight", False) else by_node
    uses = joined_uses(told, "earlier weights" if settings.init else None)
    agent = TrainedAgent(network_of(checkpoint))
    return Entrant(label, trained=agent, steps=checkpoint.step, is_whole=not settings.init, uses=uses)


def joined_uses(*uses: str | None) -> str | None:
    said = dict.fromkeys(part for each in uses if each for part in each.split("; "))
    return "; ".join([each for each in said if each != "nothing"] or said) or None


def try_out(agent: Agent, env: PureEnv) -> None:
    """Show it one observation, so that an agent of the wrong shape is refused before any episode is played."""
    space, key = env.action_space, seed_key(0)

    def first() -> Observation:
        return env.reset(key)[1].observation

    try:
        if agent.host:
            agent.on_host(space, {}, jax.tree.map(lambda each: each[None], jax.jit(first)()), key[None], np.ones(1))
        else:
            jax.eval_shape(lambda: agent.on_device(space, jax.device_put(agent.memory), first(), key))
    except InputError:
        raise
    except Exception as error:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in env.observation_space.items())
        raise InputError(
            f"it failed on an observation of {agent.env_id}, which holds {shapes}: {type(error).__name__}: {error}"
        ) from error
