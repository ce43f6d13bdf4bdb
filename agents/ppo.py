"""GNN-PPO in JAX, in one file, to be copied. It learns from observations and rewards alone.

Every person is an agent, and all share one policy (independent PPO; de Witt et al. 2020). One pass of a graph network
gives the chance of each move for someone standing at each node, and their chance of surviving. So the same code trains
one evacuee, a crowd of them, a warden at each node, or one controller: they differ only in how the people's moves
become the environment's action.

A round plays a rollout, works out advantages and updates the network. It is one compiled function, and each device
plays its own share of the environments. The rollout keeps compact observations. Updates take a sample of it, in which
a second is the likelier the more people had a choice in it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool, Float, Int, PyTree
from pydantic import Field

from evacgym.agents.trained.settings import GraphSettings, training_key
from evacgym.core.errors import InputError
from evacgym.core.schema import Number, Whole
from evacgym.envs import EDGE_FEATURES, GLOBAL_FEATURES, NODE_FEATURES, make_batch
from evacgym.rollout.devices import quick_compiling
from evacgym.scenario.model import Scenario
from evacgym.sim.batching import where_needed

Observation = dict[str, Array]
Metrics = dict[str, Array]
Batch = PyTree  # from `make_batch`
EXIT, PEOPLE = NODE_FEATURES.index("exit"), NODE_FEATURES.index("people")
TIME, ALLOWANCE, WALKING = (EDGE_FEATURES.index(name) for name in ("time", "allowance", "walking"))


class Settings(GraphSettings):
    algorithm: Literal["ppo"] = "ppo"
    env: Literal["Evacuee-v0", "Evacuees-v0", "Guidance-v1", "Wardens-v1"] = "Evacuee-v0"
    memory: bool = False  # a GRU at each node, trained through each rollout

    envs: Whole = Field(default=64, ge=1)  # over all devices
    rollout: Whole = Field(default=32, ge=2)  # steps between rounds of updates
    sample: Number = Field(default=0.3, gt=0, le=1)  # the size of that sample, as a share of the rollout
    epochs: Whole = Field(default=1, ge=1)  # passes over each rollout
    minibatches: Whole = Field(default=32, ge=1)  # updates in each pass
    learning_rate: Number = Field(default=2e-3, gt=0)  # falls linearly to 0
    clip: Number = Field(default=0.2, gt=0)
    entropy: Number = Field(default=0.01, ge=0)  # the weight of the bonus, which falls with the learning rate
    trace: Number = Field(default=0.8, ge=0, le=1)  # λ of generalised advantage estimation


class Graph(NamedTuple):
    """What the network reads of an observation."""

    nodes: Float[Array, "nodes features"]
    edges: Float[Array, "arcs features"]
    clock: Float[Array, " features"]
    ahead: Float[Array, " arcs"]  # people standing at the far end
    tail: Int[Array, " arcs"]
    head: Int[Array, " arcs"]
    action: Int[Array, " arcs"]  # 0 for padding

    @classmethod
    def of(cls, observation: Observation) -> "Graph":
        nodes, edges, clock = observation["nodes"], observation["edges"], observation["globals"]
        (tail, head), action = observation["edge_index"], observation["edge_action"]
        if nodes.ndim == 2:
            return cls(nodes, edges, clock, nodes[head, PEOPLE], tail, head, action)
        # Each warden has a view of its own, and from it we take its own node and the arcs that leave that.
        own, arcs = jnp.arange(len(nodes)), jnp.arange(len(tail))
        return cls(nodes[own, own], edges[tail, arcs], clock[0], nodes[tail, head, PEOPLE], tail, head, action)

    def without_people(self) -> "Graph":
        return self._replace(
            nodes=self.nodes * ~np.isin(NODE_FEATURES, ["people", "queue", "backlog"]),
            edges=self.edges * ~np.isin(EDGE_FEATURES, ["walking"]),
            clock=self.clock * ~np.isin(GLOBAL_FEATURES, ["inside"]),
        )


def squash(x: Array, scale: float = 20) -> Array:
    """At two scales, so that one second and one minute both show."""
    return jnp.concatenate([x / (abs(x) + 2), x / (abs(x) + scale)], axis=-1)


def standardise(h: Float[Array, "nodes width"]) -> Array:
    """`jax.nn.standardize`. Its means are taken as products, whose gradients a CPU works out far sooner."""
    evenly = jnp.full((h.shape[-1], 1), 1 / h.shape[-1], h.dtype)
    h -= jnp.matmul(h, evenly, precision="highest")
    return h * jax.lax.rsqrt(jnp.matmul(h**2, evenly, precision="highest") + 1e-5)


class Network(eqx.Module):
    linear: dict[str, eqx.nn.Linear]
    gru: eqx.nn.GRUCell | None
    layers: int = eqx.field(static=True)
    local: bool = eqx.field(static=True)  # for wardens with a radius: messages then tell nothing of people

    def __init__(self, settings: Settings, key: Array) -> None:
        width, node, edge = settings.width, 2 * len(NODE_FEATURES), 2 * len(EDGE_FEATURES)
        sizes = {"nodes": (node, width), "clock": (2 * len(GLOBAL_FEATURES), width), "edges": (edge + node, width)}
        for layer in range(settings.layers):
            sizes |= {f"{name}{layer}": (width, width) for name in ("send", "own", "heard", "out")}
        sizes |= {"tail": (width + 6, 2 * width), "head": (width, width), "door": (6, width)}
        sizes |= {"go": (width, 1), "value": (width, 1)}
        *keys, gru_key = jax.random.split(key, len(sizes) + 1)
        self.linear = {name: eqx.nn.Linear(*sizes[name], key=key) for name, key in zip(sizes, keys, strict=True)}
        self.gru = eqx.nn.GRUCell(width, width, key=gru_key) if settings.memory else None
        self.layers, self.local = settings.layers, settings.options.get("radius") is not None

    def blank(self, nodes: int) -> Float[Array, "nodes width"]:
        """The memory with which an episode starts."""
        return jnp.zeros((nodes, self.gru.hidden_size if self.gru else 0), jnp.float32)

    def __call__(self, memory: Any, graph: Graph, actions: int) -> tuple[Array, Float[Array, "nodes actions"], Array]:
        """The next memory, each move's log chance, and the logit of the chance of surviving at each node."""
        memory, h = self.remember(memory, self.embed(graph))
        return memory, *self.answer(h, graph, actions)

    def embed(self, graph: Graph) -> Float[Array, "nodes width"]:
        nodes, _, clock, *_ = graph.without_people() if self.local else graph
        return jax.nn.relu(self.apply("nodes", squash(nodes)) + self.apply("clock", squash(clock, 100)))

    def remember(self, memory: Any, h: Array) -> tuple[Any, Array]:
        return (memory := jax.vmap(self.gru)(h, memory), h + memory) if self.gru else (memory, h)

    def apply(self, name: str, x: Array) -> Array:
        return x @ self.linear[name].weight.T + jnp.asarray(self.linear[name].bias)

    def answer(self, h: Array, graph: Graph, actions: int) -> tuple[Float[Array, "nodes actions"], Array]:
        linear, (nodes, edges, _, _, tail, head, action) = self.apply, graph.without_people() if self.local else graph
        edges = linear("edges", squash(jnp.hstack([edges, nodes[head] - nodes[tail]]), 10))
        for layer in range(self.layers):
            x = standardise(h)
            messages = jax.nn.relu(linear(f"send{layer}", x)[head] + edges) * (action > 0)[:, None]
            heard = jax.ops.segment_sum(messages, tail, len(h))
            h += linear(f"out{layer}", jax.nn.relu(linear(f"own{layer}", x) + linear(f"heard{layer}", heard)))

        h, door = standardise(h), jnp.stack([graph.edges[:, WALKING], graph.edges[:, ALLOWANCE], graph.ahead], 1)
        here, worth = jnp.split(linear("tail", jnp.hstack([h, squash(graph.nodes[:, PEOPLE:])])), 2, axis=1)
        go = linear("go", jax.nn.relu(here[tail] + linear("head", h)[head] + edges + linear("door", squash(door))))
        logits = jnp.full((len(h), actions), -1e4, jnp.float32).at[tail, action].set(go[:, 0]).at[:, 0].set(0)
        return jax.nn.log_softmax(logits), linear("value", jax.nn.relu(worth))[:, 0] + 1


