"""An ordinary PPO (Schulman et al. 2017) in one file, to be copied. It learns from observations and rewards alone.

It takes compact or local observations of any environment, and many agents share its weights. Run this file to train
one evacuee in the school. `python train.py mlp-ppo` does the same with a run's folder, logs and a learning curve.
"""

from functools import partial, reduce
from itertools import accumulate
from math import prod
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from gymnasium import spaces
from jaxtyping import Array, Bool, Float, Int, PyTree

from evacgym.envs import make_batch

Observation = dict[str, Array]
Metrics = dict[str, Array]

# What the network reads, with the number of axes that each key has for one of many agents. It has no use for the clock.
INPUTS = {"features": 1, "place": 0, "threat": 0, "came_from": 0, "building": 0, "stayed": 1, "age": 1}
INPUTS |= {"threat_nodes": 1, "speed": 1, "standing": 1, "walking": 2}


class Config(NamedTuple):
    steps: int = 10_000_000
    envs: int = 512
    rollout: int = 32  # steps between rounds of updates
    epochs: int = 1  # passes over each rollout
    minibatches: int = 16  # updates in each pass
    learning_rate: float = 0.004  # falls linearly to 0
    entropy: float = 0.3  # the weight of the bonus, which falls with the learning rate
    value_weight: float = 10.0
    clip: float = 0.2
    gamma: float = 1.0
    trace: float = 0.9  # λ of generalised advantage estimation
    width: int = 64
    layers: int = 1  # after the first, which sums the embeddings
    memory: bool = False  # a GRU, trained through each rollout
    many_agents: bool = False
    team: bool = False  # whether they all get one reward; its value is then the mean of theirs (Sunehag et al. 2018)
    counts: bool = False  # whether an action is a count for each arc; the network then sends all that it may, or none


class Sizes(NamedTuple):
    """Of one agent's inputs and outputs."""

    indices: dict[str, int]
    numbers: dict[str, tuple[int, ...]]
    logits: int

    @classmethod
    def of(cls, config: Config, observed: spaces.Dict, acted: spaces.Space) -> "Sizes":
        indices, numbers = {}, {}
        for name in sorted(INPUTS.keys() & observed.keys()):
            if isinstance(space := observed[name], spaces.Box):
                numbers[name] = space.shape[-INPUTS[name] :] if config.many_agents else space.shape
            else:
                indices[name] = size_of(space)
        parts = (acted.shape or ())[config.many_agents :]
        return cls(indices, numbers, prod(parts) * (2 if config.counts else size_of(acted)))


class Network(eqx.Module):
    embeddings: dict[str, Array]  # a row for each value of an index
    weights: dict[str, Array]  # [*shape, width], for other numbers
    hidden: list[eqx.nn.Linear]
    gru: eqx.nn.GRUCell | None
    policy: eqx.nn.Linear
    value: eqx.nn.Linear
    counts: bool = eqx.field(static=True)
    team: bool = eqx.field(static=True)

    def __init__(self, config: Config, sizes: Sizes, key: Array) -> None:
        width, keys = config.width, iter(jax.random.split(key, len(INPUTS) + config.layers + 3))

        def normal(shape: tuple[int, ...], scale: float) -> Array:
            return scale * jax.random.normal(next(keys), (*shape, width), jnp.float32)

        def linear(outputs: int, scale: float = 1) -> eqx.nn.Linear:
            layer = eqx.nn.Linear(width, outputs, dtype=jnp.float32, key=next(keys))
            return jax.tree.map(lambda weights: scale * weights, layer)

        self.embeddings = {name: normal((size,), 0.1) for name, size in sizes.indices.items()}
        self.weights = {name: normal(shape, (prod(shape) + 4) ** -0.5) for name, shape in sizes.numbers.items()}
        self.hidden = [linear(width) for _ in range(config.layers)]
        self.gru = eqx.nn.GRUCell(width, width, dtype=jnp.float32, key=next(keys)) if config.memory else None
        self.policy, self.value = linear(sizes.logits, 0.01), linear(1, 0.01)
        self.counts, self.team = config.counts, config.team

    def embed(self, observation: Observation) -> Float[Array, "*agents width"]:
        """Of one environment. What all its agents see is worked out once."""
        x = sum(table[observation[name]] for name, table in self.embeddings.items())
        for name, weights in self.weights.items():
            numbers = observation[name].astype(jnp.float32)
            numbers = numbers if name == "features" else numbers / (numbers + (1000 if name == "speed" else 3))
            x += jnp.tensordot(numbers, weights, weights.ndim - 1)
        x = jax.nn.relu(x)
        for layer in self.hidden:
            x = jax.nn.relu(apply(layer, x))
        return x

    def remember(self, memory: Array, x: Array) -> tuple[Array, Array]:
        if self.gru is None:
            return memory, x
        memory = jnp.vectorize(self.gru, signature="(n),(n)->(n)")(x, memory)
        return memory, x + memory

    def answer(self, x: Array, observation: Observation) -> tuple[Array, Float[Array, "*agents"]]:
        """The log chance of each choice, and the value. Choices come first, where a CPU sums over them quickest."""
        mask = self.mask(observation)
        logits = jnp.moveaxis(apply(self.policy, x).reshape(*x.shape[:-1], len(mask), -1), -2, 0).reshape(mask.shape)
        value = apply(self.value, x)[..., 0]
        if self.team and value.ndim:  # one agent who acts alone has no axis of agents
            value = jnp.broadcast_to(value.mean(axis=-1, keepdims=True), value.shape)
        return log_softmax(jnp.where(mask, logits, -1e4)), value

    def __call__(self, memory: Array, observation: Observation) -> tuple[Array, Array, Array]:
        """For a batch of environments."""
        memory, x = self.remember(memory, jax.vmap(self.embed)(observation))
        return memory, *self.answer(x, observation)

    def blank(self, *agents: int) -> Array:
        """The memory with which an episode starts."""
        return jnp.zeros((*agents, self.gru.hidden_size if self.gru else 0), jnp.float32)

    def mask(self, observation: Observation) -> Bool[Array, " choices *parts"]:
        if not self.counts:
            return jnp.moveaxis(observation["action_mask"] > 0, -1, 0)
        limit = limit_of(observation)
        return jnp.stack([limit >= 0, limit > 0])

    def action(self, choice: Array, observation: Observation) -> Array:
        return choice * limit_of(observation) if self.counts else choice


