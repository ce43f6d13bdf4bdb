"""GNN-PPO in JAX. It learns from observations and rewards alone.

Every person is an agent, and all share one policy (independent PPO; de Witt et al. 2020). One pass of a graph network
gives the chance of each move for someone standing at each node, and their chance of surviving. So the same code trains
one evacuee, a crowd of them, a warden at each node, or one controller: they differ only in how the people's moves
become the environment's action.

A round plays a rollout, works out advantages and updates the network. It is one compiled function, and each device
plays its own share of the environments. The rollout keeps compact observations. Updates take a sample of it, in which
a second is the likelier the more people chose in it, and the more their outcomes surprised the network.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool, Float, Int, PyTree
from pydantic import Field

from evacgym.agents.ppo_network import ALLOWANCE, EXIT, PEOPLE, TIME, WALKING, Graph, Network, by_move, choose
from evacgym.agents.trained.settings import GraphSettings, last_step, training_key
from evacgym.core.errors import InputError
from evacgym.core.schema import Number, Whole
from evacgym.envs.batch import Batch, make_batch
from evacgym.scenario.model import Scenario
from evacgym.sim.batching import where_needed
from evacgym.sim.machine.compiling import quick_compiling
from evacgym.sim.observation import Observation

Metrics = dict[str, Array]

_LEAST = 0.03**2  # the surprise of one person whose value was right


class Settings(GraphSettings):
    """The settings of GNN-PPO, beside the `RunSettings` and the `GraphSettings`.

    Attributes:
        algorithm: The name of this learner.
        env: `Evacuee-v0`, `Evacuees-v0`, `Guidance-v1` or `Wardens-v1`.
        envs: How many environments are played at once, over all devices.
        rollout: The steps between rounds of updates. It must hold the longest walk.
        sample: The size of a pass, as a share of the rollout.
        epochs: The passes over each rollout.
        minibatches: The updates in each pass. With `memory`, a device needs an environment for each update.
        learning_rate: The first learning rate, which falls linearly to 0.
        clip: PPO's ε.
        entropy: The weight of the entropy bonus, which falls with the learning rate. With too little, the agent may
            learn only to hide.
        trace: The λ of generalised advantage estimation.
    """

    algorithm: Literal["ppo"] = "ppo"
    env: Literal["Evacuee-v0", "Evacuees-v0", "Guidance-v1", "Wardens-v1"] = "Evacuee-v0"

    envs: Whole = Field(default=64, ge=1)
    rollout: Whole = Field(default=32, ge=2)
    sample: Number = Field(default=0.3, gt=0, le=1)
    epochs: Whole = Field(default=1, ge=1)
    minibatches: Whole = Field(default=32, ge=1)
    learning_rate: Number = Field(default=2e-3, gt=0)
    clip: Number = Field(default=0.2, gt=0)
    entropy: Number = Field(default=0.01, ge=0)
    trace: Number = Field(default=0.8, ge=0, le=1)


class Step(NamedTuple):
    observation: Observation  # compact
    counts: Float[Array, "nodes actions"]
    log_chances: Float[Array, "nodes actions"]
    value: Float[Array, " nodes"]
    risk: Float[Array, " nodes"]  # the share of each node's people, walkers included, who became casualties
    ended: Bool[Array, ""]


def risk_by_node(observation: Observation, reward: Array, info: dict[str, Array]) -> Float[Array, " nodes"]:
    """The reward is −1 for a casualty. A crowd's is shared out by where they fell, and a person's is their own."""
    graph, casualties = Graph.of(observation), info.get("casualties_by_node")
    people = graph.nodes[:, PEOPLE].at[graph.tail].add(graph.edges[:, WALKING])
    if casualties is None:
        casualties = jnp.zeros_like(people).at[observation["own"].argmax(axis=-1)].add(-reward)
    return casualties / jnp.maximum(people, 1)


def outcomes(
    settings: Settings, graph_of: Callable[[Observation], Graph], steps: Step, last_value: Array
) -> Float[Array, "steps nodes actions"]:
    """The λ-return of the people who chose each move, as a chance of surviving, going back through one rollout.

    It is carried for every place where someone can be: at a node, or on an arc with so many seconds to go.
    """

    def second(later: tuple[Array, Array], step: Step) -> tuple[tuple[Array, Array], Array]:
        graph, counts, (at_node, on_arc) = graph_of(step.observation), step.counts, later
        at_node = jnp.where(step.ended | (graph.nodes[:, EXIT] > 0), 1, at_node)
        lives = (1 - step.risk) * (1 - settings.haste)
        on_arc = lives[graph.tail] * jnp.vstack([at_node[graph.head], jnp.where(step.ended, 1, on_arc[:-1])])
        walk = on_arc[graph.edges[:, TIME].astype(int) - 1, jnp.arange(len(graph.tail))]
        stay = (lives * at_node)[:, None]
        # Those whom a door turns back have stayed.
        through = jnp.minimum(by_move(graph, graph.edges[:, ALLOWANCE], counts) / jnp.maximum(counts, 1), 1)
        outcome = stay + through.at[:, 0].set(0) * (by_move(graph, walk, counts) - stay)
        surprise = (counts * (outcome - step.value[:, None])).sum(axis=1) / jnp.maximum(counts.sum(axis=1), 1)
        return (step.value + settings.trace * surprise, on_arc), outcome

    last = graph_of(jax.tree.map(lambda rows: rows[-1], steps.observation))
    still_walking = jnp.tile(last_value[last.head], (settings.rollout, 1))
    return jax.lax.scan(second, (last_value, still_walking), steps, reverse=True)[1]


class Sample(NamedTuple):
    """Sequences of steps. With no memory, each step is a sequence of its own."""

    steps: Step  # [steps, sequences]
    outcome: Float[Array, "steps sequences nodes actions"]
    memory: Float[Array, "sequences nodes width"]  # with which each began
    weight: Float[Array, " sequences"]  # which makes up for its chance of being drawn


def loss(network: Network, settings: Settings, left: Array, graphs: Graph, sample: Sample) -> tuple[Array, Metrics]:
    steps, outcome, counts = sample.steps, sample.outcome, sample.steps.counts
    people = counts * sample.weight[..., None, None]

    def second(memory: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        h, ended = now
        memory, h = jax.vmap(network.remember)(memory, h)
        return memory * ~ended[:, None, None], h

    def mean(of_moves: Array) -> Array:
        """Over the people of all devices."""
        total, everyone = jax.lax.pmean(((people * of_moves).sum(), people.sum()), "devices")
        return total / jnp.maximum(everyone, 1e-6)

    h = jax.vmap(jax.vmap(network.embed))(graphs)
    if settings.memory:
        _, h = jax.lax.scan(second, sample.memory, (h, steps.ended))
    log_chances, value = jax.vmap(jax.vmap(partial(network.answer, actions=counts.shape[-1])))(h, graphs)
    # The others at a node met the same threat, so their outcomes are a better baseline than the value alone.
    others = (counts * outcome).sum(axis=-1, keepdims=True) - outcome
    advantage = outcome - (others + steps.value[..., None]) / jnp.maximum(counts.sum(axis=-1, keepdims=True), 1)
    advantage /= jnp.sqrt(mean(advantage**2)) + 1e-3
    ratio = jnp.exp(jnp.where(counts > 0, log_chances - steps.log_chances, 0))
    gain = mean(jnp.minimum(ratio * advantage, ratio.clip(1 - settings.clip, 1 + settings.clip) * advantage))
    error = mean(optax.sigmoid_binary_cross_entropy(value[..., None], outcome))
    entropy = mean(-(jnp.exp(log_chances) * log_chances).sum(axis=-1, keepdims=True))
    return error - gain - settings.entropy * left * entropy, {"loss": error, "entropy": entropy}


OPTIMISER = optax.chain(optax.clip_by_global_norm(0.5), optax.scale_by_adam())


class Learned(NamedTuple):
    network: Network
    moments: optax.OptState


class Playing(NamedTuple):
    state: PyTree
    observation: Observation
    memory: Float[Array, "envs nodes width"]


def play(
    batch: Batch, actions: int, network: Network, playing: Playing, turn: tuple[Array, Array]
) -> tuple[Playing, PyTree]:
    """One second. The last of a rollout serves only to value the others, so the network looks at all of it."""
    key, is_last = turn
    seen, memory, remembered = batch.expand(playing.observation), playing.memory, None
    graphs = jax.vmap(Graph.of)(seen)
    if network.gru:  # it must see every second
        memory, remembered = jax.vmap(network.remember)(memory, jax.vmap(network.embed)(graphs))

    def answer(h: Array | None, graph: Graph) -> tuple[Array, Array]:
        return network.answer(network.embed(graph) if h is None else h, graph, actions)

    choosing = seen["nodes"][..., PEOPLE] if "action_limit" in seen else seen["action_mask"][..., 1]
    has_choice = choosing.reshape(batch.num_envs, -1).any(axis=1)
    log_chances, value = where_needed(answer, has_choice | is_last, remembered, graphs)
    action, counts = jax.vmap(choose)(seen, jnp.exp(log_chances), jax.random.split(key, batch.num_envs))
    state, (after, reward, terminated, info) = batch.step(playing.state, action)
    ended, risk = terminated.reshape(batch.num_envs, -1).all(axis=1), jax.vmap(risk_by_node)(seen, reward, info)
    step = Step(playing.observation, counts, log_chances, jax.nn.sigmoid(value), risk, ended)
    returns = jax.vmap(jnp.mean)(info["episode_return"], where=info["episode_length"] > 0)  # over real agents
    return Playing(state, after, memory * ~ended[:, None, None]), (step, returns)


def _surprise(steps: Step, outcome: Array) -> Float[Array, " sequences"]:
    """The squared errors of the values, over all who chose."""
    return (steps.counts * ((outcome - steps.value[..., None]) ** 2 + _LEAST)).sum(axis=(0, 2, 3))


def draw(surprise: Float[Array, " sequences"], count: int, key: Array) -> tuple[Int[Array, " count"], Array]:
    """So many sequences in a random order, and their weights. Most hold only a few people, and nothing new."""
    mark_key, order_key = jax.random.split(key)
    bounds = jnp.sqrt(surprise).cumsum()
    marks = (jnp.arange(count) + jax.random.uniform(mark_key)) / count * bounds[-1]  # evenly, so few come twice
    chosen = jax.random.permutation(order_key, jnp.searchsorted(bounds, marks, "right"))
    chosen = chosen.clip(max=len(surprise) - 1)
    return chosen, bounds[-1] * jax.lax.rsqrt(jnp.maximum(surprise[chosen], _LEAST)) / len(surprise)


def one_round(
    settings: Settings, actions: int, batch: Batch, learned: Learned, playing: Playing, left: Array, key: Array
) -> tuple[Learned, Playing, Metrics]:
    """One device's rollout, and the updates that all make together. `left` is the share of the run still to come."""
    play_key, order_key = jax.random.split(jax.random.fold_in(key, jax.lax.axis_index("devices")))
    turns = jax.random.split(play_key, settings.rollout), jnp.arange(settings.rollout) == settings.rollout - 1
    memory = playing.memory
    playing, (steps, returns) = jax.lax.scan(partial(play, batch, actions, learned.network), playing, turns)
    total, episodes = jax.lax.psum(((returns * steps.ended).sum(), steps.ended.sum()), "devices")

    def graph_of(observation: Observation) -> Graph:
        return Graph.of(batch.expand(observation))

    steps, last_value = jax.tree.map(lambda rows: rows[:-1], steps), steps.value[-1]
    played = steps, jax.vmap(partial(outcomes, settings, graph_of), (1, 0), 1)(steps, last_value)
    if not settings.memory:
        played = jax.tree.map(lambda rows: rows.reshape(1, -1, *rows.shape[2:]), played)
        memory = jnp.tile(memory, (settings.rollout - 1, 1, 1))

    def update(learned: Learned, drawn: tuple[Array, Array]) -> tuple[Learned, Metrics]:
        chosen, weight = drawn
        steps, outcome = jax.tree.map(lambda rows: rows[:, chosen], played)
        sample = Sample(steps, outcome, memory[chosen], weight)
        graphs = jax.vmap(jax.vmap(graph_of))(sample.steps.observation)
        gradient, metrics = jax.grad(loss, has_aux=True)(learned.network, settings, left, graphs, sample)
        change, moments = OPTIMISER.update(jax.lax.pmean(gradient, "devices"), learned.moments)
        network = jax.tree.map(lambda w, d: w - settings.learning_rate * left * d, learned.network, change)
        return Learned(network, moments), metrics

    surprise, updates = _surprise(*played), settings.epochs * settings.minibatches
    size = math.ceil(settings.sample * len(surprise) / settings.minibatches)
    drawn = jax.tree.map(lambda rows: rows.reshape(updates, size), draw(surprise, updates * size, order_key))
    learned, metrics = jax.lax.scan(update, learned, drawn)
    return learned, playing, jax.tree.map(jnp.mean, metrics) | {"episode_return": total / episodes}


