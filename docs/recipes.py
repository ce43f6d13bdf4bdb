"""The code of recipes.md. With QUICK it takes a minute or two, and its figures mean nothing."""

from functools import partial
from itertools import count
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from scipy.stats import spearmanr

import evacgym
from evacgym.agents import mlp_ppo
from evacgym.agents.ppo import Graph, Network, Settings
from evacgym.envs import make_batch

QUICK, SEED = True, 0
HORIZON = 12 if QUICK else 120
keys = (jax.random.fold_in(jax.random.key(SEED), number) for number in count())
results = {}


def train(batch):
    """Gives the network at the start, and after each quarter of the run."""
    config = mlp_ppo.Config(envs=batch.num_envs)
    sizes = mlp_ppo.Sizes.of(config, batch.observation_space, batch.action_space)
    learned = mlp_ppo.begin(config, sizes, next(keys))
    playing = mlp_ppo.reset(batch, learned.network, next(keys))
    one_round, rounds = jax.jit(partial(mlp_ppo.one_round, config)), 4 if QUICK else 600
    for number in range(rounds):
        if number % (rounds // 4) == 0:
            yield learned.network
        learned, playing, _ = one_round(batch, learned, playing, 1 - number / rounds, next(keys))
    yield learned.network


def chances(network, observation):
    log_chances, _ = network.answer(network.embed(observation), observation)
    return jnp.exp(log_chances)


class Step(NamedTuple):
    state: object
    observation: dict
    action: jax.Array
    reward: jax.Array  # 0 once the episode has ended
    critic: jax.Array  # the same
    playing: jax.Array
    building: jax.Array


@jax.jit
def play(batch, network, key):
    def second(carry, key):
        state, observation, playing = carry
        _, log_chances, critic = network(None, observation)
        action = mlp_ppo.draw(log_chances, key)
        after, timestep = batch.step(state, action)
        reward, building = timestep.reward * playing, timestep.info["scenario"]
        step = Step(state, observation, action, reward, critic * playing, playing, building)
        return (after, timestep.observation, playing & ~timestep.terminated), step

    first, rest = jax.random.split(key)
    state, timestep = batch.reset(first)
    start = state, timestep.observation, ~timestep.terminated
    return jax.lax.scan(second, start, jax.random.split(rest, HORIZON))[1]


# How wrong is the critic?

school = evacgym.load_scenario("acyclic-school", {"horizon": HORIZON})
batch = make_batch("evacgym/Evacuee-v0", 512, school, observation="compact")
oracle, networks = batch.oracle(), list(train(batch))
values_of = jax.jit(lambda oracle, network: oracle.for_policy(partial(chances, network)))


@jax.jit
def true_values(mine, network, steps):
    """Of each state, and of the action taken in it."""
    q = jax.vmap(mine.q_values)(steps.state)
    policy = jax.vmap(jax.vmap(partial(chances, network)))(steps.observation)
    return (policy * q).sum(axis=-1), jnp.take_along_axis(q, steps.action[..., None], -1)[..., 0]


for quarter, network in enumerate(networks):
    mine, steps = values_of(oracle, network), play(batch, network, next(keys))
    true, _ = true_values(mine, network, steps)
    results["gap", quarter] = oracle.value[0] - mine.value[0]
    results["critic's error", quarter] = jnp.sqrt(jnp.mean((steps.critic - true) ** 2, where=steps.playing))
    results["spread of true values", quarter] = true.std(where=steps.playing)


# Where does a sampled gradient point?

network = networks[1]
mine = values_of(oracle, network)
exact = jax.jit(jax.grad(lambda network, oracle: values_of(oracle, network).value[0]))(network, oracle)


@jax.jit
def sampled(network, steps, advantage):
    def gain(network):
        policy = jax.vmap(jax.vmap(partial(chances, network)))(steps.observation)
        taken = jnp.take_along_axis(policy, steps.action[..., None], -1)[..., 0]
        return (jnp.log(taken) * advantage * steps.playing).sum()

    return ravel_pytree(jax.grad(gain)(network))[0]


small = make_batch("evacgym/Evacuee-v0", 64, school, observation="compact")
estimates = {"critic": [], "true advantage": []}
for _ in range(4 if QUICK else 1024):
    steps = play(small, network, next(keys))
    value, q = true_values(mine, network, steps)
    returns = jax.lax.cumsum(steps.reward, reverse=True)
    estimates["critic"].append(sampled(network, steps, returns - steps.critic))
    estimates["true advantage"].append(sampled(network, steps, q - value))

for name, gradients in estimates.items():
    for pooled in (1, 4) if QUICK else (1, 4, 16, 64, 256):
        sums = np.reshape(gradients, (-1, pooled, len(gradients[0]))).sum(axis=1)
        results[name, 64 * pooled] = optax.cosine_similarity(sums, ravel_pytree(exact)[0]).mean()


# Do the stand-ins for regret find the right buildings?

names = [f"generated-train-{number}" for number in range(3 if QUICK else 40)]
buildings = [evacgym.load_scenario(name, {"horizon": HORIZON}) for name in names]
batch = make_batch("evacgym/Evacuee-v0", 512, buildings, observation="local")
*_, network = train(batch)
oracle = batch.oracle(q_values=False)
true_regret = oracle.value - values_of(oracle, network).value


def stand_ins(steps, trace=0.9):
    """Of each episode."""
    surprise = steps.reward + jnp.roll(steps.critic, -1, axis=0).at[-1].set(0) - steps.critic
    _, advantage = jax.lax.scan(lambda later, now: (now + trace * later,) * 2, surprise[0] * 0, surprise, reverse=True)
    return {
        "building": steps.building[0],
        "return": steps.reward.sum(axis=0),
        "critic": steps.critic.mean(axis=0, where=steps.playing),
        "positive": advantage.clip(0).mean(axis=0, where=steps.playing),
    }


for batches in 1, 16:
    played = [stand_ins(play(batch, network, next(keys))) for _ in range(batches)]
    episodes = jax.tree.map(lambda *parts: np.concatenate(parts), *played)
    each = [{k: v[episodes["building"] == number] for k, v in episodes.items()} for number in range(len(names))]
    guesses = {
        "positive value loss": [own["positive"].mean() for own in each],
        "best return less the critic": [own["return"].max() - own["critic"].mean() for own in each],
        "best return less the mean": [own["return"].max() - own["return"].mean() for own in each],
        "optimum less the mean": oracle.value - np.array([own["return"].mean() for own in each]),
    }
    for name, guess in guesses.items():
        results[name, batches] = spearmanr(guess, true_regret).statistic

batch = batch.reweighted(true_regret)  # a curriculum that needs no stand-in


# Is it the network or the learning?

CROWD_OF_ONE = {"threat.kind": "patrol", "sightings.every": 1, "crowd.people": 1, "horizon": 12 if QUICK else 300}
largest = [evacgym.load_scenario(f"generated-train-{number}", CROWD_OF_ONE) for number in (0, 73)]


def graph_of(batch, observation):
    hidden = {key: jnp.zeros_like(observation[key]) for key in observation.keys() & {"second", "standing", "walking"}}
    return Graph.of(batch.expand(observation | hidden))


lessons, graphs_of = [], jax.jit(jax.vmap(graph_of, (None, 0)))
for first in range(0, 5 if QUICK else 100, 5):
    some = [evacgym.load_scenario(f"generated-train-{first + number}", CROWD_OF_ONE) for number in range(5)]
    batch = make_batch("evacgym/Guidance-v0", 256, some, observation="compact", pad_to=largest)
    oracle, (state, timestep) = batch.oracle(), batch.reset(next(keys))
    for second in range(36):
        if second % 3 == 0:
            lessons.append(jax.device_get((graphs_of(batch, timestep.observation), oracle.q_values(state))))
        state, timestep = batch.step(state, np.zeros((256, *batch.action_space.shape), int))
lessons = jax.tree.map(lambda *parts: np.concatenate(parts), *lessons)


def loss(network, graph, q):
    """The expected regret, and the cross-entropy against the best moves."""
    _, log_chances, _ = network(None, graph, q.shape[-1])
    is_open, best = jnp.isfinite(q), q.max(axis=-1, keepdims=True)
    regret, target = jnp.where(is_open, best - q, 0), jax.nn.softmax(jnp.where(is_open, q, -2) / 0.003)
    by_node = (jnp.exp(log_chances) * regret - 0.1 * target * log_chances).sum(axis=-1)
    return by_node.mean(where=(is_open.sum(axis=-1) > 1) & (best[:, 0] > -1))


updates = 200 if QUICK else 16_000
rate = optax.warmup_cosine_decay_schedule(0, 0.004, 100, updates)
optimiser = optax.chain(optax.clip_by_global_norm(0.05), optax.adam(rate))


@jax.jit
def update(network, moments, graphs, q):
    gradient = jax.grad(lambda network: jax.vmap(loss, (None, 0, 0))(network, graphs, q).mean())(network)
    change, moments = optimiser.update(gradient, moments)
    return optax.apply_updates(network, change), moments


network = Network(Settings(width=48, layers=4), next(keys))
moments = optimiser.init(network)
for rows in np.random.default_rng(SEED).integers(len(lessons[1]), size=(updates, 1 if QUICK else 16)):
    network, moments = update(network, moments, *jax.tree.map(itemgetter(rows), lessons))


@jax.jit
def taught_value(network, batch, oracle):
    def likeliest(observation):
        moves = len(observation["action_mask"])
        _, log_chances, _ = network(None, graph_of(batch, observation), moves)
        return jax.nn.one_hot(log_chances[observation["place"]].argmax(), moves)

    return oracle.for_policy(likeliest).value


tests = [case.options["scenario"] for case in evacgym.tasks()["alone-unseen"].cases]
batch = make_batch("evacgym/Evacuee-v0", 1, "toy" if QUICK else tests, observation="compact")
oracle = batch.oracle(q_values=False)
results["casualties over the optimum", "taught"] = taught_value(network, batch, oracle).mean() / oracle.value.mean() - 1
print(*(f"{name}, {case}: {value:.4f}" for (name, case), value in results.items()), sep="\n")