def apply(layer: eqx.nn.Linear, x: Array) -> Array:
    return x @ layer.weight.T + jnp.asarray(layer.bias)


def size_of(space: spaces.Space) -> int:
    return int(space.nvec.max() if isinstance(space, spaces.MultiDiscrete) else cast(spaces.Discrete, space).n)


def limit_of(observation: Observation) -> Int[Array, "*arcs"]:
    return observation["action_limit"] if "action_limit" in observation else observation["action_mask"].sum(-1) - 1


def log_softmax(logits: Array) -> Array:
    """Over the first axis. Python's `sum` gives a few additions, which on a CPU beat a reduction severalfold."""
    logits -= jax.lax.stop_gradient(reduce(jnp.maximum, logits))
    return logits - jnp.log(sum(jnp.exp(logits)))


def draw(log_chances: Array, key: Array) -> Array:
    """One uniform number for each choice made, where `jax.random.categorical` takes one for each on offer."""
    bounds = list(accumulate(jnp.exp(log_chances)))
    mark = jax.random.uniform(key, log_chances.shape[1:], jnp.float32) * bounds[-1]
    return sum((mark >= bound for bound in bounds[:-1]), jnp.zeros(mark.shape, jnp.int32))


def of_choice(log_chances: Array, choice: Array) -> Array:
    return (log_chances * jax.nn.one_hot(choice, len(log_chances), axis=0)).sum(axis=0)


class Learned(NamedTuple):
    network: Network
    moments: optax.OptState


class Playing(NamedTuple):
    state: PyTree
    observation: Observation
    memory: Array
    active: Bool[Array, " envs *agents"]  # whether the agent is still in its episode


class Step(NamedTuple):
    observation: Observation
    active: Array
    choice: Array
    log_chance: Array
    value: Array
    reward: Array
    terminated: Array
    episode_return: Array


OPTIMISER = optax.chain(optax.clip_by_global_norm(0.5), optax.scale_by_adam())


def begin(config: Config, sizes: Sizes, key: Array) -> Learned:
    network = Network(config, sizes, key)
    return Learned(network, OPTIMISER.init(network))


def reset(batch: PyTree, network: Network, key: Array) -> Playing:
    state, timestep = batch.reset(key)
    return Playing(state, timestep.observation, network.blank(*timestep.reward.shape), ~timestep.terminated)


def play(batch: PyTree, network: Network, playing: Playing, key: Array) -> tuple[Playing, Step]:
    seen = playing.observation
    memory, log_chances, value = network(playing.memory, seen)
    choice = draw(log_chances, key)
    state, (after, reward, terminated, info) = batch.step(playing.state, network.action(choice, seen))
    is_new = terminated.all(axis=tuple(range(1, terminated.ndim)), keepdims=True)
    log_chance = of_choice(log_chances, choice)
    step = Step(seen, playing.active, choice, log_chance, value, reward, terminated, info["episode_return"])
    return Playing(state, after, memory * ~terminated[..., None], is_new | ~terminated), step


