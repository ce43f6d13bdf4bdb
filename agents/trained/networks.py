"""The weights of each graph learner, as a `Network`."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from evacgym.agents import ppo
from evacgym.agents.dqn import compiled, moves, tracks
from evacgym.envs.description import Action
from evacgym.sim.observation import Observation

from .checkpoint import Arrays, Checkpoint, restored
from .graph_agent import GraphAgent


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Dqn:
    weights: Arrays
    spill: bool = field(metadata={"static": True})  # whether it learned to split a node's people among its doors
    memory: bool = field(metadata={"static": True})
    actions: int = field(default=0, metadata={"static": True})  # the most that a node of the building has

    @property
    def is_reflex(self) -> bool:
        return not self.memory

    def fitted(self, actions: int) -> Self:
        return replace(self, actions=actions)

    def blank(self, nodes: int) -> Array | None:
        return tracks.blank(nodes) if self.memory else None

    def advise(self, observation: Observation) -> Int[Array, " nodes"]:
        return compiled.logits(self.weights, observation, self.actions).argmax(axis=1)

    def act(self, memory: Array | None, observation: Observation, key: Array) -> tuple[Array | None, Array]:
        memory, seen = tracks.remember(memory, observation)
        return memory, moves.choose(seen, compiled.logits(self.weights, seen, self.actions), self.spill)[0]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Ppo:
    network: ppo.Network
    greedy: bool = field(metadata={"static": True})  # one who is alone gains nothing by chance, and a crowd does
    actions: int = field(default=0, metadata={"static": True})

    spill = True

    @property
    def is_reflex(self) -> bool:
        return self.greedy and self.network.gru is None

    def fitted(self, actions: int) -> Self:
        return replace(self, actions=actions)

    def blank(self, nodes: int) -> Array:
        return self.network.blank(nodes)

    def advise(self, observation: Observation) -> Int[Array, " nodes"]:
        return self._think(None, observation)[1].argmax(axis=1)

    def act(self, memory: Array | None, observation: Observation, key: Array) -> tuple[Array, Array]:
        memory, log_chances = self._think(memory, observation)
        chances = jax.nn.one_hot(log_chances.argmax(axis=1), self.actions) if self.greedy else jnp.exp(log_chances)
        return memory, ppo.choose(observation, chances, key)[0]

    def _think(self, memory: Any, observation: Observation) -> tuple[Array, Array]:
        with jax.default_matmul_precision("highest"):  # or a GPU would score other moves than a CPU does
            return self.network(memory, ppo.Graph.of(observation), self.actions)[:2]


def load_dqn(checkpoint: Checkpoint) -> GraphAgent:
    settings = checkpoint.settings
    spill = settings.description.action is Action.COUNT_BY_ARC
    return GraphAgent(checkpoint, Dqn(jax.device_put(checkpoint.part("online")), spill, settings.memory))


def load_ppo(checkpoint: Checkpoint) -> GraphAgent:
    settings = checkpoint.settings
    shapes = jax.eval_shape(lambda: ppo.Network(settings, jax.random.key(0)))
    return GraphAgent(checkpoint, Ppo(restored(checkpoint, "online", shapes), greedy=settings.description.is_alone))
