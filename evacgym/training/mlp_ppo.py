"""What a run needs of the plain PPO: its learners to and from arrays, and several seeds under `vmap`."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import prod

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from evacgym.agents.mlp_ppo import Config, Learned, Playing, Sizes, begin, one_round, reset
from evacgym.agents.trained.checkpoint import Arrays, Checkpoint, named, restored
from evacgym.agents.trained.mlp_settings import Settings
from evacgym.agents.trained.settings import last_step, training_key
from evacgym.core.errors import InputError
from evacgym.envs.batch import Batch, make_batch
from evacgym.scenario.model import Scenario
from evacgym.sim.episode import Stream, stream
from evacgym.sim.machine.compiling import quick_compiling
from evacgym.training.config import require_room
from evacgym.training.gpus import jax_beside


@dataclass
class Learner:
    seed: int
    scenarios: list[Scenario]
    batch: Batch
    stacked: Learned  # with those of the seeds beside which it trains
    a_round: int
    end: int
    row: int = 0
    step: int = 0

    @property
    def learned(self) -> Learned:
        return _row(jax.device_get(self.stacked), self.row)


class Trainer:
    rank = 0

    def __init__(self, settings: Settings) -> None:
        self.settings, self.device = settings, jax.default_backend()

    def begin(self, scenarios: list[Scenario]) -> Learner:
        settings, config = self.settings, self.settings.config
        batch = make_batch(settings.env, settings.envs, scenarios, observation=settings.observation, **settings.options)
        require_room(scenarios, _bytes_a_seed(config, batch), "lower envs or rollout")
        sizes = Sizes.of(config, batch.observation_space, batch.action_space)
        learned = jax.jit(partial(begin, config, sizes), compiler_options=quick_compiling(once=True))(
            training_key(settings.seed)
        )
        a_round = config.envs * config.rollout
        end = last_step(0, a_round, config.steps)
        return Learner(settings.seed, scenarios, batch, _stacked([learned]), a_round, end)

    def learn(self, learners: Sequence[Learner]) -> Iterator[list[dict[str, float]]]:
        config, first = self.settings.config, learners[0]
        batch, step = first.batch, first.step
        if step >= first.end:
            return
        if len(learners) > 1:
            require_room(first.scenarios, len(learners) * _bytes_a_seed(config, batch), "lower envs or seeds")
        keys = jnp.stack([training_key(each.seed, step, 1) for each in learners])
        learned = _stacked([each.learned for each in learners])
        playing = jax.jit(reset_each, compiler_options=quick_compiling(once=True))(batch, learned, keys)
        for number, done in enumerate(range(step, first.end, first.a_round)):
            left = np.float32(1 - done / first.end)
            learned, playing, metrics = play_round(config, batch, learned, playing, left, keys, number)
            metrics = jax.device_get(metrics)
            for row, learner in enumerate(learners):
                learner.stacked, learner.row, learner.step = learned, row, done + first.a_round
            rate = {"learning_rate": config.learning_rate * float(left)}
            yield [jax.tree.map(float, _row(metrics, row)) | rate for row in range(len(learners))]

    def wait_for_all(self) -> None:
        """There is one process."""

    def parts(self, learner: Learner) -> dict[str, Arrays]:
        return {"online": named(learner.learned.network), "adam": named(learner.learned.moments)}

    def restore(self, learner: Learner, checkpoint: Checkpoint, whole: bool) -> None:
        network, moments = learner.learned
        moments = restored(checkpoint, "adam", moments) if whole else moments
        learner.stacked, learner.row = _stacked([Learned(restored(checkpoint, "online", network), moments)]), 0


def reset_each(batch: Batch, learned: Learned, keys: Array) -> Playing:
    return _each_seed(partial(reset, batch), learned.network, keys)


@partial(jax.jit, static_argnums=0)
def play_round(
    config: Config, batch: Batch, learned: Learned, playing: Playing, left: Array, keys: Array, number: int
) -> tuple[Learned, Playing, dict[str, Array]]:
    """All but the batch and the two numbers have a leading axis of seeds."""

    def one(learned: Learned, playing: Playing, key: Array) -> tuple[Learned, Playing, dict[str, Array]]:
        # The first fold keeps these keys apart from those of the numbered episodes.
        own = jax.random.fold_in(stream(key, Stream.AGENT), number)
        return one_round(config, batch, learned, playing, left, own)

    return _each_seed(one, learned, playing, keys)


def _each_seed(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`vmap`, which for a single seed would only slow the products down."""
    if len(arguments[-1]) > 1:
        return jax.vmap(function)(*arguments)
    return jax.tree.map(lambda leaf: leaf[None], function(*_row(arguments, 0)))


def _stacked(trees: Sequence[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _row(tree: PyTree, row: int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[row], tree)


def _bytes_a_seed(config: Config, batch: Batch) -> int:
    """For a rollout's observations, and the working of one update."""
    observed = sum(4 * prod(space.shape or ()) for space in batch.observation_space.values())
    agents = batch.action_space.shape[0] if config.many_agents else 1
    working = 40 * agents * config.width * (config.layers + 1) // config.minibatches
    return config.envs * config.rollout * (2 * observed + working)


@contextmanager
def trainer(settings: Settings) -> Iterator[Trainer]:
    if int(os.environ.get("WORLD_SIZE", "1")) > 1:
        raise InputError("mlp-ppo runs in one process; start it without torchrun")
    with jax_beside(None):
        yield Trainer(settings)