def advantages(config: Config, steps: Step, last_value: Array) -> Array:
    later = jnp.concatenate([steps.value[1:], last_value[None]])
    discount = config.gamma * ~steps.terminated
    surprise = steps.reward + discount * later - steps.value

    def earlier(advantage: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        surprise, discount = now
        advantage = surprise + config.trace * discount * advantage
        return advantage, advantage

    return jax.lax.scan(earlier, jnp.zeros_like(last_value), (surprise, discount), reverse=True)[1]


def loss(
    network: Network, config: Config, left: Array, memory: Array, steps: Step, advantage: Array
) -> tuple[Array, Metrics]:
    """Over some environments' whole rollouts, each from the memory that it began with."""

    def second(memory: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        x, terminated = now
        memory, x = network.remember(memory, x)
        return memory * ~terminated[..., None], x

    x = jax.vmap(jax.vmap(network.embed))(steps.observation)
    if config.memory:
        _, x = jax.lax.scan(second, memory, (x, steps.terminated))
    log_chances, value = network.answer(x, steps.observation)
    error = mean((value - steps.value - advantage) ** 2, steps.active)

    # Each part of an action has a ratio of its own, and counts only where there was more to choose than a stay.
    free = network.mask(steps.observation)[1]
    advantage = jnp.expand_dims(advantage, range(advantage.ndim, free.ndim))
    advantage -= mean(advantage, free)
    advantage /= jnp.sqrt(mean(advantage**2, free)) + 1e-6
    ratio = jnp.exp(of_choice(log_chances, steps.choice) - steps.log_chance)
    gain = mean(jnp.minimum(ratio * advantage, ratio.clip(1 - config.clip, 1 + config.clip) * advantage), free)
    entropy = mean(-(jnp.exp(log_chances) * log_chances).sum(axis=0), free)
    return config.value_weight * error - gain - config.entropy * left * entropy, {"loss": error, "entropy": entropy}


def mean(values: Array, where: Array) -> Array:
    return (values * where).sum() / jnp.maximum(where.sum(), 1)


def one_round(
    config: Config, batch: PyTree, learned: Learned, playing: Playing, left: Array, key: Array
) -> tuple[Learned, Playing, Metrics]:
    """Play a rollout, and learn from it. `left` is the share of the run that is still to come."""
    play_key, order_key = jax.random.split(key)
    first_memory, keys = playing.memory, jax.random.split(play_key, config.rollout)
    playing, steps = jax.lax.scan(partial(play, batch, learned.network), playing, keys)
    _, _, last_value = learned.network(playing.memory, playing.observation)
    advantage = advantages(config, steps, last_value)

    def update(learned: Learned, envs: Array) -> tuple[Learned, Metrics]:
        sample = jax.tree.map(lambda rows: rows[:, envs], (steps, advantage))
        gradient, metrics = jax.grad(loss, has_aux=True)(learned.network, config, left, first_memory[envs], *sample)
        change, moments = OPTIMISER.update(gradient, learned.moments)
        network = jax.tree.map(lambda w, d: w - config.learning_rate * left * d, learned.network, change)
        return Learned(network, moments), metrics

    orders = jax.vmap(jax.random.permutation, (0, None))(jax.random.split(order_key, config.epochs), config.envs)
    learned, metrics = jax.lax.scan(update, learned, orders.reshape(config.epochs * config.minibatches, -1))
    episode_return = steps.episode_return.mean(where=steps.terminated & steps.active)
    return learned, playing, jax.tree.map(jnp.mean, metrics) | {"episode_return": episode_return}


def main() -> None:
    config, key = Config(), jax.random.key(0)
    batch = make_batch("evacgym/Evacuee-v0", config.envs, observation="compact")
    learned = begin(config, Sizes.of(config, batch.observation_space, batch.action_space), key)
    playing = reset(batch, learned.network, key)
    compiled, rounds = jax.jit(partial(one_round, config)), config.steps // (config.envs * config.rollout)
    for number, round_key in enumerate(jax.random.split(jax.random.key(1), rounds)):
        learned, playing, metrics = compiled(batch, learned, playing, 1 - number / rounds, round_key)
        if number % 50 == 0:
            print(f"round {number} of {rounds}: return {metrics['episode_return']:.3f}")


if __name__ == "__main__":
    main()
