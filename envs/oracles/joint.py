"""The exact optimum of `Evacuee-v0`."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from evacgym.envs.oracles.oracle import Oracle
from evacgym.sim.layout import Layout
from evacgym.sim.view import Sighting
from evacgym.solvers.markov import joint
from evacgym.solvers.markov.chain import Numbering, make_chain


class JointOracle(Oracle):
    gamma, _env_id = 1.0, "evacgym/Evacuee-v0"

    def __init__(self, env: Any, weights: Float[Array, "2"]) -> None:
        super().__init__(env)
        layout, threat = env.world.layout, env.world.tracker.threat
        self._numbering, chain = make_chain(layout, threat)
        self._problem = joint.make_problem(layout, chain, threat.seen, threat.deadly, *weights.tolist())
        self._values, self._sightings = jax.device_get(joint.solve(self._problem, self._horizon)), chain.at
        best = np.where(self._arcs >= 0, self._values.go[0][:, self._arcs], self._values.stay[0][..., None]).max(
            axis=-1
        )
        self.value = float(np.asarray(chain.initial, float) @ best @ self._start)

    def _q(self, second: np.ndarray, sighting: Sighting, node: np.ndarray) -> np.ndarray:
        state, arcs = np.asarray(_states(self._numbering, self._problem.layout, sighting)), self._arcs[node]
        go = self._values.go[second[:, None], state[:, None], arcs]
        return np.where(arcs >= 0, go, self._values.stay[second, state, node][:, None])

    def _evaluate(self, choose: joint.Chooser) -> float:
        return joint.evaluate(self._problem, self._horizon, self._start, choose)


@jax.jit
def _states(numbering: Numbering, layout: Layout, sightings: Sighting) -> Array:
    return jax.vmap(numbering.state, (None, 0))(layout, sightings)
