"""The exact optima of `Evacuee-v0`."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.building.graph import allowance
from evacgym.core.errors import InputError, require_memory
from evacgym.envs.description import EVACUEE
from evacgym.envs.oracles.oracle import Oracle
from evacgym.envs.oracles.returns import Return
from evacgym.envs.timestep import LoneEnv
from evacgym.sim.observation import GLOBAL_FEATURES, Observation
from evacgym.sim.people import starting_places
from evacgym.sim.rules import CAMERAS, ONE_SIGHTING, TIMED, Supported
from evacgym.sim.view import Sighting
from evacgym.solvers.markov import backward, forward, joint
from evacgym.solvers.markov.chain import states_of
from evacgym.solvers.markov.glimpses import Glimpses
from evacgym.solvers.markov.model import make_model

_READ = "globals", "own", "own_arc", "sighting", "action_mask"
_NOT_MARKOV = "an exact optimum needs a threat that is Markov in its sightings: patrol or random-walk"
_NOT_TIMED = (
    "there is no exact optimum with cameras, whose silence is news too; use sightings={'every': k}. The optimum with "
    "the threat in view every second bounds this one from above"
)
_SUPPORTED = Supported(
    "the exact optimum",
    frozenset({"patrol", "random-walk", TIMED, "weights", "others", "hindsight"}),
    {"others_act": "there is no exact optimum among a crowd, whose queues are part of the state"}
    | dict.fromkeys(["none", "static", "sweep", "scripted", "fire"], _NOT_MARKOV)
    | dict.fromkeys([CAMERAS, ONE_SIGHTING], _NOT_TIMED),
)


class _MarkovOracle(Oracle):
    gamma, _description, _supported = 1.0, EVACUEE, _SUPPORTED

    def __init__(self, env: LoneEnv, weights: Float[Array, "2"]) -> None:
        super().__init__(env)
        layout, self._every = env.world.layout, int(env.world.tracker.every)
        self._model = model = make_model(env.world, weights, starting_places(layout))
        self.numbering, self._sightings = model.numbering, model.chain.at
        exposed, escaped = -self._horizon * float(weights[0]), float(weights[1])
        self._within = min(exposed, 0) + min(escaped, -1), max(exposed, 0) + max(escaped, 0)

    @cached_property
    def _problem(self) -> joint.Problem:
        return joint.make_problem(self._model.layout, self._model.chain, *self._model.stakes)

    def _states(self, sighting: Sighting) -> Int[np.ndarray, " batch"]:
        return np.asarray(states_of(self._env.world.layout, self.numbering, sighting))

    def _evaluate(self, choose: forward.Chooser, reads_clock: bool) -> float:
        if reads_clock:
            return forward.evaluate(self._problem, self._horizon, self._every, self._start, choose)
        states, nodes = np.indices((self._model.size.states, len(self._start))).reshape(2, -1)
        ages = range(min(self._every, self._horizon))
        policy = np.reshape(
            [choose(age, states, nodes).T for age in ages], (len(ages), self._arcs.shape[1], -1, len(self._start))
        )
        return backward.exact_return(self._model, policy)


class JointOracle(_MarkovOracle):
    """With the threat in view every second."""

    def __init__(self, env: LoneEnv, weights: Float[Array, "2"]) -> None:
        super().__init__(env, weights)
        self._columns = backward.Columns.of(self._model.layout, is_alone=True)
        cells = self._horizon * self._model.size.states * self._columns.width
        require_memory("the joint optimum", 4 * cells, "shorten the horizon or use a smaller building")
        optimum = backward.solve([self._model], keep=True)
        self._table, self.value = np.asarray(optimum.table), float(np.asarray(optimum.value)[0])

    def _q(self, second: np.ndarray, sighting: Sighting, node: np.ndarray) -> np.ndarray:
        return self.q_in(second, self._states(sighting), node)

    def q_in(self, second: np.ndarray, state: np.ndarray, node: np.ndarray) -> np.ndarray:
        arcs, flow = self._arcs[node], self._model.layout.flow
        goes = (arcs >= 0) & (allowance(flow[arcs], second[:, None]) > 0)
        moves = np.where(goes, len(self._start) + arcs, node[:, None])
        best = self._table[second, state, self._columns.values.start + node]
        return best[:, None] - self._table[second[:, None], state[:, None], moves]


class _Walk(NamedTuple):
    """What `act` remembers of each episode."""

    second: Int[np.ndarray, " batch"]
    state: Int[np.ndarray, " batch"]  # that was last sighted
    origin: Int[np.ndarray, " batch"]  # the place at that sighting
    place: Int[np.ndarray, " batch"]
    next_place: Int[np.ndarray, " batch"]


class GlimpseOracle(_MarkovOracle):
    """With the threat sighted now and then. The best agent keeps to the path that it chose at the last sighting."""

    def __init__(self, env: LoneEnv, weights: Float[Array, "2"]) -> None:
        super().__init__(env, weights)
        solved = Glimpses(self._problem, self._horizon, self._every)
        at_nodes = solved.values[:, : len(self._start)]
        self._plans, self.value = solved.plans, float(self._model.chain.initial.astype(float) @ at_nodes @ self._start)
        self._walk: _Walk | None = None

    def act(self, observation: Observation) -> Any:
        """A best action. It remembers, so show it every step of an episode, or of a batch of them, in order."""
        observation = self._as_graph(observation, *_READ)
        problem, shape = self._problem, np.shape(observation["globals"])[:-1]
        seen = {name: np.reshape(np.asarray(observation[name]), (np.prod(shape, dtype=int), -1)) for name in _READ}
        second, node = seen["globals"][:, GLOBAL_FEATURES.index("second")].astype(int), seen["own"].argmax(axis=1)
        left, state = seen["own_arc"].max(axis=1).astype(int), self._states(Sighting(*seen["sighting"].T))
        place = np.where(left > 0, problem.last[seen["own_arc"].argmax(axis=1)] + 1 - left, node)
        (interval, age), deciding = np.divmod(second, self._every), seen["action_mask"].sum(axis=1) > 1
        deciding &= second < self._horizon

        last = self._walk if self._walk and len(self._walk.second) == len(second) else _Walk(*np.full((5, 1), -9))
        goes_on = (second == last.second + 1) & (place == last.next_place)
        known = (state == last.state) & (goes_on | ((second == last.second) & (place == last.place)))
        origin = np.where(age == 0, place, np.where(known, last.origin, -1))
        if (deciding & (origin < 0)).any():
            raise InputError(
                f"with sightings every {self._every} s the best action depends on the way taken since the last one; "
                "show act every step of the same episodes in order, and take its actions"
            )
        actions = np.zeros(len(second), int)
        actions[deciding] = self._plans[tuple(each[deciding] for each in (interval, state, origin, age))]
        arc = self._arcs[node, actions]
        goes = (arc >= 0) & (allowance(problem.layout.flow[arc], second) > 0)
        spent = np.where(goes, problem.first[arc], place)
        self._walk = _Walk(second, state, origin, place, np.take(problem.then, spent))
        return actions.reshape(shape)[()]

    def evaluate(self, policy: Any, **options: Any) -> Return:
        """Its own agent remembers, and its return is known all the same. Given options, it is played like any other."""
        return Return(self.value) if policy == self.act and not options else super().evaluate(policy, **options)

    def _q(self, second: np.ndarray, sighting: Sighting, node: np.ndarray) -> np.ndarray:
        raise InputError(
            f"with sightings every {self._every} s an action's value depends on the way taken since the last one, so "
            "an observation has no Q-values; use act, or sightings={'every': 1}"
        )
