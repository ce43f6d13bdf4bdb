"""What a policy must be."""

from typing import Any, Protocol

from jaxtyping import Array, Int

from evacgym.scenario.model import Scenario
from evacgym.sim.view import View


class Policy(Protocol):
    """What your own policy must have. It chooses how many people ask for each arc, and need not inherit from this.

    `act` is written for one episode, in JAX, and is compiled into the rollout. Whatever part of the memory it hands
    back untouched is shared by all episodes. A method is compiled for each comparison, and a `staticmethod` only once.

    A policy with `host = True` is called from Python instead, with NumPy arrays that have a leading axis of episodes.
    Its memory may be any object, and each chunk of episodes gets a deep copy.

    A policy may make two promises, and a subclass inherits neither. If a host policy's method `is_reflex(scenario)`
    returns true, its requests follow from the view alone, so that an oracle can score it exactly. With
    `is_local = True`, its requests at a node do not depend on the people at other nodes, and it is then asked far less.
    """

    def start(self, scenario: Scenario) -> Any:
        """Give the memory with which every episode begins.

        Args:
            scenario: The `Scenario`, without the threat's route or first target.
        """

    def act(self, memory: Any, view: View, key: Array) -> tuple[Any, Int[Array, " arcs"]]:
        """Choose this second's moves.

        Args:
            memory: What `start` gave, or what `act` gave in the second before.
            view: The `View` of this second.
            key: A JAX random key for the policy's own draws.

        Returns:
            The memory for the next second, and how many people ask for each arc, as whole numbers. Edge `e` is the arcs
            `2e`, from its source, and `2e + 1`, back.
        """
