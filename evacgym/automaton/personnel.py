"""Personnel placed where the crowd departs from the LP: Nadimpalli, Sudijono and Tomlin (2019), section 6.2."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from evacgym.automaton import rules
from evacgym.automaton.coarse import Coarse
from evacgym.automaton.rules import Floor, People
from evacgym.scenario.cell_settings import CellSettings
from evacgym.sim.layout import pad, scalar
from evacgym.solvers.flows.lp import solve
from evacgym.solvers.flows.problem import Problem

Posts = list[Int[np.ndarray, " personnel"]]  # in each cycle, the cells where personnel stand
_FORECAST = 2**31 - 1  # folded into an episode's key; no step has this number


def guide(
    coarse: Coarse, floor: Floor, people: People, settings: CellSettings, key: Array, horizon: int
) -> tuple[People, Posts]:
    """A whole episode. Each cycle plans, forecasts, posts the personnel, and then moves the crowd as they bend it.

    Nobody is posted where the crowd is not expected, or already does as planned.
    """
    fate, pull, posts = np.asarray(floor.fate), np.asarray(floor.pull), []
    for start in range(0, horizon, settings.cycle):
        cells, stop = np.asarray(people.cell), min(start + settings.cycle, horizon)
        if not (inside := cells[fate[cells] == rules.INSIDE]).size:
            break
        flows = prescribe(coarse, coarse.tally(inside), settings.cycle)
        # The paper's V·(x − v), in which V sums the flows times their edges, each as long as a zone's side.
        lean = coarse.side * (coarse.headway @ flows).reshape(pull.shape)
        cycle = partial(_cycle, people=people, lean=pad(lean), start=scalar(start), stop=scalar(stop))

        _, astray = cycle(floor, key=jax.random.fold_in(key, _FORECAST))
        error = coarse.tally(np.arange(len(fate)), np.asarray(astray))
        worst = np.argsort(-error, kind="stable")[: min(settings.personnel, np.count_nonzero(error))]
        posts.append(coarse.middle[worst])
        people, _ = cycle(floor._replace(pull=pad(pull + lean * np.isin(coarse.zone, worst)[:, None])), key=key)
    return people, posts


def prescribe(coarse: Coarse, counts: Int[np.ndarray, " zones"], steps: int) -> Int[np.ndarray, " arcs"]:
    """How many the LP sends along each coarse arc in the next `steps` steps of the automaton."""
    graph, soon = coarse.building.graph, -(-steps // coarse.side)
    # Long enough for the farthest to walk out, or for the exits to pass everyone, and a cycle more. The end of a queue
    # that outlasts a walk across the building has no bearing on this cycle.
    queue = min(1000 * counts.sum() / graph.flow[graph.is_exit[graph.head]].sum(), 2 * graph.exit_time.max())
    deadline = int(max(graph.exit_time[counts > 0].max(initial=0), queue)) + soon
    return solve(Problem(graph, counts, deadline)).moves[:soon].sum(axis=0)


@jax.jit
def _cycle(
    floor: Floor, people: People, lean: Float[Array, "cells actions"], key: Array, start: Array, stop: Array
) -> tuple[People, Float[Array, " cells"]]:
    """The crowd after these steps, and `‖p_new − p_old‖` summed at each cell: how much `lean` would have changed."""

    def advance(number: Array, state: tuple[People, Array]) -> tuple[People, Array]:
        people, total = state
        old = rules.preferences(floor, people)
        change = jnp.linalg.norm(jax.nn.softmax(old + lean[people.cell]) - jax.nn.softmax(old), axis=1)
        counted = rules.inside(floor, people) & (lean[people.cell] != 0).any(axis=1)
        total = total.at[people.cell].add(jnp.where(counted, change, 0))
        return rules.step(floor, people, jax.random.fold_in(key, number)), total

    return jax.lax.fori_loop(start, stop, advance, (people, jnp.zeros_like(people.trail)))
