"""An agent of any environment, as a policy that `compare`, `replay`, the oracles and the suite score."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from jaxtyping import Array, PyTree

from evacgym.core.errors import InputError
from evacgym.envs.bridges.crowd import for_crowd
from evacgym.envs.description import describe
from evacgym.envs.make import listed, split_options
from evacgym.envs.timestep import Env
from evacgym.rollout.actor import Act, Actor, Home
from evacgym.rollout.agent import agent_actor, without_ended
from evacgym.rollout.memory import require_traceable
from evacgym.rollout.resolve import label_of
from evacgym.scenario.load import load_scenario
from evacgym.scenario.model import Scenario
from evacgym.sim.observation import Observation
from evacgym.sim.view import View

# The options that leave a lone evacuee's episodes and optimum as they are.
_ONLY_SHOWN = ("observation", "features", "remember", "pad_to")


def as_policy(
    act: Callable[[Any, Observation, Array], tuple[Any, Any]],
    memory: Any = None,
    env: str = "evacgym/Guidance-v1",
    host: bool = False,
    **options: Any,
) -> Any:
    """Turn your own agent into a policy for `score`, `compare`, `replay` and `Oracle.evaluate`.

    Args:
        act: A function `act(memory, observation, key)` that returns `(memory, action)`. It is written for one episode,
            and sees just what `env` shows.
        memory: What each episode's memory starts from. Each keeps its own, but what `act` returns untouched, such as
            weights, is shared. The rest takes the type that `act` returns, and a first value that this type cannot hold
            is refused.
        env: The id of the environment for which `act` was written.
        host: By default `act` is JAX code, and is compiled into the rollout. With `True` it is called from Python with
            NumPy arrays, which suits torch.
        **options: The keyword options of `make_pure` with which the agent sees the environment. An agent for one
            evacuee may have only `observation`, `features`, `remember` and `pad_to`.
    """
    if not callable(act):
        raise InputError(f"as_policy: act must be a function of (memory, observation, key), not {act!r:.60}")
    if not isinstance(env, str):
        raise InputError("as_policy: env is an id, such as 'evacgym/Guidance-v1'; give its options beside it")
    if "scenario" in options:
        raise InputError("as_policy: the scenario is chosen where the agent is scored; leave out a task's options")
    description = describe(env)
    split_options(env, options)
    if not host:
        require_traceable(memory, "as_policy")
    if description.is_alone and (strays := [key for key in options if key not in _ONLY_SHOWN]):
        raise InputError(f"as_policy: an oracle scores {env} as it was made; give {strays[0]} to that")
    return _AgentPolicy(act, memory, Home(description.id, options), bool(host))


class _AgentPolicy:
    """It is a `Policy` too, so that a user's own may wrap it."""

    def __init__(self, act: Act, memory: PyTree, home: Home, host: bool) -> None:
        self._act, self._memory, self._home = act, memory, home
        self.host, self.__name__ = host, label_of(act)

    def as_actor(self) -> Actor:
        actor = agent_actor(self.__name__, self._act, self._memory, self._home, self.host)

        def start(env: Env) -> PyTree:
            _require_padded(env, self._home)
            return actor.start(env)

        return replace(actor, start=start)

    def start(self, scenario: Scenario) -> PyTree:
        actor = for_crowd(self.as_actor())
        if actor.shadows:
            raise InputError(f"an agent of {self._home.env_id} needs each person's observation, so nothing can wrap it")
        return actor.start(scenario)

    def act(self, memory: PyTree, view: View, key: Array) -> tuple[PyTree, Array]:
        if self.host:
            memory = memory._replace(own=without_ended(memory.own, view))
        return for_crowd(self.as_actor()).act(memory, view, key)


def _require_padded(env: Env, home: Home) -> None:
    """An oracle's environment was made without the agent's options."""
    layout = env.world.layout
    for scenario in listed(home.options.get("pad_to") or []):  # type: ignore[arg-type]
        graph = load_scenario(scenario).building.graph
        needed, held = (*graph.arcs.shape, len(graph.tail)), (*layout.arcs.shape, len(layout.tail))
        if any(need > size for need, size in zip(needed, held, strict=True)):
            raise InputError("pad_to: this environment is smaller than the agent expects; make it with the same pad_to")
