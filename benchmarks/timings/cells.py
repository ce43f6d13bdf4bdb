"""The cellular automaton on the museum: against a plain loop over people, under guidance, and its bottlenecks."""

import math
import random
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

import evacgym
from benchmarks.measure import Row, at_least, fresh_process, timed, under
from evacgym.automaton.episodes import cells
from evacgym.automaton.rules import INSIDE, SAVED
from evacgym.automaton.world import CellWorld

EPISODES, LOOP_EPISODES = 128, 3


def plain_loop(world: CellWorld, horizon: int, episode: int) -> int:
    """How many are saved. The static field is given, and the trail is kept only where it is not faint."""
    start, chance = world.draw(0, episode), random.Random(episode)
    to, pull, fate, herding, decay, (left, entered) = (np.asarray(part).tolist() for part in world.floor(start))
    people = {cell: (cell, 0.0) for cell in start.people.tolist() if fate[cell] == INSIDE}
    trail, saved = {}, 0
    for _ in range(horizon):
        asking = defaultdict(list)
        for cell, (previous, footprint) in people.items():
            weights = [
                0.0
                if target in people and target != cell
                else math.exp(rise + herding * (trail.get(target, 0.0) - footprint * (target == previous)))
                for target, rise in zip(to[cell], pull[cell], strict=True)
            ]
            if (target := chance.choices(to[cell], weights)[0]) != cell:
                asking[target].append(cell)
        for target, rivals in asking.items():
            del people[cell := chance.choice(rivals)]
            trail[cell] = trail.get(cell, 0.0) + left
            if entered:
                trail[target] = trail.get(target, 0.0) + entered
            saved += fate[target] == SAVED
            if fate[target] == INSIDE:
                people[target] = cell, max(left, 0.0)
        people = {cell: (previous, decay * footprint) for cell, (previous, footprint) in people.items()}
        trail = {cell: decay * mark for cell, mark in trail.items() if abs(mark) > 1e-3}
    return saved


def rows() -> Iterator[Row]:
    scenario = evacgym.load_scenario("museum")
    world, saved = CellWorld(scenario), []
    ours = timed(lambda: saved.append(cells(scenario, episodes=EPISODES).saved[:, -1]), repeats=3)
    theirs = timed(
        lambda: saved.append([plain_loop(world, scenario.horizon, each) for each in range(LOOP_EPISODES)]), repeats=1
    )
    if abs(np.mean(saved[-1]) - saved[0].mean()) > 4 * saved[0].std() / math.sqrt(LOOP_EPISODES):
        raise AssertionError(f"the loop simulates another world: {saved[-1]} saved against {saved[0].mean()}")
    yield Row("Automaton on the museum, steps a second", ours.rate(EPISODES * scenario.horizon))
    yield Row("Plain Python loop, steps a second", theirs.rate(LOOP_EPISODES * scenario.horizon))
    yield at_least("Automaton against the loop", EPISODES / ours.median / (LOOP_EPISODES / theirs.median), 30)

    guided = fresh_process("-m", "evacgym", "cells", "museum", "--personnel", "100", "--episodes", "1")
    yield under("One guided museum episode with its LPs, cold", guided.seconds, 10, "s")
    yield under("One guided museum episode, peak memory", guided.gigabytes, 2, "GB")
    exact = fresh_process("-m", "evacgym", "bottlenecks", "museum")
    yield under("The museum's bottlenecks, exact, cold", exact.seconds, 60, "s")
