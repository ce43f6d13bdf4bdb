"""Lookout's set-up and decisions in the larger school, with people in its halls too."""

import copy
import time
from collections.abc import Iterator

import jax
import numpy as np

import evacgym
from benchmarks.measure import Row, fresh_process, under
from evacgym.agents.lookout import Lookout

SCHOOL, START = "cyclic-school", "rooms-and-halls"

_SET_UP = f"""
import evacgym, evacgym.agents.lookout
evacgym.agents.lookout.Lookout().start(evacgym.load_scenario("{SCHOOL}"))
"""


def decisions(scenario: evacgym.Scenario, episodes: int = 8, repeats: int = 3) -> np.ndarray:
    """Milliseconds for each second of some episodes in which anyone is inside, one episode at a time."""
    views, policy = evacgym.trace(scenario, "lookout", episodes=episodes).view, Lookout()
    inside = np.argwhere(views.standing.any(axis=2) | views.walking.any(axis=(2, 3)))
    seconds = np.empty((repeats, len(inside)))
    for repeat in range(repeats):
        first = policy.start(scenario.briefing())  # with no plans left from the last repeat
        for index, (episode, second) in enumerate(inside):
            if second == 0:
                memory = copy.deepcopy(first)
            view = jax.tree.map(lambda each: each[episode, second][None], views)  # noqa: B023
            began = time.process_time()
            policy.act(memory, view, None)
            seconds[repeat, index] = time.process_time() - began
    return 1e3 * np.median(seconds, axis=0)


def rows() -> Iterator[Row]:
    yield under(
        "Set-up from a cold start, imports and compiling included", fresh_process("-c", _SET_UP).seconds, 15, "s"
    )
    taken = decisions(evacgym.load_scenario(SCHOOL, {"crowd.start": START}))
    yield under("A decision, on average", taken.mean(), 10, "ms")
    yield under(f"The slowest of {len(taken)} decisions", taken.max(), 10, "ms")
