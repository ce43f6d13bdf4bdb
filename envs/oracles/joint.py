"""The exact optimum of `Evacuee-v0` with the threat in view, and what its other optima share with that."""

from functools import cached_property

import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.core.errors import require_memory
from evacgym.envs.description import EVACUEE
from evacgym.envs.oracles.oracle import Oracle
from evacgym.envs.timestep import LoneEnv
from evacgym.sim.people import starting_places
from evacgym.sim.rules import CAMERAS, DELAY, ONE_SIGHTING, TIMED, Supported
from evacgym.sim.view import Sighting
from evacgym.solvers.markov import backward, forward, joint, late_forward
from evacgym.solvers.markov.chain import states_of
from evacgym.solvers.markov.late import Late
from evacgym.solvers.markov.model import make_model

_NOT_MARKOV = "an exact optimum needs a threat that is Markov in its sightings: patrol or random-walk"
_NOT_TIMED = (
    "there is no exact optimum with cameras, whose silence is news too; use sightings={'every': k}. The optimum with "
    "the threat in view every second bounds this one from above"
)
_SUPPORTED = Supported(
    "the exact optimum",
    frozenset({"patrol", "random-walk", TIMED, DELAY, "weights", "others", "hindsight"}),
    {"others_act": "there is no exact optimum among a crowd, whose queues are part of the state"}
    | dict.fromkeys(["none", "static", "sweep", "scripted", "fire"], _NOT_MARKOV)
    | dict.fromkeys([CAMERAS, ONE_SIGHTING], _NOT_TIMED),
)


class MarkovOracle(Oracle):
    gamma, _description, _supported = 1.0, EVACUEE, _SUPPORTED

    def __init__(self, env: LoneEnv, weights: Float[Array, "2"], reachable_only: bool = False) -> None:
        """`reachable_only` leaves out the states of the threat that no episode comes to."""
        super().__init__(env)
        layout, self._every = env.world.layout, int(env.world.tracker.every)
        model = make_model(env.world, weights, starting_places(layout))
        self._model = model = model.pruned() if reachable_only else model
        self.numbering, self._sightings = model.numbering, model.chain.at
        exposed, escaped = -self._horizon * float(weights[0]), float(weights[1])
        self._within = min(exposed, 0) + min(escaped, -1), max(exposed, 0) + max(escaped, 0)

    @cached_property
    def _problem(self) -> joint.Problem:
        return joint.make_problem(self._model.layout, self._model.chain, *self._model.stakes)

    @cached_property
    def _late(self) -> Late:
        return Late(self._problem, self._horizon, self._every, self._env.world.tracker.late_by)

    def _states(self, sighting: Sighting) -> Int[np.ndarray, " batch"]:
        return np.asarray(states_of(self._env.world.layout, self.numbering, sighting))

    def _evaluate(self, choose: forward.Chooser, reads_clock: bool) -> float:
        if self._env.world.tracker.delay:
            return late_forward.evaluate(self._late, self._start, choose)
        if reads_clock:
            return forward.evaluate(self._problem, self._horizon, self._every, self._start, choose)
        states, nodes = np.indices((self._model.size.states, len(self._start))).reshape(2, -1)
        ages = range(min(self._every, self._horizon))
        policy = np.reshape(
            [choose(age, states, nodes).T for age in ages], (len(ages), self._arcs.shape[1], -1, len(self._start))
        )
        return backward.exact_return(self._model, policy)


class JointOracle(MarkovOracle):
    """With the threat in view every second."""

    def __init__(self, env: LoneEnv, weights: Float[Array, "2"], reachable_only: bool = False) -> None:
        super().__init__(env, weights, reachable_only)
        self._columns = backward.Columns.of(self._model.layout, is_alone=True)
        cells = self._horizon * self._model.size.states * self._columns.width
        require_memory("the joint optimum", 4 * cells, "shorten the horizon or use a smaller building")
        optimum = backward.solve([self._model], keep=True)
        self._table, self.value = np.asarray(optimum.table), float(np.asarray(optimum.value)[0])

    def _q(self, second: np.ndarray, sighting: Sighting, node: np.ndarray) -> np.ndarray:
        state = self._states(sighting)
        moves = self._model.moves_on_host(second[:, None], node[:, None], self._arcs[node])
        best = self._table[second, state, self._columns.values.start + node]
        return best[:, None] - self._table[second[:, None], state[:, None], moves]