def choose(observation: Observation, chances: Float[Array, "nodes actions"], key: Array) -> tuple[Array, Array]:
    """The environment's action, and how many people chose each move."""
    graph, bounds = Graph.of(observation), chances.cumsum(axis=1)
    bounds /= bounds[:, -1:]
    if "action_limit" not in observation:  # each agent draws one move
        node = observation["own"].argmax(axis=-1) if "own" in observation else jnp.arange(len(chances))
        free = observation["action_mask"].sum(axis=-1) > 1
        action = (jax.random.uniform(key, node.shape)[..., None] >= bounds[node]).sum(axis=-1) * free
        return action, jnp.zeros(chances.shape, jnp.float32).at[node, action].add(free.astype(jnp.float32))
    # One draw divides a node's people, so that each has these chances and the counts vary as little as they can.
    people = graph.nodes[:, PEOPLE, None]
    marks = jnp.minimum(jnp.floor(bounds * people + jax.random.uniform(key, people.shape)), people)
    counts = jnp.diff(marks, axis=1, prepend=0)
    asked = jnp.minimum(counts, _by_move(graph, graph.edges[:, ALLOWANCE], counts)).astype(jnp.int32)
    asked = asked[observation["own"].argmax(axis=-1), 1:] if "own" in observation else asked[graph.tail, graph.action]
    return jnp.minimum(asked, observation["action_limit"]), counts


