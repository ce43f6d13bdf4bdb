"""The one form that every policy and agent takes, however it was handed over."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

from jaxtyping import Array, PyTree

from evacgym.core.schema import Schema

Act = Callable[[PyTree, PyTree, Array], tuple[PyTree, Array]]  # (memory, what it sees, key) to (memory, action)


class Home(NamedTuple):
    """The environment whose observations an actor sees, and whose actions it gives."""

    env_id: str
    options: Mapping[str, object] = {}
    portable: bool = False  # whether it also plays in other environments, without these options


class Training(NamedTuple):
    """What trained weights know of their run."""

    steps: int
    budget: int  # the steps that it was to take
    buildings: frozenset[str]
    told: str  # beyond observations and rewards
    began_trained: bool


@dataclass(frozen=True, eq=False)
class Actor:
    """Without a `home`, it starts from a scenario, sees a `View`, and asks for arcs. With one, it starts from the pure
    environment, and plays as an agent there. `envs/bridges/` turns each kind into the other.

    `act` is JAX code for one episode. Compiled code is kept for each `act`, so equal ones must do the same.
    """

    label: str
    start: Callable[..., PyTree]
    act: Act
    home: Home | None = None

    host: bool = False  # `act` is called from Python instead, with NumPy arrays that have a leading axis of episodes
    in_turn: bool = False  # it may remember more than its memory, so it is shown one whole episode and then the next
    shadows: bool = False  # it plays each episode again in an engine of its own, so its key is the episode's
    reflex: bool | None = None  # it neither remembers nor draws; None leaves that to be found out
    local: bool = False  # its choice at a node does not depend on the people at other nodes
    timeless: bool = False  # it is known to ignore the clock, even where an observation holds that beside what it reads
    slow: bool = False  # it keeps a plan for a whole crowd, and would take hours over thousands of lone walks
    ours: bool = False  # `act` is the library's own code, which reads nothing but its arguments

    advise: Act | None = None  # what an oracle asks in place of `act`; if `local`, it answers for someone at each node
    settings: Schema | None = None
    training: Training | None = None

    @property
    def is_bundled(self) -> bool:
        return self.ours or type(self.settings).__module__.partition(".")[0] == "evacgym"

    def anew(self) -> Self:
        """To be compiled again, since a user's code may read settings that have changed."""
        return self if self.ours else replace(self, act=partial(self.act), advise=self.advise and partial(self.advise))
