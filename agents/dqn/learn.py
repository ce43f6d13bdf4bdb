"""The training loop: play a rollout, work out its targets, store it, and learn from the replay.

Targets are worked out once, as a rollout is stored (Daley and Amato 2019, "Reconciling λ-returns with experience
replay"), so an update is a single pass of the network, and the replay is kept short enough for them to stay fresh.
"""

import copy
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
import torch
from torch import distributed
from torch.nn.functional import binary_cross_entropy_with_logits

from evacgym.scenario.model import Scenario
from evacgym.sim.observation import Observation

from .network import MASKED, QNetwork
from .settings import Settings
from .targets import Rollout, decision_targets, survival_targets


class Replay:
    """A ring of observations with their targets, in arrays."""

    KEPT = ("nodes", "edges", "edge_index", "edge_action", "globals", "action_mask")

    def __init__(self, capacity: int) -> None:
        self.capacity, self.added = capacity, 0
        self.arrays: dict[str, np.ndarray] = {}

    def add(self, rollout: Rollout, target: np.ndarray) -> None:
        useful = np.nonzero(~np.isnan(target).all(axis=(2, 3)))
        slots = (self.added + np.arange(len(useful[0]))) % self.capacity
        for name, rows in ({name: rollout.observation[name] for name in self.KEPT} | {"target": target}).items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((self.capacity, *rows.shape[2:]), rows.dtype)
            self.arrays[name][slots] = rows[useful]
        self.added += len(slots)

    def sample(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        slots = rng.integers(min(self.added, self.capacity), size=count)
        return {name: rows[slots] for name, rows in self.arrays.items()}


class Learner:
    """All that a run must save to go on."""

    def __init__(self, settings: Settings, device: torch.device, scenarios: list[Scenario] | None = None) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed % 2**63)
            self.online = QNetwork(settings.width, settings.layers).to(device)
        self.target = copy.deepcopy(self.online).requires_grad_(False)
        self.fast, self.slow = list(self.online.parameters()), list(self.target.parameters())
        self.optimiser = torch.optim.Adam(self.fast, settings.learning_rate, fused=True)
        self.scenarios, self.step = scenarios or settings.scenarios(), 0


def learn(settings: Settings, learner: Learner) -> Iterator[dict[str, float]]:
    """Train from `learner.step` to `settings.steps`, and yield this process's metrics after each round."""
    rank, processes = (distributed.get_rank(), distributed.get_world_size()) if distributed.is_initialized() else (0, 1)
    rng = np.random.default_rng([settings.seed, rank, learner.step])
    scenarios = learner.scenarios
    count = max(settings.envs, len(scenarios))
    envs = gymnasium.make_vec(f"evacgym/{settings.env}", count, scenario=scenarios, hindsight=True)
    replay, returns = Replay(settings.replay), np.zeros(count)
    # Seeds from 2⁶² up are far from any that results are reported on.
    observation, over = envs.reset(seed=int(rng.integers(2**62, 2**63)))[0], np.zeros(count, bool)

    while learner.step < settings.steps:
        rollout = play(envs, learner, observation, over, settings, rng)
        observation, over = {name: rows[-1] for name, rows in rollout.observation.items()}, rollout.over[-1]
        if settings.env == "Asters-v0":
            replay.add(rollout, decision_targets(rollout, len(scenarios)))
        else:
            replay.add(rollout, survival_targets(rollout, settings.trace, settings.haste))

        rate = learner.optimiser.param_groups[0]["lr"] = settings.learning_rate * (1 - learner.step / settings.steps)
        updates = max(round(settings.reuse * rollout.reward.size / settings.batch), 1)
        losses = [update(learner, replay.sample(settings.batch, rng), settings.target_rate) for _ in range(updates)]
        learner.step += rollout.reward.size * processes

        finished = []
        for reward, ended in zip(rollout.reward, rollout.over[1:], strict=True):
            returns += reward
            finished += returns[ended].tolist()
            returns[ended] = 0
        episode_return = float(np.mean(finished)) if finished else np.nan
        yield {"loss": float(np.mean(losses)), "episode_return": episode_return, "learning_rate": rate}


@torch.no_grad()
def play(
    envs: gymnasium.vector.VectorEnv,
    learner: Learner,
    observation: Observation,
    over: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> Rollout:
    """Act ε-greedily. The step after an episode's last observation only resets that environment."""
    seen, done = [], []
    for step in range(settings.rollout + 1):
        logits = learner.online.logits(observation).cpu().numpy()
        best = logits.argmax(axis=-1)
        seen.append((observation, over, best, learner.target.logits(observation).sigmoid().cpu().numpy()))
        if step == settings.rollout:
            break
        any_action = (rng.random(logits.shape) * (logits > MASKED)).argmax(axis=-1)
        action = np.where(rng.random(best.shape) < settings.epsilon, any_action, best)
        if "own" in observation:
            action = action[np.arange(len(action)), observation["own"].argmax(axis=-1)]
        observation, reward, over, _, info = envs.step(action)
        done.append((reward, info))
    return Rollout(*map(_stack, zip(*seen, strict=True)), *map(_stack, zip(*done, strict=True)))


def _stack(steps: tuple[Any, ...]) -> Any:
    if isinstance(steps[0], dict):
        return {name: np.stack([each[name] for each in steps]) for name in steps[0]}
    return np.stack(steps)


def update(learner: Learner, batch: dict[str, np.ndarray], target_rate: float) -> float:
    """One step on the cross-entropy, whose minimum is the mean target, and which resolves small risks finely."""
    logits = learner.online.logits(batch)
    target = torch.as_tensor(batch["target"], device=logits.device)
    known = ~target.isnan()
    loss = binary_cross_entropy_with_logits(logits[known], target[known].clamp(0, 1))
    learner.optimiser.zero_grad()
    loss.backward()
    if distributed.is_initialized():
        _average([weights.grad for weights in learner.fast])
    torch.nn.utils.clip_grad_norm_(learner.fast, 1.0, foreach=True)
    learner.optimiser.step()
    with torch.no_grad():
        for slow, fast in zip(learner.slow, learner.fast, strict=True):
            slow.lerp_(fast, target_rate)
    return loss.item()


def _average(gradients: list[Any]) -> None:
    """Over the processes that torchrun started, in one message."""
    flat = torch.nn.utils.parameters_to_vector(gradients)
    distributed.all_reduce(flat)
    torch.nn.utils.vector_to_parameters(flat / distributed.get_world_size(), gradients)