def compiled(
    settings: Settings, scenarios: list[Scenario], devices: Sequence[jax.Device]
) -> tuple[Batch, Callable[..., Playing], Callable[..., PyTree]]:
    """One device's batch, and the functions that start all the batches and play a round."""
    envs = -(-settings.envs // len(devices))
    if (sequences := envs * (1 if settings.memory else settings.rollout)) < settings.minibatches:
        raise InputError(f"minibatches: a device has only {sequences} samples a round; set fewer, or more envs")
    shared_out = {"casualties_by_node": True} if settings.description.tells_casualties_by_node else {}
    batch = make_batch(settings.env, envs, scenarios, observation="compact", **settings.options, **shared_out)
    nodes, actions = np.max([each.building.graph.arcs.shape for each in scenarios], axis=0).tolist()

    def start(batch: Batch, network: Network, key: Array) -> Playing:
        state, timestep = batch.reset(jax.random.fold_in(key, jax.lax.axis_index("devices")))
        return _with_axis(Playing(state, timestep.observation, jnp.tile(network.blank(nodes), (envs, 1, 1))))

    def play(batch: Batch, learned: Learned, playing: Playing, *rest: Array) -> tuple[Learned, Playing, Metrics]:
        own = jax.tree.map(lambda rows: rows[0], playing)
        learned, own, metrics = one_round(settings, actions, batch, learned, own, *rest)
        return learned, _with_axis(own), metrics

    same, own = PartitionSpec(), PartitionSpec("devices")
    shard = partial(jax.shard_map, mesh=Mesh(np.array(devices), ("devices",)), check_vma=False)
    starting = shard(start, in_specs=same, out_specs=own)
    playing = shard(play, in_specs=(same, same, own, same, same), out_specs=(same, own, same))
    return (
        batch,
        jax.jit(starting, compiler_options=quick_compiling(once=True)),
        jax.jit(playing, compiler_options=quick_compiling()),
    )


def _with_axis(arrays: PyTree) -> PyTree:
    return jax.tree.map(lambda array: array[None], arrays)


class Learner:
    """All that a run must save to go on."""

    def __init__(self, settings: Settings, scenarios: list[Scenario] | None = None) -> None:
        def begin(key: Array) -> Learned:
            network = Network(settings, key)
            return Learned(network, OPTIMISER.init(network))

        begun = jax.jit(begin, compiler_options=quick_compiling(once=True))(training_key(settings.seed))
        self.network, self.moments = begun
        self.scenarios, self.step = scenarios or settings.scenarios(), 0
        devices = jax.local_device_count()
        self.a_round = -(-settings.envs // devices) * devices * settings.rollout
        self.end = last_step(0, self.a_round, settings.steps)


def learn(settings: Settings, learner: Learner) -> Iterator[dict[str, float]]:
    """Train from `learner.step` in whole rounds within `settings.steps`, and yield the metrics of each round."""
    batch, start, play = compiled(settings, learner.scenarios, jax.local_devices())
    playing = start(batch, learner.network, training_key(settings.seed, learner.step, 1))
    everywhere = NamedSharding(Mesh(np.array(jax.local_devices()), ("devices",)), PartitionSpec())
    batch, learned = jax.device_put((batch, Learned(learner.network, learner.moments)), everywhere)
    a_round = batch.num_envs * jax.local_device_count() * settings.rollout
    end = last_step(learner.step, a_round, settings.steps)
    while learner.step < end:
        left, key = np.float32(1 - learner.step / settings.steps), training_key(settings.seed, learner.step, 2)
        learned, playing, metrics = play(batch, learned, playing, left, key)
        learner.network, learner.moments = learned
        learner.step += a_round
        yield jax.tree.map(float, metrics) | {"learning_rate": settings.learning_rate * float(left)}
