"""A graph network's weights as an agent of any environment. It does not need torch."""

from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import jax
import numpy as np
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.core.notes import warn
from evacgym.envs.changes import require_graph
from evacgym.envs.description import GUIDANCE_V0, GUIDANCE_V1, Agents
from evacgym.envs.timestep import Env
from evacgym.rollout.actor import Actor, Home
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.observation import GLOBAL_FEATURES, Observation

from .checkpoint import Checkpoint

_READ = ("nodes", "edges", "globals", "edge_index", "edge_action", "action_mask", "action_limit", "own")


class Network(Protocol):
    """A run's weights as a pytree, with JAX functions of one observation of any environment."""

    @property
    def spill(self) -> bool:
        """Whether it splits a node's people among its doors."""

    @property
    def is_reflex(self) -> bool:
        """Whether it neither remembers nor draws."""

    def fitted(self, actions: int) -> Self:
        """For a building whose nodes have at most so many actions."""

    def blank(self, nodes: int) -> Array | None:
        """The memory with which an episode begins."""

    def act(self, memory: Array | None, observation: Observation, key: Array) -> tuple[Array | None, Array]: ...

    def advise(self, observation: Observation) -> Array:
        """The action of someone at each node, if it is a reflex."""


def _actor(checkpoint: Checkpoint, network: Network) -> Actor:
    """It plays in any environment, and guides a comparison's crowd in the one nearest to that in which it learned."""
    settings = checkpoint.settings
    learned_in = settings.description
    if learned_in.agents is Agents.WARDENS:
        home = Home(learned_in.id, settings.options, portable=True)
    else:
        home = Home((GUIDANCE_V1 if network.spill else GUIDANCE_V0).id, portable=True)
    return Actor(
        str(checkpoint.path),
        start=partial(_start, network),
        act=act_once,
        home=home,
        reflex=network.is_reflex,
        local=network.is_reflex,
        advise=_advise if network.is_reflex else None,
        ours=True,
        training=checkpoint.training,
    )


class _Memory(NamedTuple):
    network: Network
    own: Array | None


def _start(network: Network, env: Env) -> _Memory:
    nodes, actions = env.world.layout.arcs.shape
    return _Memory(network.fitted(actions), network.blank(nodes))


def act_once(memory: _Memory, observation: Observation, key: Array) -> tuple[_Memory, Array]:
    """A plain function, so that all weights share what is compiled."""
    own, action = memory.network.act(memory.own, observation, key)
    return memory._replace(own=own), action.astype("int32")


def _advise(memory: _Memory, observation: Observation, key: Array) -> tuple[_Memory, Array]:
    return memory, memory.network.advise(observation)


class GraphAgent:
    def __init__(self, checkpoint: Checkpoint, network: Network) -> None:
        self.checkpoint, self.network, self.calls = checkpoint, network, 0
        self.key = stream(seed_key(0), Stream.AGENT)
        self.seconds = self.before = self.after = np.zeros(0)  # the latest second shown, and the memory around it

    def as_actor(self) -> Actor:
        return _actor(self.checkpoint, self.network)

    def __call__(self, observation: Observation) -> Any:
        require_graph("a graph network", observation)
        seen = {name: in_jax(observation[name]) for name in _READ if name in observation}
        if single := seen["edge_action"].ndim == 1:
            seen = {name: array[None] for name, array in seen.items()}
        if seen["nodes"].ndim > 3 and self.checkpoint.settings.options.get("radius") is None:
            raise InputError(
                "these weights were not trained with a radius; give them one warden's observation at a time"
            )
        doors = (
            seen["action_limit"].shape[-1] if "own" in seen and "action_limit" in seen else seen["edge_action"].max()
        )
        network = self.network.fitted(int(doors) + 1)
        self.after, action = _act(network, self._memory(seen), seen, self.key, self.calls)
        self.calls += 1
        return np.array(action, np.int64)[0 if single else ...]

    def _memory(self, seen: Observation) -> Any:
        """Agents that share an episode may each be shown the same second."""
        count, blank = len(seen["nodes"]), self.network.blank(seen["nodes"].shape[-2])
        if blank is None or not blank.size:
            return blank if blank is None else np.zeros((count, *blank.shape), blank.dtype)
        seconds = np.array(seen["globals"][..., GLOBAL_FEATURES.index("second")]).reshape(count, -1)[:, :1, None]
        if self.after.shape[1:] != blank.shape or not seconds.any():
            self.seconds, self.before = seconds, np.zeros((count, *blank.shape), blank.dtype)
            self.after = self.before
        elif len(self.after) != count:  # as when some of an episode's people have left it
            kept = [np.asarray(rows) for rows in (self.seconds, self.before, self.after)]
            if not all(np.allclose(rows, rows[0], atol=1e-5) for rows in kept):
                raise InputError(
                    f"this agent remembers {len(self.after)} episodes, and cannot tell which these {count} go on with; "
                    "keep each in its place in the batch, or load an agent for each"
                )
            self.seconds, self.before, self.after = (rows[:1] for rows in kept)
        self.before = np.where(seconds == self.seconds, self.before, self.after) * (seconds >= self.seconds)
        self.seconds = seconds
        return self.before


def in_jax(array: Any) -> Array:
    """A torch tensor stays on the device that holds it, if JAX has that too."""
    if not hasattr(array, "detach"):
        return array
    tensor = array.detach().contiguous()
    try:
        return jax.numpy.from_dlpack(tensor)
    except (RuntimeError, TypeError, BufferError):
        if str(tensor.device) != "cpu":
            warn(f"JAX does not have {tensor.device}, so observations are copied from it; install the cuda extra")
        return jax.numpy.asarray(tensor.cpu().numpy())


@jax.jit
def _act(network: Network, memory: Any, seen: Observation, key: Array, call: int) -> tuple[Any, Array]:
    whole = {name: seen[name].astype(np.int32) for name in _READ[3:-1] if name in seen}  # some libraries cast to floats
    keys = jax.random.split(jax.random.fold_in(key, call), len(seen["nodes"]))
    return jax.vmap(network.act)(memory, seen | whole, keys)
