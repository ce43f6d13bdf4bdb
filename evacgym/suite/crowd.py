"""A crowd's casualties, in the same rollout as `compare`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from evacgym.agents.trained.networks import Ppo
from evacgym.core.errors import InputError
from evacgym.envs.bridges.policy import as_policy
from evacgym.envs.make import make_pure
from evacgym.rollout import loop
from evacgym.rollout.policies import make_policy
from evacgym.rollout.policy import Policy
from evacgym.rollout.regret import Accounts
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import make_world
from evacgym.sim.episode import compact, seed_key
from evacgym.sim.view import View
from evacgym.suite.entrants import Entrant, Unfit
from evacgym.suite.tasks import Case, Definition


class Crowd:
    """An entrant in the cases of one task."""

    def __init__(self, entrant: Entrant, task: Definition) -> None:
        self.entrant, self.task = entrant, task
        scenario, options = task.tuned(task.case(0)), options_for(entrant, task)
        # Only a warden's own agent is made for a warden's view.
        network, env_id = entrant.trained and entrant.trained.network, task.env_id
        sees_all = "radius" in options and not (entrant.own or (isinstance(network, Ppo) and network.network.local))
        if sees_all:
            env_id, options = "evacgym/Guidance-v1", {}
        agent = None if entrant.policy is not None else entrant.agent(make_pure(env_id, scenario, **options), env_id)
        self.policy: Policy = as_policy(*agent, **options) if agent else make_policy(entrant.policy, scenario)
        if sees_all and getattr(self.policy, "host", False):
            raise Unfit(f"{entrant.label} plans for the whole crowd, which no warden sees")
        if sees_all:
            self.policy = EachWarden(self.policy, task.options["radius"])
        self.act, self.pads = loop.act_of(self.policy), bool(agent) and task.unseen

    def exact(self, case: Case) -> None:
        """A crowd has too many states."""

    def sampler(self, case: Case) -> Callable[[np.ndarray], np.ndarray]:
        """From the numbers of episodes to an unbiased estimate from each."""
        scenario, key, size = self.task.tuned(case), seed_key(case.seed), 32 if self.task.unseen else 64
        try:
            memory = loop.begin(self.policy, scenario)
        except InputError as error:
            raise Unfit(str(error)) from None
        # Padded alike, the buildings share what is compiled. A policy of `compare` knows nothing of padding.
        world = make_pure(self.task.env_id, **case.options).world if self.pads else make_world(scenario)
        # The tolls of twenty buildings would take longer than all their episodes.
        by_regret = self.task.top == "causal bound" and not self.task.unseen
        accounts, world = Accounts(scenario, world, case.seed) if by_regret else None, compact(world)

        def chunk(numbers: np.ndarray) -> np.ndarray:
            if accounts:
                return accounts.play(self.policy, memory, numbers, self.act)[1]
            return loop.outcomes_of(world, loop.seconds_of(world, self.policy, memory, key, numbers, self.act))[:, 0]

        return lambda numbers: np.concatenate([chunk(part) for part in numbers.reshape(-1, size)])


def options_for(entrant: Entrant, task: Definition) -> dict[str, Any]:
    """The task's, with whatever else the user's agent asks of its environment, such as features."""
    own = dict(entrant.options)
    for key in own.keys() & {"radius", "speeds"}:
        if own[key] != task.options.get(key):
            raise InputError(f"{key}: the task has {key}={task.options.get(key)}, and not {own[key]!r:.60}")
    return task.env_options() | own


class EachWarden:
    """Asks a policy once for each node at which people stand, and shows it only the people within `radius` of that.

    It remembers only what all wardens see, which is the clock and the sightings.
    """

    def __init__(self, policy: Policy, radius: int) -> None:
        self.policy, self.radius = policy, radius

    def start(self, scenario: Scenario) -> Any:
        graph = scenario.building.graph
        return jnp.asarray(graph.hops <= self.radius), scenario.layout.tail, self.policy.start(scenario)

    def act(self, memory: Any, view: View, key: Array) -> tuple[Any, Array]:
        near, tail, own = memory

        def ask(seen: Bool[Array, " nodes"]) -> tuple[Any, Array]:
            part = view._replace(standing=view.standing * seen, walking=view.walking * seen[tail])
            return self.policy.act(jax.tree.map(lambda leaf: leaf, own), part, key)  # it may write into its memory

        def next_warden(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            waiting, requests = carry
            node = waiting.argmax()
            return waiting.at[node].set(False), jnp.where(tail == node, loop.narrow(ask(near[node])[1]), requests)

        start = view.standing > 0, jnp.zeros(tail.shape, jnp.int32)
        _, requests = jax.lax.while_loop(lambda carry: carry[0].any(), next_warden, start)
        return (near, tail, ask(jnp.zeros_like(near[0]))[0]), requests
