"""The exact optima of `Evacuee-v0` with sightings that are rare or late. The best agent then keeps to a plan."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from evacgym.building.graph import allowance
from evacgym.core.errors import InputError
from evacgym.envs.oracles.joint import MarkovOracle
from evacgym.envs.oracles.returns import Return
from evacgym.envs.timestep import LoneEnv
from evacgym.sim.observation import GLOBAL_FEATURES, Observation
from evacgym.sim.view import Sighting
from evacgym.solvers.markov.glimpses import Glimpses

Column = Int[np.ndarray, " batch"]

_READ = "globals", "own", "own_arc", "sighting", "action_mask"
_UNKNOWN = -1  # the plan of an episode whose earlier steps were not shown


class _Now(NamedTuple):
    second: Column
    age: Column
    node: Column
    place: Column
    state: Column  # that the sighting shows
    shows: Bool[np.ndarray, " batch"]  # whether there is one
    deciding: Bool[np.ndarray, " batch"]


class _Walk(NamedTuple):
    """What `act` remembers of each episode."""

    second: Column
    place: Column
    next_place: Column
    state: Column  # that was last sighted
    plan: Column


class _PlanOracle(MarkovOracle):
    _walk: _Walk | None = None

    def act(self, observation: Observation) -> Any:
        """A best action. It remembers, so show it every step of an episode, or of a batch of them, in order."""
        observation = self._as_graph(observation, *_READ)
        now = self._read(observation)
        last = self._walk if self._walk and len(self._walk.second) == len(now.second) else _Walk(*np.full((5, 1), -9))
        state = np.where(now.shows, now.state, last.state)
        goes_on = (now.second == last.second + 1) & (now.place == last.next_place)
        is_again = (now.second == last.second) & (now.place == last.place)
        kept = np.where((goes_on | is_again) & (state == last.state), last.plan, _UNKNOWN)
        plan = self._plans(now, kept, before=np.where(goes_on, last.plan, _UNKNOWN))
        if (now.deciding & (plan == _UNKNOWN)).any():
            raise InputError(
                f"{self._why_it_remembers}; show act every step of the same episodes in order, and take its actions"
            )
        actions = np.zeros(len(plan), int)
        actions[now.deciding] = self._actions(plan[now.deciding], now.age[now.deciding])
        self._walk = _Walk(now.second, now.place, self._next_place(now, actions), state, plan)
        return actions.reshape(np.shape(observation["globals"])[:-1])[()]

    def _read(self, observation: Observation) -> _Now:
        count = np.prod(np.shape(observation["globals"])[:-1], dtype=int)
        seen = {name: np.reshape(np.asarray(observation[name]), (count, -1)) for name in _READ}
        second, age = (seen["globals"][:, GLOBAL_FEATURES.index(name)].astype(int) for name in ("second", "age"))
        node, sighting = seen["own"].argmax(axis=1), Sighting(*seen["sighting"].T)
        arc, left = seen["own_arc"].argmax(axis=1), seen["own_arc"].max(axis=1).astype(int)
        place = np.where(left > 0, self._problem.last[arc] + 1 - left, node)
        deciding = (seen["action_mask"].sum(axis=1) > 1) & (second < self._horizon)
        return _Now(second, age, node, place, self._states(sighting), np.asarray(sighting.node) >= 0, deciding)

    def _next_place(self, now: _Now, actions: Column) -> Column:
        problem, arc = self._problem, self._arcs[now.node, actions]
        goes = (arc >= 0) & (allowance(problem.layout.flow[arc], now.second) > 0)
        return np.take(problem.then, np.where(goes, problem.first[arc], now.place))

    def evaluate(self, policy: Any, **options: Any) -> Return:
        """Its own agent remembers, and its return is known all the same. Given options, it is played like any other."""
        return Return(self.value) if policy == self.act and not options else super().evaluate(policy, **options)

    def _q(self, second: np.ndarray, sighting: Sighting, node: np.ndarray) -> np.ndarray:
        raise InputError(
            f"{self._why_it_remembers}, so an observation has no Q-values; use act, or sightings={{'every': 1}}"
        )

    @property
    @abstractmethod
    def _why_it_remembers(self) -> str: ...

    @abstractmethod
    def _plans(self, now: _Now, kept: Column, before: Column) -> Column:
        """The plan in force. `kept` is the last if its sighting still stands, and `before` that of a second ago."""

    @abstractmethod
    def _actions(self, plan: Column, age: Column) -> Column: ...


class GlimpseOracle(_PlanOracle):
    """With the threat sighted now and then. A plan is the path that was chosen at the last sighting."""

    def __init__(self, env: LoneEnv, weights: Float[Array, "2"]) -> None:
        super().__init__(env, weights)
        solved = Glimpses(self._problem, self._horizon, self._every)
        at_nodes = solved.values[:, : len(self._start)]
        self._paths, self.value = solved.plans, float(self._model.chain.initial.astype(float) @ at_nodes @ self._start)

    @property
    def _why_it_remembers(self) -> str:
        return f"with sightings every {self._every} s the best action depends on the way taken since the last one"

    def _plans(self, now: _Now, kept: Column, before: Column) -> Column:
        index = now.second // self._every, now.state, now.place
        return np.where(now.age == 0, np.ravel_multi_index(index, self._paths.shape[:-1], mode="clip"), kept)

    def _actions(self, plan: Column, age: Column) -> Column:
        return self._paths.reshape(-1, self._paths.shape[-1])[plan, age]


class LateOracle(_PlanOracle):
    """With sightings that arrive late. A plan is the path from the second in which the latest was taken."""

    def __init__(self, env: LoneEnv, weights: Float[Array, "2"]) -> None:
        super().__init__(env, weights)
        self._solved = self._late.solve(self._start)
        self.value = self._solved.value

    @property
    def _why_it_remembers(self) -> str:
        return f"with sightings {self._late.delay} s late the best action depends on the way taken since the last one"

    def _plans(self, now: _Now, kept: Column, before: Column) -> Column:
        plan, taken = kept.copy(), now.second - now.age
        is_first = now.second == 0
        plan[is_first] = self._solved.first(now.node[is_first], now.state[is_first])
        is_news = (now.age == self._late.delay) & (taken > 0) & (before != _UNKNOWN)
        plan[is_news] = self._solved.next(before[is_news], taken[is_news], now.state[is_news])
        return plan

    def _actions(self, plan: Column, age: Column) -> Column:
        return self._solved.action(plan, age)
