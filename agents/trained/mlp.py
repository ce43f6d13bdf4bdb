"""The weights of `mlp-ppo` as an agent of the environment in which they learned."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from math import prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from evacgym.agents.mlp_ppo import INPUTS, Network, Sizes, draw
from evacgym.core.errors import InputError
from evacgym.envs.changes import COMPACT, LOCAL
from evacgym.envs.description import Agents
from evacgym.envs.observations.compact import stray_index
from evacgym.envs.observations.local import CLOCK, OF_A_MOVE
from evacgym.envs.pure import PureEnv
from evacgym.rollout.actor import Actor, Home
from evacgym.scenario.model import Scenario
from evacgym.scenario.world import size_of
from evacgym.sim.episode import Stream, seed_key, stream
from evacgym.sim.observation import Observation

from .checkpoint import Checkpoint, restored
from .clocks import Clocks
from .graph_agent import in_jax
from .mlp_settings import Settings

_READ = (*INPUTS, "action_mask", "action_limit", "second")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Weights:
    network: Network
    greedy: bool = field(metadata={"static": True})  # one who is alone gains nothing by chance, and a crowd does
    moves: int | None = field(metadata={"static": True})  # that it knows, if it sees only its own node's

    def act(self, memory: Array, observation: Observation, key: Array) -> tuple[Array, Array]:
        """For one episode."""
        seen = self.widened(observation)
        with jax.default_matmul_precision("highest"):
            memory, x = self.network.remember(memory, self.network.embed(seen))
            log_chances, _ = self.network.answer(x, seen)
        action = self.network.action(log_chances.argmax(axis=0) if self.greedy else draw(log_chances, key), seen)
        if self.moves is not None and self.network.counts:
            action = action[..., : observation["action_mask"].shape[-2]]
        return memory, action.astype(jnp.int32)

    def widened(self, observation: Observation) -> Observation:
        """A building whose nodes have fewer doors, as padding would show it."""
        if self.moves is None:
            return observation
        features, mask = observation["features"], observation["action_mask"]
        missing = self.moves - _moves_in(features.shape[-1])
        if self.network.counts:
            doors = jnp.zeros((*mask.shape[:-2], missing, mask.shape[-1]), mask.dtype).at[..., 0].set(1)
            mask = jnp.concatenate([mask, doors], axis=-2)
        else:
            mask = _padded(mask, missing)
        return {"features": _padded(features, missing * len(OF_A_MOVE)), "action_mask": mask}


def _padded(values: Array, zeros: int) -> Array:
    return jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, zeros)])


def _moves_in(features: int) -> int:
    return (features - len(CLOCK)) // len(OF_A_MOVE)


class _Memory(NamedTuple):
    weights: _Weights
    own: Array | None


def _act_once(memory: _Memory, observation: Observation, key: Array) -> tuple[_Memory, Array]:
    own, action = memory.weights.act(memory.own, observation, key)  # type: ignore[arg-type]
    return memory._replace(own=own), action


_act_each = jax.jit(jax.vmap(_Weights.act, (None, 0, 0, 0)))


@jax.jit
@partial(jax.vmap, in_axes=(None, 0))
def _try_each(weights: _Weights, observation: Observation) -> Array:
    """The embedding. Tracing this fails if the network does not have the observation's actions."""
    seen = weights.widened(observation)
    x = weights.network.embed(seen)
    weights.network.answer(x, seen)
    return x


