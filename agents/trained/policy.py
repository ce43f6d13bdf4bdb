"""Trained weights as a policy of `compare`, and as an agent of any environment. Neither needs torch."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from evacgym.core.errors import InputError
from evacgym.core.files import StrPath
from evacgym.core.schema import Schema
from evacgym.envs.bridges.policy import as_policy
from evacgym.envs.bridges.user import Agent
from evacgym.envs.make import make_pure
from evacgym.scenario.model import Scenario
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.observation import GLOBAL_FEATURES, Observation
from evacgym.sim.view import View

from .checkpoint import Checkpoint, load_checkpoint
from .networks import Network, Ppo, network_of

_READ = ("nodes", "edges", "globals", "edge_index", "edge_action", "action_mask", "action_limit", "own")


def _act_alone(memory: tuple[Network, Any], observation: Observation, key: Array) -> tuple[Any, Array]:
    own, action = memory[0].act(memory[1], observation, key)
    return (memory[0], own), action


class Guide:
    """It guides the crowd in the environment that is nearest to the one in which it learned."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint

    def start(self, scenario: Scenario) -> Any:
        settings, network = self.checkpoint.settings, network_of(self.checkpoint)
        if settings.env == "Wardens-v1":
            env = make_pure(settings.env, scenario, **settings.options)
        else:
            env = make_pure("Guidance-v1" if network.spill else "Guidance-v0", scenario)
        return env, _fitted(network, env)

    @staticmethod
    def act(memory: Any, view: View, key: Array) -> tuple[Any, Array]:
        """A plain function, so that all weights share what is compiled."""
        return as_policy(_act_alone).act(memory, view, key)


class GnnDqn(Schema):
    weights: str = "gnn-dqn"  # a run's folder, a checkpoint, or the name of shipped weights

    def start(self, scenario: Scenario) -> Any:
        return Guide(load_checkpoint(self.weights)).start(scenario)

    act = staticmethod(Guide.act)


class GnnDqnV1(GnnDqn):
    weights: str = "gnn-dqn-v1"


def _fitted(network: Network, env: Any) -> tuple[Network, Any]:
    nodes, actions = env.world.layout.arcs.shape
    return replace(network, actions=actions), network.blank(nodes)


def load_agent(weights: StrPath = "gnn-dqn") -> Callable[[Observation], Any]:
    """A function from an observation of any environment, or a batch of them, to the action, as a NumPy array.

    A DQN's action is its greedy one, and so is that of a PPO agent that trained alone. One that trained in a crowd
    draws it. An agent with a memory must be shown every second in order, and starts afresh when the clock goes back.
    """
    return TrainedAgent(network_of(load_checkpoint(weights)))


class TrainedAgent:
    def __init__(self, network: Network) -> None:
        self.network, self.calls = network, 0
        self.key = stream(seed_key(0), Stream.AGENT)
        self.seconds = self.before = self.after = np.zeros(0)  # the latest second shown, and the memory around it

    def __call__(self, observation: Observation) -> Any:
        seen = {name: _in_jax(observation[name]) for name in _READ if name in observation}
        if single := seen["edge_action"].ndim == 1:
            seen = {name: array[None] for name, array in seen.items()}
        if seen["nodes"].ndim > 3 and not (isinstance(self.network, Ppo) and self.network.network.local):
            raise InputError(
                "these weights were not trained with a radius; give them one warden's observation at a time"
            )
        doors = (
            seen["action_limit"].shape[-1] if "own" in seen and "action_limit" in seen else seen["edge_action"].max()
        )
        network = replace(self.network, actions=int(doors) + 1)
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

    def for_oracle(self, env: Any, env_id: str, every_node: bool) -> Agent:
        return Agent(_act_alone, _fitted(self.network, env), env_id, False)

    def adviser(self, env: Any) -> Any:
        """Where the action follows from the observation, an oracle asks this for every node's at once."""
        return jax.tree_util.Partial(_advise, _fitted(self.network, env)[0]) if self.network.is_reflex else None


def _in_jax(array: Any) -> Array:
    """On the device that holds it."""
    return jax.numpy.from_dlpack(array.detach().contiguous()) if hasattr(array, "detach") else array


@jax.jit
def _act(network: Network, memory: Any, seen: Observation, key: Array, call: int) -> tuple[Any, Array]:
    whole = {name: seen[name].astype(np.int32) for name in _READ[3:-1] if name in seen}  # some libraries cast to floats
    keys = jax.random.split(jax.random.fold_in(key, call), len(seen["nodes"]))
    return jax.vmap(network.act)(memory, seen | whole, keys)


def _advise(network: Network, observation: Observation) -> Array:
    return network.advise(observation)
