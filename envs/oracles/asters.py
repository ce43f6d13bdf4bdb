"""The exact optimum of `Asters-v0`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from evacgym.core.errors import require_memory
from evacgym.envs.changes import changes_of
from evacgym.envs.description import ASTERS
from evacgym.envs.oracles.oracle import Oracle
from evacgym.envs.timestep import LoneEnv
from evacgym.sim.observation import Observation
from evacgym.sim.rules import ONE_SIGHTING, Supported
from evacgym.sim.threat.kinds import standing_at
from evacgym.sim.view import Sighting
from evacgym.solvers import nhsmdp
from evacgym.solvers.markov import forward

SUPPORTED = Supported("the exact optimum", frozenset({"random-walk", ONE_SIGHTING, "process", "harm", "hindsight"}))


class AstersOracle(Oracle):
    _description = ASTERS
    _supported = SUPPORTED
    _sighted = np.zeros(0, int)

    def __init__(self, env: LoneEnv, process: nhsmdp.Process, harm: Array, spawn: Array) -> None:
        super().__init__(env)
        cells = harm.size * self._arcs.shape[1]
        require_memory("the optimum of Asters-v0", 16 * cells, "shorten the horizon or use a smaller building")
        self._process, self._risk, self._table = jax.device_get((process, *_asters_tables(process, harm)))
        self._sightings = jax.vmap(standing_at)(jnp.arange(len(self._start), dtype=jnp.int32))
        self._spawn = np.asarray(spawn) / int(spawn.sum())
        self.gamma = float(process.gamma)
        most = float(process.end_reward) + 1 / (1 - self.gamma)  # no step but the last earns or costs more than 1
        self._within = -most, most
        self.value = float(self._start @ self._table[0].max(axis=1) @ self._spawn)

    def act(self, observation: Observation) -> Any:
        """With `remember=False` it keeps the one sighting, so show it each episode, or each batch, from its start."""
        if changes_of(self._env).remember:
            return super().act(observation)
        observation = self._as_graph(observation, "own", "action_mask", "globals", "sighting")
        sighting = np.asarray(observation["sighting"])
        if self._sighted.shape == sighting.shape:
            sighting = np.where(sighting[..., :1] < 0, self._sighted, sighting)
        self._sighted = sighting
        return self._q_values(observation | {"sighting": sighting}).argmax(axis=-1)

    def _q(self, second: np.ndarray, sighting: Sighting, node: np.ndarray) -> np.ndarray:
        return self._table[second, node, :, sighting.node]

    def _evaluate(self, choose: forward.Chooser, reads_clock: bool) -> float:
        """Carry the discounted chance of deciding at each second, sighting and node forward."""
        process, total = self._process, 0.0
        mass = np.zeros((self._horizon + len(process.lags), len(self._spawn), len(self._start)))
        mass[0] = np.outer(self._spawn, self._start)
        for t in range(self._horizon):
            seen_at, node = np.nonzero((mass[t] > forward.NEGLIGIBLE) & ~process.is_exit)
            if len(node):
                share, risk = mass[t, seen_at, node, None] * choose(t, seen_at, node), self._risk[t, node, :, seen_at]
                total += (share * ((1 - risk) * process.reward[node] - risk * process.end_reward)).sum()
                later = t + process.seconds[node], seen_at[:, None], process.to[node]
                np.add.at(mass, later, share * (1 - risk) * self.gamma)
        return float(total)


@jax.jit
def _asters_tables(process: nhsmdp.Process, harm: Array) -> tuple[Array, Array]:
    """Risk and Q, each as [horizon, nodes, actions, sightings]."""
    harm = harm.transpose(1, 2, 0)
    return jax.lax.map(lambda t: nhsmdp.risk(process, harm, t), process.clock), nhsmdp.q_table(process, harm)
