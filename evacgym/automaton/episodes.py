"""Episodes of the cellular automaton, with or without personnel."""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Array

from evacgym.automaton import rules
from evacgym.automaton.personnel import Posts, guide
from evacgym.automaton.result import CellEpisodes
from evacgym.automaton.rules import CASUALTY, SAVED, Floor
from evacgym.automaton.world import CellWorld, Start
from evacgym.core.errors import require_memory
from evacgym.core.forks import require_usable_jax
from evacgym.core.progress import progress_bar
from evacgym.rollout.play import Sample
from evacgym.scenario.idle import given_settings, report, reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.sim.episode import seed_key
from evacgym.sim.layout import pad, scalar


def cells(
    scenario: ScenarioLike,
    *,
    personnel: int | None = None,
    hidden_exits: int | None = None,
    people: int | None = None,
    episodes: int = 8,
    seed: int = 0,
    progress: bool = False,
) -> CellEpisodes:
    """Run the floor-field cellular automaton, with each node as a cell, for the scenario's `horizon` in steps.

    Its other settings are the scenario's `CellSettings`. Moving threats, behaviours, jams and other speeds are refused.

    Args:
        scenario: Anything that `load_scenario` takes, such as a text grid or an image.
        personnel: The most personnel who are posted. By default it is the scenario's `cells.personnel`.
        hidden_exits: How many random cells open as exits. By default it is the scenario's `cells.hidden_exits`.
        people: How many are scattered anew in each episode. By default it is the scenario's `cells.people`.
        episodes: How many episodes to run.
        seed: An episode depends only on this seed and its own number.
        progress: Whether to show a progress bar.

    Returns:
        The `CellEpisodes`.
    """
    sample = Sample.parse({"episodes": episodes, "seed": seed}, "cells")
    changes = {"cells.personnel": personnel, "cells.hidden_exits": hidden_exits, "cells.people": people}
    before, changes = load_scenario(scenario), {key: value for key, value in changes.items() if value is not None}
    scenario = load_scenario(before, changes)
    old, new = given_settings(before), given_settings(scenario)
    lost = [key for key in before._origin.overridden if old.get(key) != new.get(key)]
    report("the automaton", dict.fromkeys(lost, "an argument takes its place"))
    with reporting_idle("the automaton", scenario):
        return _run(scenario, sample, progress)


def _run(scenario: Scenario, sample: Sample, progress: bool) -> CellEpisodes:
    require_usable_jax()
    world, settings, horizon = CellWorld(scenario), scenario.cells, scenario.horizon
    postings = settings.personnel and (horizon // settings.cycle + 1) * min(settings.personnel, world.graph.nodes)
    kept = 2 * horizon + settings.hidden_exits + postings
    require_memory("the record of these episodes", (16 * kept + 500) * sample.episodes, "run fewer")

    curves, posts, hidden = [], [], []
    play, key = _guided if settings.personnel else _unguided, seed_key(sample.seed)
    chunk = 1 if settings.personnel else _chunk_size(world, sample.episodes)
    with progress_bar("cells", sample.episodes, progress) as advance:
        for numbers in np.array_split(np.arange(sample.episodes, dtype=np.int32), -(-sample.episodes // chunk)):
            starts = [world.draw(sample.seed, number) for number in numbers]
            for fate, steps, stood in play(world, starts, _keys(key, numbers), horizon):
                curves.append([np.bincount(steps[fate == end], minlength=horizon + 1) for end in (SAVED, CASUALTY)])
                posts.append(stood)
            hidden += [start.hidden_exits for start in starts]
            advance(len(numbers))
    saved, casualties = np.cumsum(curves, axis=2).swapaxes(0, 1)
    return CellEpisodes(scenario, sample.seed, world.people, saved, casualties, posts, np.array(hidden), world.deadly)


Ending = tuple[np.ndarray, np.ndarray, Posts]  # each person's fate and steps inside
_keys = jax.jit(jax.vmap(jax.random.fold_in, (None, 0)))


def _chunk_size(world: CellWorld, episodes: int) -> int:
    return min(episodes, 32 if jax.default_backend() == "cpu" else 1024, max(2**26 // world.graph.arcs.size, 1))


def _unguided(world: CellWorld, starts: list[Start], keys: Array, horizon: int) -> Iterator[Ending]:
    floors = jax.tree.map(lambda *leaves: np.stack(leaves), *map(world.floor, starts))
    people = pad(np.array([start.people for start in starts]))
    for fate, steps in zip(*jax.device_get(_batch(floors, people, keys, scalar(horizon))), strict=True):
        yield fate, steps, []


@jax.jit
def _batch(floors: Floor, starts: Array, keys: Array, horizon: Array) -> tuple[Array, Array]:
    def one(floor: Floor, start: Array, key: Array) -> tuple[Array, Array]:
        people = rules.run(floor, rules.place(floor, start), key, horizon)
        return floor.fate[people.cell], people.steps

    # A processor is quicker with one episode in its cache at a time, and can then stop each as it ends.
    if jax.default_backend() == "cpu":
        return jax.lax.map(lambda episode: one(*episode), (floors, starts, keys))
    return jax.vmap(one)(floors, starts, keys)


def _guided(world: CellWorld, starts: list[Start], keys: Array, horizon: int) -> Iterator[Ending]:
    for start, key in zip(starts, keys, strict=True):
        floor = world.floor(start)
        people = rules.place(floor, pad(start.people))
        people, posts = guide(world.coarse(start), floor, people, world.settings, key, horizon)
        yield np.asarray(floor.fate)[np.asarray(people.cell)], np.asarray(people.steps), posts