def _by_move(graph: Graph, of_arcs: Array, like: Array) -> Array:
    return jnp.zeros(like.shape, of_arcs.dtype).at[graph.tail, graph.action].set(of_arcs)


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
        through = jnp.minimum(_by_move(graph, graph.edges[:, ALLOWANCE], counts) / jnp.maximum(counts, 1), 1)
        outcome = stay + through.at[:, 0].set(0) * (_by_move(graph, walk, counts) - stay)
        surprise = (counts * (outcome - step.value[:, None])).sum(axis=1) / jnp.maximum(counts.sum(axis=1), 1)
        return (step.value + settings.trace * surprise, on_arc), outcome

    last = graph_of(jax.tree.map(lambda rows: rows[-1], steps.observation))
    still_walking = jnp.tile(last_value[last.head], (settings.rollout, 1))
    return jax.lax.scan(second, (last_value, still_walking), steps, reverse=True)[1]


class Sample(NamedTuple):
    """Sequences of steps. With no memory, each step is a sequence of its own."""

    steps: Step  # [steps, sequences]
    outcome: Float[Array, "steps sequences nodes actions"]
    memory: Float[Array, "1 sequences nodes width"]  # with which each began
    weight: Float[Array, "1 sequences"]  # which makes up for its chance of being drawn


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
        _, h = jax.lax.scan(second, sample.memory[0], (h, steps.ended))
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
    (key, is_last), seen = turn, batch.expand(playing.observation)
    graphs = jax.vmap(Graph.of)(seen)
    memory, h = (
        jax.vmap(network.remember)(playing.memory, jax.vmap(network.embed)(graphs))
        if network.gru
        else (playing.memory, None)
    )

    def answer(h: Array | None, graph: Graph) -> tuple[Array, Array]:
        return network.answer(network.embed(graph) if h is None else h, graph, actions)

    choosing = seen["nodes"][..., PEOPLE] if "action_limit" in seen else seen["action_mask"][..., 1]
    has_choice = choosing.reshape(batch.num_envs, -1).any(axis=1)
    log_chances, value = where_needed(answer, has_choice | is_last, h, graphs)
    action, counts = jax.vmap(choose)(seen, jnp.exp(log_chances), jax.random.split(key, batch.num_envs))
    state, (after, reward, terminated, info) = batch.step(playing.state, action)
    ended, risk = terminated.reshape(batch.num_envs, -1).all(axis=1), jax.vmap(risk_by_node)(seen, reward, info)
    step = Step(playing.observation, counts, log_chances, jax.nn.sigmoid(value), risk, ended)
    returns = jax.vmap(jnp.mean)(info["episode_return"], where=info["episode_length"] > 0)  # over real agents
    return Playing(state, after, memory * ~ended[:, None, None]), (step, returns)


