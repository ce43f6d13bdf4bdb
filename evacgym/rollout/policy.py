"""What a policy must be."""

from typing import Any, Protocol

from jaxtyping import Array, Int

from evacgym.scenario.model import Scenario
from evacgym.sim.view import View


class Policy(Protocol):
    """Chooses how many people ask for each arc.

    `act` is written for one episode, in JAX, and is compiled into the rollout. Whatever part of the memory it hands
    back untouched is shared by all episodes. A policy with `host = True` is called from Python instead, with NumPy
    arrays that have a leading axis of episodes, and its memory may be any object. Its method `is_reflex(scenario)`,
    if it has one, may promise that its requests follow from the view alone, so that an oracle can score it exactly.
    With `is_local = True` it promises that they do not depend on people at other nodes, and is then asked far less.
    A subclass inherits neither promise.
    """

    def start(self, scenario: Scenario) -> Any:
        """The memory with which every episode begins."""

    def act(self, memory: Any, view: View, key: Array) -> tuple[Any, Int[Array, " arcs"]]:
        """The memory for the next second, and this second's requests."""
