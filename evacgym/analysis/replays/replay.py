"""One episode, played by several policies against the same threat."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from evacgym.analysis.replays.frames import TOTALS, Frames
from evacgym.analysis.replays.player import in_a_frame, replay_html
from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, as_path
from evacgym.core.writing import require_replaceable, write_file
from evacgym.draw.tables import text_table
from evacgym.envs.bridges.crowd import crowd_actors
from evacgym.rollout.regret import EpisodeRegrets, why_not
from evacgym.rollout.resolve import Policies
from evacgym.rollout.trace import Trace, record_trace
from evacgym.scenario.idle import reporting_idle
from evacgym.scenario.load import ScenarioLike, load_scenario
from evacgym.scenario.model import Scenario
from evacgym.scenario.record import settings_of
from evacgym.scenario.world import make_world
from evacgym.sim.rules import rules_of

_MOST_POLICIES = 4


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """One episode under several policies, from `replay`. It prints as a table, and plays in a notebook.

    Attributes:
        scenario: The `Scenario` that was played.
        episode: The episode's number.
        seed: Its seed.
        traces: The `Trace` of each policy, by its label. A trace ends early if nobody is left inside.
        regret: For each policy, the expected casualties that its moves added, as seconds × nodes. It is empty where
            there are no regrets, which need a `patrol` or a `random-walk`.
    """

    scenario: Scenario
    episode: int
    seed: int
    traces: dict[str, Trace]
    regret: dict[str, Float[np.ndarray, "seconds nodes"]] = field(default_factory=dict)

    @property
    def longest(self) -> Trace:
        """The `Trace` that lasts longest."""
        return self._frames.longest

    @property
    def seconds(self) -> int:
        """The seconds that the longest trace lasts."""
        return self._frames.seconds

    @property
    def caption(self) -> str:
        """A line that names the building, the head count, the threat and the episode."""
        scenario = self.scenario
        return (
            f"{scenario.building.name}: {scenario.people.sum()} people, threat {scenario.threat.kind}, "
            f"episode {self.episode} of seed {self.seed}"
        )

    def totals(self, policy: str) -> Int[np.ndarray, "seconds 4"]:
        """Give a policy's running totals, at the start of every second and at the end.

        Args:
            policy: The policy's label.

        Returns:
            An array with a row for each second. Its columns are casualties, escaped, inside and exposure.
        """
        return self._frames.totals(policy)

    @cached_property
    def _frames(self) -> Frames:
        return Frames(self.scenario, self.traces, self.regret)

    def summary(self) -> dict[str, Any]:
        """Give the totals at the end, as `evacgym replay --json` prints them.

        Returns:
            The `episode`, `seed` and `seconds`, and the scenario's `settings`. Under `policies`, each label has its
            `casualties`, `escaped`, `inside` and `exposure`, and its summed `regret` if there is one.
        """
        ends = {name: dict(zip(TOTALS, self.totals(name)[-1].tolist(), strict=True)) for name in self.traces}
        for name, regret in self.regret.items():
            ends[name]["regret"] = float(regret.sum())
        played = {"episode": self.episode, "seed": self.seed, "seconds": self.seconds, "policies": ends}
        return played | {"settings": settings_of(self.scenario)}

    def save(self, path: StrPath) -> None:
        """Write the replay to a file.

        Args:
            path: An `.html` file gets a page with a time slider, which needs no network. A `.gif` gets an animation.
        """
        from evacgym.analysis.replays.gif import replay_gif  # it imports matplotlib, for its fonts

        path = check_file(path)
        write_file(path, replay_gif(self._frames) if path.suffix.lower() == ".gif" else self._page())

    def __repr__(self) -> str:
        regrets = {name: [f"{each.sum():.1f}"] for name, each in self.regret.items()}
        rows = [[name, *self.totals(name)[-1], *regrets.get(name, ())] for name in self.traces]
        return f"{self.caption}\n\n{text_table(['policy', *TOTALS, *['regret'] * bool(regrets)], rows)}"

    def _repr_html_(self) -> str:
        return in_a_frame(self._page())

    def _page(self) -> str:
        return replay_html(self._frames, self.caption)


def check_file(path: StrPath) -> Path:
    """Refuse a path that is no page or GIF, or that holds someone else's file."""
    if as_path(path).suffix.lower() not in (".html", ".gif"):
        raise InputError(f"{path}: a replay is a page or a GIF; end the name with .html or .gif")
    require_replaceable(as_path(path))
    return as_path(path)


def replay(scenario: ScenarioLike, policies: Policies = "natural,asters", *, episode: int = 0, seed: int = 0) -> Replay:
    """Play one episode of `compare` on the floor plan, with policies side by side against the same threat.

    Args:
        scenario: Anything that `load_scenario` takes.
        policies: One to four policies, as `compare` takes them.
        episode: The episode's number, from 0.
        seed: The seed, as in `compare`.

    Returns:
        A `Replay`.
    """
    scenario = load_scenario(scenario)
    with reporting_idle("this replay", scenario):
        return _play(scenario, policies, episode, seed)


def _play(scenario: Scenario, policies: Policies, episode: int, seed: int) -> Replay:
    named = crowd_actors(policies, scenario)
    if len(named) > _MOST_POLICIES:
        raise InputError(f"a replay has room for {_MOST_POLICIES} policies, not {len(named)}; name fewer")
    world, traces, regret = make_world(scenario), {}, {}
    regrets = None if why_not(scenario, rules_of(world)) else EpisodeRegrets(scenario, world)
    for name, actor in named.items():
        if regrets is None:
            traces[name] = record_trace(scenario, actor, range(episode, episode + 1), seed)
        else:
            traces[name], regret[name] = regrets.trace(actor, episode, seed)
    return Replay(scenario, episode, seed, traces, regret)