def draw(people: Float[Array, " sequences"], count: int, key: Array) -> tuple[Int[Array, " count"], Array]:
    """So many sequences in a random order, and their weights. A few stragglers fill most of a crowd's seconds."""
    mark_key, order_key = jax.random.split(key)
    bounds = jnp.sqrt(people).cumsum()
    marks = (jnp.arange(count) + jax.random.uniform(mark_key)) / count * bounds[-1]  # evenly, so few come twice
    chosen = jax.random.permutation(order_key, jnp.searchsorted(bounds, marks, "right", method="compare_all"))
    chosen = chosen.clip(max=len(people) - 1)
    return chosen, bounds[-1] * jax.lax.rsqrt(jnp.maximum(people[chosen], 1)) / len(people)


def one_round(
    settings: Settings, actions: int, batch: Batch, learned: Learned, playing: Playing, left: Array, key: Array
) -> tuple[Learned, Playing, Metrics]:
    """One device's rollout, and the updates that all make together. `left` is the share of the run still to come."""
    play_key, order_key = jax.random.split(jax.random.fold_in(key, jax.lax.axis_index("devices")))
    memory, turns = (
        playing.memory,
        (jax.random.split(play_key, settings.rollout), jnp.arange(settings.rollout) == settings.rollout - 1),
    )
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
        sample = Sample(*jax.tree.map(lambda rows: rows[:, chosen], (*played, memory[None])), weight[None])
        graphs = jax.vmap(jax.vmap(graph_of))(sample.steps.observation)
        gradient, metrics = jax.grad(loss, has_aux=True)(learned.network, settings, left, graphs, sample)
        change, moments = OPTIMISER.update(jax.lax.pmean(gradient, "devices"), learned.moments)
        network = jax.tree.map(lambda w, d: w - settings.learning_rate * left * d, learned.network, change)
        return Learned(network, moments), metrics

    people, updates = played[0].counts.sum(axis=(0, 2, 3)), settings.epochs * settings.minibatches
    size = -(-round(settings.sample * len(people)) // settings.minibatches) or 1
    drawn = jax.tree.map(lambda rows: rows.reshape(updates, size), draw(people, updates * size, order_key))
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


def learn(settings: Settings, learner: Learner) -> Iterator[dict[str, float]]:
    """Train from `learner.step` to `settings.steps`, and yield the metrics of each round."""
    batch, start, play = compiled(settings, learner.scenarios, jax.local_devices())
    playing = start(batch, learner.network, training_key(settings.seed, learner.step, 1))
    everywhere = NamedSharding(playing.memory.sharding.mesh, PartitionSpec())
    batch, learned = jax.device_put((batch, Learned(learner.network, learner.moments)), everywhere)
    while learner.step < settings.steps:
        left, key = np.float32(1 - learner.step / settings.steps), training_key(settings.seed, learner.step, 2)
        learned, playing, metrics = play(batch, learned, playing, left, key)
        learner.network, learner.moments = learned
        learner.step += batch.num_envs * jax.local_device_count() * settings.rollout
        yield jax.tree.map(float, metrics) | {"learning_rate": settings.learning_rate * float(left)}
