"""From anything that users hand over to an actor. This is the only place that asks what a thing is."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from evacgym.core import registry
from evacgym.core.errors import InputError
from evacgym.core.files import as_path
from evacgym.core.forks import require_usable_jax
from evacgym.core.schema import Schema
from evacgym.rollout.actions import narrow
from evacgym.rollout.actor import Act, Actor, Home
from evacgym.rollout.agent import agent_actor
from evacgym.rollout.policy import Policy
from evacgym.scenario.model import Scenario
from evacgym.sim.observation import Observation
from evacgym.sim.view import View

Policies = str | Sequence[object] | Mapping[str, object]
Function = Callable[[Observation], object]


def function_actor(function: Function, env_id: str = "evacgym/Guidance-v0") -> Actor:
    """It is called just as a loop over that environment would call it."""

    def act(memory: None, observation: Observation, key: Array) -> tuple[None, PyTree]:
        return memory, function(observation)

    return replace(agent_actor(label_of(function), act, None, Home(env_id), host=True), reflex=None)


def resolve(
    given: object, scenario: Scenario | None = None, from_function: Callable[[Function], Actor] = function_actor
) -> Actor:
    """A name takes its settings from the scenario. What a plain function sees depends on who is asking."""
    require_usable_jax()
    if isinstance(given, Actor):
        return given
    label, found = label_of(given), create(given, scenario)
    if as_actor := _promised(found, "as_actor"):  # our own wrappers, and trained weights
        actor = as_actor()
    elif hasattr(found, "start") and hasattr(found, "act") and (_takes(found.act, 3) or not _takes(found, 1)):
        actor = _policy_actor(found, scenario)
    elif _takes(found, 1):
        actor = from_function(found)
    else:
        raise InputError(
            f"{label!r} is not a policy or an agent: give a name, a run, a function from an observation to an action, "
            "as_policy(act, memory, env) for a function of (memory, observation, key), or an object with the methods "
            "start(scenario) and act(memory, view, key)"
        )
    return replace(actor, label=label, settings=found if isinstance(found, Schema) else None)


def create(given: object, scenario: Scenario | None = None) -> PyTree:
    """The object that a registered name, a `module:attribute`, a path or a class stands for."""
    if isinstance(given, type):
        return given()
    if not isinstance(given, str | os.PathLike):
        return given
    name = target = os.fspath(given)
    settings = scenario._policy_settings(name) if scenario else {}
    if is_weights(name):
        target, settings = "gnn-dqn", {"weights": name}
    return registry.create("policy", target, registry.POLICIES, settings, f"policies.{name}")


def is_weights(name: str) -> bool:
    return name not in registry.POLICIES and (os.path.exists(as_path(name)) or os.sep in name)  # noqa: PTH110


def is_bundled(name: str) -> bool:
    """Whether it names a policy or weights, in which only the library's own code runs."""
    return name in registry.POLICIES or is_weights(name)


def _promised(thing: object, name: str) -> PyTree:
    """A promise is not inherited, since a subclass may act in any way. Where there is none, this gives None."""
    stated = name in vars(type(thing)) or name in getattr(thing, "__dict__", ())
    return getattr(thing, name) if stated else None


def _takes(function: PyTree, arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True


def _policy_actor(policy: Policy, scenario: Scenario | None) -> Actor:
    """It is not told the threat's route."""
    host, is_reflex = bool(getattr(policy, "host", False)), _promised(policy, "is_reflex")
    # A method or a closure may read attributes that have changed since it was last compiled, so it counts as new.
    is_static = inspect.isfunction(policy.act) and "act" not in getattr(policy, "__dict__", ())
    act = policy.act if is_static else partial(policy.act)
    return Actor(
        label_of(policy),
        start=lambda scenario: policy.start(scenario.briefing()),
        act=_Checked(act, host),
        host=host,
        reflex=bool(is_reflex and scenario and is_reflex(scenario)) if host else None,
        local=bool(_promised(policy, "is_local")),
        slow=getattr(policy, "is_slow", False),
        ours=is_static and type(policy).__module__.partition(".")[0] == "evacgym",
    )


@dataclass(frozen=True)
class _Checked:
    act: Act
    host: bool

    def __call__(self, memory: PyTree, view: View, key: Array) -> tuple[PyTree, Array]:
        answer, shape = self.act(memory, view, key), (*view.second.shape, view.walking.shape[-1])
        if not (isinstance(answer, tuple) and len(answer) == 2 and hasattr(answer[1], "dtype")):
            raise InputError("a policy's act must return (memory, requests), with the requests as an array")
        memory, requests = answer
        if requests.shape != shape or not jnp.issubdtype(requests.dtype, jnp.integer):
            raise InputError(
                f"a policy's requests must be whole numbers of shape {shape}, one for each direction of each edge, not "
                f"{requests.dtype} of shape {requests.shape}; evacgym.follow turns an action a node into requests"
            )
        return memory, narrow(np.asarray(requests) if self.host else requests)


def labelled(policies: Policies) -> Mapping[str, object]:
    """Policies by their labels, from a mapping, a list, or names joined by commas."""
    if isinstance(policies, str):
        policies = [name.strip() for name in policies.split(",") if name.strip()]
    if not isinstance(policies, Mapping):
        listed = policies if isinstance(policies, Sequence) else [policies]
        labels = [label_of(policy) for policy in listed]
        if repeated := {label for label in labels if labels.count(label) > 1}:
            raise InputError(f"policy {repeated.pop()!r} is listed twice; drop one, or label them in a mapping")
        policies = dict(zip(labels, listed, strict=True))
    if not policies:
        raise InputError(f"no policy was named; use some of {', '.join(registry.POLICIES)}")
    return policies


def label_of(policy: object) -> str:
    return str(policy) if isinstance(policy, str | os.PathLike) else getattr(policy, "__name__", type(policy).__name__)