class MlpAgent:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint, self.sizes = checkpoint, _saved_sizes(checkpoint)
        self.settings: Settings = checkpoint.settings
        env = self.settings.description
        shapes = jax.eval_shape(lambda: Network(self.settings.config, self.sizes, jax.random.key(0)))
        sees_one_node = self.settings.observation == LOCAL and env.agents is not Agents.CONTROLLER
        moves = _moves_in(*self.sizes.numbers["features"]) if sees_one_node else None
        self.weights = _Weights(restored(checkpoint, "online", shapes), env.is_alone, moves)
        self.calls, self.clocks = 0, Clocks()
        self.memory: Array | None = None

    def as_actor(self) -> Actor:
        settings = self.settings
        options: dict[str, object] = {"observation": settings.observation}
        if "radius" in settings.options:  # its threat and its sightings are for whoever scores it to choose
            options["radius"] = settings.options["radius"]
        if settings.observation == LOCAL and self.weights.moves is None:
            options["pad_to"] = self._largest_scenarios
        return Actor(
            str(self.checkpoint.path),
            self._start,
            _act_once,
            Home(settings.description.id, options),
            reflex=self.weights.greedy and not settings.memory,
            ours=True,
            training=self.checkpoint.training,
        )

    @cached_property
    def _largest_scenarios(self) -> list[Scenario]:
        """Together they are as large in every way as all that it trained on."""
        count = len(self.settings.names) + self.settings.generated
        scenarios = [self.checkpoint.scenario(number) for number in range(count)]
        return [scenarios[number] for number in np.unique(np.argmax([*map(size_of, scenarios)], axis=0))]

    def _start(self, env: PureEnv) -> _Memory:
        if self.settings.observation == COMPACT:
            building = self.checkpoint.scenario().building
            if not np.array_equal(env.world.layout.head, building.graph.head):
                raise self._refusal(f"knows only the places of {building.name}, without padding")
        sizes = Sizes.of(self.settings.config, env.observation_space, env.action_space)
        self._require_fitting(sizes.numbers)
        for name, size in self.sizes.indices.items():
            if name != "building" and sizes.indices[name] != size:
                raise self._refusal(f"learned with {size} values of {name!r}, and here there are {sizes.indices[name]}")
        if self.weights.moves is None and sizes.logits != self.sizes.logits:
            raise self._refusal("learned with other actions than there are here")
        agents = (env.action_space.shape or ())[: self.settings.description.has_many_agents]
        return _Memory(self.weights, self.weights.network.blank(*agents) if self.settings.memory else None)

    def _require_fitting(self, shapes: dict[str, tuple[int, ...]]) -> None:
        for name, shape in self.sizes.numbers.items():
            if name not in shapes:
                raise self._refusal(f"reads {name!r}, which this observation does not hold")
            if self.weights.moves is None and shapes[name] != shape:
                raise self._refusal(f"learned with {name!r} of shape {shape}, and here it is {shapes[name]}")
            if self.weights.moves is not None and (doors := _moves_in(*shapes[name]) - 1) >= self.weights.moves:
                raise self._refusal(
                    f"learned with up to {self.weights.moves - 1} doors at a node, and here are {doors}"
                )

    def _refusal(self, why: str) -> InputError:
        settings = self.settings
        return InputError(
            f"{self.checkpoint.path}: this agent {why}. It takes {settings.env} with "
            f"observation={settings.observation!r}; for other buildings, train with observation=local on some as large"
        )

    def __call__(self, observation: Observation) -> np.ndarray:
        seen, leading = self._as_a_batch(observation)
        self.calls += 1
        keys = jax.random.split(jax.random.fold_in(stream(seed_key(0), Stream.AGENT), self.calls), prod(leading))
        self.memory, action = _act_each(self.weights, self._memory_for(seen), seen, keys)
        return np.array(action, np.int64).reshape((*leading, *action.shape[1:]))

    def _as_a_batch(self, observation: Observation) -> tuple[Observation, tuple[int, ...]]:
        """With one leading axis, and the leading axes that it had. One that does not fit the network is refused."""
        seen = {name: jnp.asarray(in_jax(observation[name])) for name in _READ if name in observation}
        if missing := self.sizes.indices.keys() - seen.keys():
            raise self._refusal(f"reads {min(missing)!r}, which this observation does not hold")
        ranks = {name: len(shape) for name, shape in self.sizes.numbers.items()}
        self._require_fitting({name: seen[name].shape[-rank:] for name, rank in ranks.items() if name in seen})
        seen |= {name: seen[name].astype(jnp.int32) for name in self.sizes.indices}  # some libraries cast to floats
        if stray := stray_index(seen, self.sizes.indices):
            raise self._refusal(f"knows only the places of one building, and {stray}")

        leading = seen["building"].shape if "building" in seen else seen["features"].shape[: -ranks["features"]]
        try:
            seen = {name: rows.reshape(prod(leading), *rows.shape[len(leading) :]) for name, rows in seen.items()}
            _try_each.eval_shape(self.weights, seen)
        except (TypeError, ValueError, KeyError):
            raise self._refusal("learned with other actions than there are here") from None
        return seen, leading

    def _memory_for(self, seen: Observation) -> Array | None:
        if not self.settings.memory:
            return None
        self.clocks = self.clocks.then(seen, self.settings.description.in_seconds)
        if self.memory is None or self.clocks.is_first.all():
            return jnp.zeros_like(_try_each.eval_shape(self.weights, seen))
        return (self.memory.T * ~self.clocks.is_first).T


def _saved_sizes(checkpoint: Checkpoint) -> Sizes:
    arrays = checkpoint.part("online")

    def under(part: str) -> dict[str, tuple[int, ...]]:
        return {name.removeprefix(part): each.shape[:-1] for name, each in arrays.items() if name.startswith(part)}

    indices = {name: size for name, (size,) in under("embeddings.").items()}
    return Sizes(indices, under("weights."), len(arrays["policy.bias"]))
