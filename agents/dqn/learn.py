"""The training loop: play a rollout, work out its targets, store it, and learn from the replay.

JAX plays and torch learns. They share weights and observations through DLPack, so nothing leaves the device.
Targets are worked out once, as a rollout is stored (Daley and Amato 2019, "Reconciling λ-returns with experience
replay"), so an update is a single pass of the network, and the replay is kept short enough for them to stay fresh.
"""

import copy
import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import torch
from torch import Tensor, distributed
from torch.nn.functional import binary_cross_entropy_with_logits

from evacgym.agents.trained.settings import last_step
from evacgym.envs.bridges.pyg import to_pyg
from evacgym.scenario.model import Scenario

from .compiled import Weights
from .network import QNetwork
from .play import Collected, Envs, Rules, collect, groups_of, make_envs
from .replay import Replay
from .settings import Settings


class Learner:
    """All that a run must save to go on."""

    def __init__(self, settings: Settings, device: torch.device, scenarios: list[Scenario] | None = None) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed % 2**63)
            self.online = QNetwork(settings.width, settings.layers, settings.slopes, settings.memory).to(device)
        self.target = copy.deepcopy(self.online).requires_grad_(False)
        self.fast, self.slow = list(self.online.parameters()), list(self.target.parameters())
        self.optimiser = torch.optim.Adam(self.fast, settings.learning_rate, fused=True)
        self.scenarios, self.step = scenarios or settings.scenarios(), 0
        processes = distributed.get_world_size() if distributed.is_initialized() else 1
        self.a_round = processes * settings.rollout * sum(each.envs for each in groups_of(settings, self.scenarios))
        self.end = last_step(0, self.a_round, settings.steps)


def learn(settings: Settings, learner: Learner) -> Iterator[dict[str, float]]:
    """Train from `learner.step` in whole rounds within `settings.steps`, and yield this process's metrics of each."""
    rank, processes = (distributed.get_rank(), distributed.get_world_size()) if distributed.is_initialized() else (0, 1)
    # The spawn key keeps these episodes apart from those of any seed that results are reported on.
    words = np.random.SeedSequence([settings.seed, rank, learner.step], spawn_key=[1]).generate_state(3)
    device, key = learner.fast[0].device, jax.random.wrap_key_data(jnp.asarray(words[:2]), impl="threefry2x32")
    generator, replay = torch.Generator(device).manual_seed(int(words[2])), None
    key, start_key = jax.random.split(key)
    # Left free to move, the batches would be tied to the weights' device by the first round, and compiled again.
    beside = jnp.from_dlpack(learner.fast[0].detach()).device
    batches, rounds = jax.device_put(make_envs(settings, learner.scenarios, start_key), beside), itertools.count()
    rules = Rules(settings.env, settings.rollout, settings.epsilon, settings.hindsight, settings.trace, settings.haste)
    steps = settings.rollout * sum(len(envs.playing.over) for envs in batches)
    end = last_step(learner.step, steps * processes, settings.steps)
    lent: list[Tensor] = []  # that a queued rollout has yet to read; torch would give their memory to others

    def launch(batches: list[Envs]) -> list[Collected]:
        """JAX returns at once, so the next rollout is played while torch learns from the last."""
        online, target = _in_jax(learner.online, lent), _in_jax(learner.target, lent)
        keys = jax.random.split(jax.random.fold_in(key, next(rounds)), len(batches))
        return [collect(envs, online, target, key, rules) for envs, key in zip(batches, keys, strict=True)]

    played = launch(batches) if learner.step < end else []
    while learner.step < end:
        jax.block_until_ready(played)
        lent.clear()
        rows = [{name: torch.from_dlpack(array).to(device) for name, array in each.rows.items()} for each in played]
        returns = torch.cat([torch.from_dlpack(each.returns).flatten() for each in played])
        replay = replay or Replay(settings.replay, [envs.pool for envs in batches], rows)
        for pool, each in enumerate(rows):
            replay.add(pool, each)
        updates = max(round(settings.reuse * steps / settings.batch), 1)
        drawn = replay.sample(updates * settings.batch, generator)  # now, since JAX would finish a rollout first
        if learner.step + steps * processes < end:
            played = launch([Envs(envs.pool, each.playing) for envs, each in zip(batches, played, strict=True)])
        rate = learner.optimiser.param_groups[0]["lr"] = settings.learning_rate * (1 - learner.step / settings.steps)
        with _a_core_to_spare():
            samples = (
                {name: values.unflatten(0, (updates, -1))[turn] for name, values in drawn.items()}
                for turn in range(updates)
            )
            losses = [update(learner, sample, settings.target_rate) for sample in samples]
        learner.step += steps * processes
        yield {
            "loss": torch.stack(losses).mean().item(),
            "episode_return": returns.nanmean().item(),
            "learning_rate": rate,
        }


@contextmanager
def _a_core_to_spare() -> Iterator[None]:
    """For JAX, which plays meanwhile. Else each of torch's operations waits for the thread that shares its core."""
    threads = torch.get_num_threads()
    torch.set_num_threads(threads if "OMP_NUM_THREADS" in os.environ else max(threads - 1, 1))
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _in_jax(network: QNetwork, lent: list[Tensor]) -> Weights:
    copies = {name: values.clone() for name, values in network.state_dict().items()}
    lent.extend(copies.values())
    return {name: jnp.from_dlpack(values) for name, values in copies.items()}


def update(learner: Learner, batch: dict[str, Tensor], target_rate: float) -> Tensor:
    """One step on the cross-entropy, whose minimum is the mean target, and which resolves small risks finely."""
    logits, known = learner.online(to_pyg(batch), batch["target"].shape[-1]), batch["target"].isfinite()
    loss = binary_cross_entropy_with_logits(logits[known], batch["target"][known].clamp(0, 1))
    learner.optimiser.zero_grad()
    loss.backward()
    if distributed.is_initialized():
        _average([weights.grad for weights in learner.fast])
    torch.nn.utils.clip_grad_norm_(learner.fast, 1.0, foreach=True)
    learner.optimiser.step()
    with torch.no_grad():
        torch._foreach_lerp_(learner.slow, learner.fast, target_rate)
    return loss.detach()


def _average(gradients: list[Any]) -> None:
    """Over the processes that torchrun started, in one message."""
    flat = torch.nn.utils.parameters_to_vector(gradients)
    distributed.all_reduce(flat)
    torch.nn.utils.vector_to_parameters(flat / distributed.get_world_size(), gradients)
