"""The best policy with no memory that a search finds for `blinks`. It is not proved to be the best that there is.

Such a policy goes by the second and its node, and by the threat only in the second of a sighting. The search alternates
two exact passes. Forward, it finds the chance of each state of the threat with the person in each place. Backward, it
values each move by those chances, and prefers the best. Its choices begin soft, and harden from round to round.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse, special

import evacgym
from evacgym.envs.evacuee import Evacuee
from evacgym.envs.observations.compact import read_compact
from evacgym.sim.observation import Observation
from evacgym.sim.people import starting_places
from evacgym.solvers.markov.joint import make_problem
from evacgym.solvers.markov.model import make_model
from evacgym.suite.tasks import SUITES

TEMPERATURES = [*np.geomspace(0.03, 1e-5, 90), *[0.0] * 10]
Policy = list[Float[np.ndarray, "#states nodes actions"]]  # for each second


class Search:
    def __init__(self, env: Evacuee) -> None:
        layout = env.world.layout
        self.model = model = make_model(env.world, env.weights, starting_places(layout)).pruned()
        self.problem = problem = make_problem(model.layout, model.chain, *model.stakes)
        self.horizon, self.every = int(env.world.horizon), int(env.world.tracker.every)
        self.steps, self.nodes, places = model.chain.steps(), len(layout.kind), len(problem.then)
        self.start = np.outer(model.chain.initial, np.pad(model.people / model.people.sum(), (0, places - self.nodes)))
        self.walks = sparse.csr_array(
            (np.ones(places, np.float32), (np.arange(places), problem.then)), (places, places)
        )

    def spent_in(self, second: int) -> Int[np.ndarray, "nodes actions"]:
        moves = self.model.moves_on_host(second, np.arange(self.nodes)[:, None], self.model.layout.arcs)
        return np.asarray(self.model.spent_in)[moves]

    def forward(self, policy: Policy) -> list[Float[np.ndarray, "states nodes"]]:
        """The chance of standing at each node in each second."""
        mass, standing = self.start.astype(np.float32), []
        for second, chances in enumerate(policy):
            standing.append(mass[:, : self.nodes].copy())
            spent = self.spent_in(second).ravel()
            moves = sparse.csr_array(
                (np.ones(len(spent), np.float32), (np.arange(len(spent)), spent)), (len(spent), mass.shape[1])
            )
            mass[:, : self.nodes] = 0
            mass += (standing[-1][..., None] * chances).reshape(len(mass), -1) @ moves
            mass = self.steps.T @ (np.where(self.problem.ends, 0, mass) @ self.walks)
            mass[mass < 1e-25] = 0  # smaller numbers are slow to multiply
        return standing

    def backward(self, standing: list[np.ndarray], temperature: float) -> tuple[Policy, float]:
        """A better policy, and its casualties."""
        problem, policy, values = self.problem, Policy(), np.zeros_like(self.problem.reward)
        for second in reversed(range(self.horizon)):
            values = problem.reward + np.where(problem.ends, 0, (self.steps @ values)[:, problem.then])
            q = known = values[:, self.spent_in(second)]
            if second % self.every:
                belief = standing[second] + np.float32(1e-20)
                known = np.einsum("sn,sna->na", belief / belief.sum(axis=0), q)[None]
            policy.append(self.choices(known, temperature))
            values[:, : self.nodes] = (policy[-1] * q).sum(axis=-1)
        return policy[::-1], -float((self.start * values).sum())

    def choices(self, q: np.ndarray, temperature: float) -> np.ndarray:
        if not temperature:
            return np.eye(q.shape[-1], dtype=np.float32)[q.argmax(axis=-1)]
        return special.softmax(
            (q - q.max(axis=-1, keepdims=True)).clip(-30 * temperature) / float(temperature), axis=-1
        )


class Found(NamedTuple):
    agent: object
    casualties: float  # exact


def search(env: Evacuee) -> Found:
    passes = Search(env)
    actions = env.world.layout.arcs.shape[1]
    policy = [np.full((1, passes.nodes, actions), 1 / actions, np.float32)] * passes.horizon
    for temperature in TEMPERATURES:
        policy, casualties = passes.backward(passes.forward(policy), temperature)
    shape = passes.model.size.states, passes.nodes
    table = np.array([np.broadcast_to(chances.argmax(axis=-1), shape) for chances in policy], np.int8)
    numbering = type(passes.model.numbering)(*map(jnp.asarray, passes.model.numbering))

    def memoryless_search(table: Array, observation: Observation, key: Array) -> tuple[Array, Array]:
        seen = read_compact(env.world, observation)
        state = numbering.state(env.world.layout, seen.view.sighting)  # between sightings, every row is the same
        return table, table[seen.view.second, state, seen.place.node].astype(jnp.int32)

    return Found(evacgym.as_policy(memoryless_search, table, "Evacuee-v0", observation="compact"), casualties)


def for_blinks() -> Found:
    task = SUITES[2].tasks["blinks"]
    return search(cast(Evacuee, evacgym.envs.make_pure(task.env.id, **task.case(0).options)))
