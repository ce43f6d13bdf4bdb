"""From the ways in which users name policies to the policies themselves."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from evacgym.core import registry
from evacgym.core.errors import InputError
from evacgym.core.forks import require_usable_jax
from evacgym.rollout.controller import Controller
from evacgym.rollout.policy import Policy
from evacgym.scenario.model import Scenario

Policies = str | Sequence[Any] | Mapping[str, Any]


def make_policy(policy: Any, scenario: Scenario) -> Policy:
    """A registered name or a `module:attribute` takes its settings from the scenario; a path is a training run."""
    require_usable_jax()
    policy = os.fspath(policy) if isinstance(policy, os.PathLike) else policy
    name = label_of(policy)
    if isinstance(policy, str):
        settings = scenario._policy_settings(name)
        if is_weights(name):
            policy, settings = "gnn-dqn", {"weights": name}
        policy = registry.create("policy", policy, registry.POLICIES, settings, f"policies.{name}")
    elif isinstance(policy, type):
        policy = policy()
    if callable(policy) and not hasattr(policy, "act"):
        policy = Controller(policy)
    if not (hasattr(policy, "start") and hasattr(policy, "act")):
        raise InputError(
            f"{name!r} is not a policy: give it the methods start(scenario) and act(memory, view, key), "
            "or make it a function from an observation of Guidance-v0 to an action"
        )
    return policy


def is_weights(name: str) -> bool:
    return name not in registry.POLICIES and (os.path.exists(name) or os.sep in name)  # noqa: PTH110


def make_policies(policies: Policies, scenario: Scenario) -> dict[str, Policy]:
    return {label: make_policy(policy, scenario) for label, policy in labelled(policies).items()}


def labelled(policies: Policies) -> Mapping[str, Any]:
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


def label_of(policy: Any) -> str:
    return str(policy) if isinstance(policy, str | os.PathLike) else getattr(policy, "__name__", type(policy).__name__)
